test_that("no standardised result of a scaled fit depends on a column's units", {
  fit <- unalce(mtcars, scale = TRUE)
  other <- unalce(transform(mtcars, wt = 1000 * wt, disp = disp / 50), scale = TRUE)
  expect_equal(coef(fit, standardize = TRUE), coef(fit) / sapply(mtcars, sd))
  expect_equal(summary(fit)$latent_variance, sum(coef(fit, TRUE)^2) / 11)
  printed <- function(fit) {
    fit$gap <- 0
    capture.output(summary(fit), summary(rotate_factors(fit, "promax")))
  }
  expect_identical(printed(other), printed(fit))
  expect_identical(unclass(loadings(fit)), coef(fit))
  expect_identical(class(loadings(fit)), c("factor_loadings", "loadings"))
  shown <- as.matrix(read.table(text = capture.output(loadings(fit))))
  expect_lt(max(abs(shown - coef(fit)) / apply(abs(coef(fit)), 1, max)), 0.05)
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

oblimin <- function(x, ...) rotate_factors(unalce(x, rank = 3, ...), "oblimin")

test_that("the summary has the standardised table that users of factanal() know", {
  fit <- oblimin(likert)
  summary <- summary(fit, cutoff = 0.3, sort = TRUE)
  expect_s3_class(summary$loadings, "loadings")
  expect_equal(unclass(summary$loadings), coef(fit, TRUE))
  expect_equal(summary$communalities, rowSums(summary$structure * coef(fit, TRUE)))
  left <- function(part) {
    sqrt(mean((cor(likert) - part / tcrossprod(sapply(likert, sd)))[upper.tri(part)]^2))
  }
  expect_equal(summary$rmsr, c(factors = left(cov_common(fit)), fit = left(cov_total(fit))))
  expect_equal(
    summary(unalce(covmat = cov.wt(likert), rank = 3))$rmsr, summary$rmsr, tolerance = 0.01
  )
  expect_output(print(summary), "Communality Uniqueness.*structure matrix")
  expect_match(
    capture.output(summary), "^q1 +0.7[0-9]{2} {8,}.*0.[0-9]{3} +0.[0-9]{3}$|^q1 {9,}.*0.7",
    all = FALSE
  )
  skip_if_not_installed("psych")
  expect_equal(
    diag(psych::factor.congruence(summary$loadings, summary$loadings)), rep(1, 3),
    ignore_attr = TRUE
  )
  withr::local_pdf(NULL)
  expect_no_error(psych::fa.diagram(summary$loadings))
})

test_that("rotations reach their optimum, and order their factors by size", {
  correlations <- kronecker(diag(2), matrix(0.49, 6, 6)) + diag(0.51, 12)
  criterion <- function(b) sum(apply(b^2 / rowSums(b^2), 2, var))
  for (seed in 1:10) {
    b <- coef(
      rotate_factors(
        unalce(withr::with_seed(seed, normals(1000, 12)) %*% chol(correlations), rank = 2)
      )
    )
    turned <- function(angle) {
      criterion(b %*% cbind(c(cos(angle), sin(angle)), c(-sin(angle), cos(angle))))
    }
    expect_lt(abs(optimize(turned, c(-0.7, 0.7), maximum = TRUE, tol = 1e-9)$maximum), 1e-6)
  }
  for (method in c("varimax", "promax", "oblimin")) {
    variances <- summary(rotate_factors(unalce(returns, rank = 6), method))$factors[, "variance"]
    expect_false(is.unsorted(-variances))
  }
  skip_if_not_installed("GPArotation")
  fit <- unalce(items())
  expected <- GPArotation::oblimin(coef(fit), eps = 1e-7)$loadings
  expect_equal(
    sort(abs(coef(rotate_factors(fit, "oblimin")))), sort(abs(expected)), tolerance = 1e-5
  )
})

test_that("a rotation survives update()", {
  fit <- oblimin(items())
  expect_equal(
    coef(update(fit, rank = 2)), coef(rotate_factors(unalce(items(), rank = 2), "oblimin"))
  )
  aimed <- rotate_factors(fit, target = item_pattern[, 3:1], oblique = TRUE)
  expect_equal(
    coef(update(aimed, x = items(seed = 2))), item_pattern[, 3:1], tolerance = 0.25,
    ignore_attr = TRUE
  )
  expect_caution(update(aimed, x = returns), "names", "not rotated")
})

test_that("targets may be oblique, partial or standardised", {
  fit <- unalce(items(), rank = 3)
  partial <- ifelse(item_pattern > 0, NA, 0)
  for (target in list(1 * (item_pattern > 0), partial)) {
    turned <- rotate_factors(fit, target = target, oblique = TRUE)
    expect_equal(turned$factor_correlation[upper.tri(diag(3))], rep(0.5, 3), tolerance = 0.2)
    expect_equal(max.col(coef(turned)), rep(1:3, each = 6))
    expect_equal(max.col(coef(rotate_factors(fit, "promax", target = target))), rep(1:3, each = 6))
  }
  standard <- function(x) {
    fit <- unalce(x, rank = 3, scale = TRUE)
    coef(rotate_factors(fit, target = 0.7 * (item_pattern > 0), standardize = TRUE), TRUE)
  }
  expect_equal(
    standard(items() %*% diag(c(0.01, rep(1, 17)))), unname(standard(items())), tolerance = 1e-6,
    ignore_attr = TRUE
  )
  expect_refusal(rotate_factors(fit, "varimax", oblique = TRUE), "argument", "`oblique`")
  skip_if_not_installed("GPArotation")
  expected <- GPArotation::targetQ(coef(fit), Target = partial, eps = 1e-7)$loadings
  expect_equal(sort(abs(coef(turned))), sort(abs(expected)), tolerance = 1e-5)
})

test_that("likelihoods use the weights, and have at most the saturated degrees of freedom", {
  x <- rbind(items()[1:300, ], withr::with_seed(2, normals(300, 18)))
  fits <- lapply(1:3, function(rank) unalce(x, weights = rep(c(1, 1e-6), each = 300), rank = rank))
  expect_equal(which.min(sapply(fits, BIC)), 3)
  expect_equal(BIC(fits[[3]]), BIC(unalce(x[1:300, ], rank = 3)), tolerance = 1e-3)
  expect_lte(attr(logLik(unalce(returns, predictive = TRUE)), "df"), 1325)
  weighted <- unalce(covmat = cov.wt(returns, 0.99^(251:0)), rank = 1)
  expect_equal(nrow(simulate(weighted)$sim_1), round(weighted$n))
})

test_that("augment() puts the scores beside any table of the fit's rows", {
  skip_if_not_installed("generics")
  x <- with_cells(1:5, 1, NA, items())
  fit <- unalce(x, na = "omit")
  table <- data.frame(group = gl(2, 300), age = 1:600 %% 50)
  expect_equal(
    generics::augment(fit, table), cbind(table, .fs = unname(predict(fit))), ignore_attr = TRUE
  )
  expect_equal(generics::augment(fit, table[-(1:5), ])$.fs2, unname(predict(fit)[-(1:5), 2]))
  expect_refusal(generics::augment(fit, table[1:9, ]), "argument", "`newdata`")
})
