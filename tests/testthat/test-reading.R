test_that("no standardised result of a scaled fit depends on a column's units", {
  fit <- unalce(mtcars, scale = TRUE)
  other <- unalce(transform(mtcars, wt = 1000 * wt, disp = disp / 50), scale = TRUE)
  expect_equal(coef(fit, standardize = TRUE), coef(fit) / sapply(mtcars, sd))
  expect_equal(summary(fit)$latent_variance, sum(coef(fit, TRUE)^2) / 11)
  printed <- function(fit) {
    fit$gap <- 0
    capture.output(summary(fit), loadings(fit), summary(rotate_factors(fit, "promax")))
  }
  expect_identical(printed(other), printed(fit))
  expect_identical(unclass(loadings(fit)), coef(fit))
  expect_output(print(loadings(fit)), "scale of correlations")
  expect_no_match(capture.output(2 * loadings(fit)), "scale of correlations")
})

test_that("printed loadings honour cutoff and sort", {
  fit <- rotate_factors(
    unalce(withr::with_seed(1, questionnaire(500, 2, 3))[, c(1, 4, 2, 5, 3, 6)])
  )
  lines <- capture.output(print(loadings(fit), cutoff = 0.4, sort = TRUE))[-1]
  expect_equal(lengths(strsplit(lines, " +")), rep(2, 6))
  expect_equal(rle(as.numeric(substr(lines, 1, 1)) %% 2)$lengths, c(3, 3))
})

test_that("the summary and tidy() name the leading variables and the strongest pairs", {
  fit <- rotate_factors(unalce(returns), "promax")
  summary <- summary(fit)
  standard <- coef(fit) / apply(returns, 2, sd)
  expect_equal(abs(summary$leading$Factor2), head(sort(abs(standard[, 2]), TRUE), 5))
  expect_equal(unname(summary$uniqueness), range(diag(dense_residual(fit)) / diag(cov(returns))))
  expect_output(print(summary), "Factor correlations.*Uniquenesses run.*Strongest residual")
  expect_null(summary(rotate_factors(fit))$factor_correlation)

  skip_if_not_installed("generics")
  pairs <- generics::tidy(fit, matrix = "residual")
  correlation <- off_diagonal(cov2cor(dense_residual(fit)))
  expect_equal(pairs$correlation, correlation[as.matrix(pairs[1:2])])
  expect_equal(
    abs(pairs$correlation), sort(abs(correlation[correlation != 0 & upper.tri(correlation)]), TRUE)
  )
  expect_equal(summary$pairs, head(pairs[pairs$q.value <= 0.05, -3], 5), ignore_attr = TRUE)
})

test_that("oblimin agrees with psych on a questionnaire", {
  skip_if_not_installed("psych")
  skip_if_not_installed("GPArotation")
  answers <- na.omit(psych::bfi[1:25])
  fit <- rotate_factors(unalce(answers, rank = 5), "oblimin")
  congruence <- psych::factor.congruence(
    coef(fit, TRUE), suppressMessages(psych::fa(answers, 5))$loadings
  )
  expect_gte(min(apply(abs(congruence), 2, max)), 0.95)
  expect_close(coef(fit) %*% fit$factor_correlation %*% t(coef(fit)), cov_common(fit), 1e-10)
})

test_that("a target fixes the order and the sign of the factors", {
  fit <- unalce(returns, rank = 3)
  target <- coef(rotate_factors(fit))[50:5, c(3, 1, 2)] %*% diag(c(-1, 1, -1))
  for (turned in list(
    rotate_factors(fit, target = target), rotate_factors(fit, "varimax", target = target)
  )) {
    expect_close(coef(turned)[50:5, ], target, 1e-10)
  }
  oblique <- rotate_factors(fit, "promax")
  expect_close(coef(rotate_factors(fit, target = oblique)), coef(oblique), 1e-10)
  later <- rotate_factors(unalce(returns[127:252, ], rank = 4), target = oblique)
  expect_gt(min(diag(cor(coef(later), coef(oblique)))), 0.7)
  expect_refusal(rotate_factors(fit, target = unname(target)), "names", "`target`")
})

test_that("a path gives the fit at any point, and says when the best is a tie", {
  path <- unalce_path(returns, c(3e-4, 5e-4), c(4e-5, 1, 2), scale = FALSE)
  expect_identical(update(path, 2)$model, unalce(returns, 5e-4, 4e-5)$model)
  expect_equal(nrow(summary(path)$best), 2)
  expect_output(print(summary(path)), "tie of 2 points.*For each rank")
  chosen <- quietly(unalce(returns, c(2, 3), 0.2, select = "mc", scale = TRUE))
  expect_refusal(update(chosen$path), "needs_data", "`x`")
  expect_same_fit(update(chosen$path, x = returns), chosen)
})
