test_that("base R's functions take the residual covariance", {
  found <- in_new_process(function() {
    residual <- cov_residual(unalce(us_stocks$returns))
    list(diag(residual), as.matrix(t(residual)), as.matrix(cov2cor(residual)))
  })
  residual <- dense_residual(unalce(returns))
  expect_equal(found, list(diag(residual), residual, cov2cor(residual)))
})

test_that("the pictures take what they take for prcomp()", {
  fit <- unalce(returns)
  expect_length(drawn(screeplot(fit, 5, "lines"))$plotXY[[1]][[1]]$x, 5)
  expect_equal(drawn(screeplot(fit, 5, "barplot"))$plotXY[[1]][[2]], "h")
  points <- drawn(biplot(fit, scale = 0))$plotXY[[1]][[1]]
  expect_equal(points$x / factor_scores(fit)[, 1], rep(sqrt(sum(coef(fit)[, 1]^2)), 252))
})

test_that("a biplot gives the shares of variance, and its leader lines spare the points", {
  fit <- unalce(returns)
  picture <- drawn(biplot(fit, 2:3))
  share <- sprintf("Factor2 (%.1f%% of the variance)", 100 * summary(fit)$factors[2, "share"])
  expect_true(share %in% picture$text)
  dots <- do.call(rbind, lapply(picture$segments, function(call) cbind(call[[1]], call[[2]])))
  scores <- t(factor_scores(fit)[, 2:3])
  expect_gt(min(apply(dots, 1, function(dot) sqrt(colSums((scores - dot)^2)))), 0.07)
})

test_that("the panels of loadings share an axis, and decades of wealth get a log axis", {
  windows <- drawn(plot(unalce(returns), "loadings"))$plot_window
  expect_length(unique(lapply(windows, `[[`, 2)), 1)
  growing <- backtest(returns + 0.01, list(sample = cov), 126, 21)
  expect_equal(drawn(plot(growing, which = "wealth"))$plot_window[[1]][[3]], "y")
})

test_that("ranks 0 and 1 have a colour each in a path's plot", {
  path <- quietly(unalce_path(returns, 1e-4 * 1.5^(0:13), 1e-4))
  expect_true(all(0:1 %in% path$grid$rank) && length(unique(path$grid$rank)) > 6)
  shades <- c(drawn(plot(path))$image[[1]][[3]])
  expect_equal(anyDuplicated(shades[match(0:2, path$grid$rank)]), 0)
})

test_that("the tidiers ignore an argument that they do not use, as broom's do", {
  skip_if_not_installed("generics")
  fit <- unalce(returns)
  for (tidier in list(generics::tidy, generics::glance, generics::augment)) {
    expect_identical(tidier(fit, exponentiate = FALSE), tidier(fit))
  }
})

test_that("a covariance matrix with its sample size has the likelihood of its data", {
  expect_equal(
    BIC(unalce(covmat = cov.wt(returns), psi = 3e-4, rho = 4e-5)), BIC(unalce(returns, 3e-4, 4e-5))
  )
  expect_refusal(BIC(unalce(covmat = cov(returns), psi = 3e-4, rho = 4e-5)), "needs_data")
})

test_that("a column with one observed value is not called constant", {
  expect_refusal(
    unalce(replace(returns, 2:252, NA), na = "impute"), "constant", "one observed value"
  )
})

test_that("the log-densities of the rows are the normal ones, and sum to the likelihood", {
  fit <- unalce(returns)
  densities <- logLik(fit, pointwise = TRUE)
  covariance <- cov_total(fit)
  distances <- mahalanobis(returns, fit$center, covariance)
  expect_equal(densities, -(distances + c(determinant(2 * pi * covariance)$modulus)) / 2)
  expect_equal(sum(densities), c(logLik(fit)))
  expect_named(logLik(fit, dated[3:1, ], pointwise = TRUE), format(days[3:1]))
})

test_that("a rotation may be a function like GPArotation's", {
  skip_if_not_installed("GPArotation")
  fit <- unalce(scales_of(400, c(5, 5, 5)), refit = TRUE)
  oracle <- GPArotation::geominQ(coef(fit, standardize = TRUE))
  rotated <- rotate_factors(fit, GPArotation::geominQ)
  expect_equal(sort(abs(coef(rotated, standardize = TRUE))), sort(abs(oracle$loadings)))
  expect_equal(sort(abs(rotated$factor_correlation)), sort(abs(oracle$Phi)))
  expect_output(print(rotated), "rotated by geominQ")
  expect_equal(coef(update(rotated, rank = 3)), coef(rotated), tolerance = 1e-4)
  limits <- confint(rotated, replicates = 20)
  expect_lt(max(limits[, 2] - limits[, 1]), 0.5)

  small <- unalce(returns, rank = 3)
  by_name <- rotate_factors(small, "oblimin")
  expect_close(coef(rotate_factors(small, GPArotation::oblimin)), coef(by_name), 1e-3)
  expect_refusal(
    rotate_factors(fit, function(loadings) loadings^2), "argument", "not return a rotation"
  )
})
