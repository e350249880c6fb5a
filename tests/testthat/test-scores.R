populations <- withr::with_seed(1, {
  population <- rep(1:3, 30)
  frequency <- 0.04 * normals(3, 5000) + rep(runif(5000, 0.2, 0.8), each = 3)
  genotypes <- function() matrix(rbinom(90 * 5000, 2, frequency[population, ]), 90)
  list(label = population, old = genotypes(), new = genotypes())
})

test_that("new rows shrink with a warning, and not on request", {
  fit <- unalce(populations$old, rank = 2)
  apart <- function(scores) mean(dist(rowsum(scores, populations$label)))
  expect_caution(plain <- factor_scores(fit, populations$new), "shrunk_scores", "`rescale = TRUE`")
  expect_identical(expect_silent(factor_scores(fit, populations$new, rescale = FALSE)), plain)
  expect_lt(apart(plain) / apart(factor_scores(fit)), 0.5)
  for (each in list(fit, rotate_factors(fit, "promax"), poet(populations$old, 2, 1))) {
    for (method in c("bartlett", "thompson", "ols")) {
      new <- factor_scores(each, populations$new, method, rescale = TRUE)
      expect_equal(apart(new) / apart(factor_scores(each, method = method)), 1, tolerance = 0.15)
    }
  }
  common <- predict(fit, populations$new[1:2, ], "common", rescale = TRUE)
  expect_equal(common, factor_scores(fit, populations$new[1:2, ], rescale = TRUE) %*% t(coef(fit)))
})

test_that("the fit's own rows and tall data are left alone, in silence", {
  fit <- unalce(populations$old, rank = 2)
  own <- expect_silent(factor_scores(fit, populations$old))
  mixed <- factor_scores(fit, rbind(populations$new[1, ], populations$old), rescale = TRUE)
  expect_equal(mixed[-1, ], own)
  expect_equal(mixed[1, ], factor_scores(fit, populations$new[1, ], rescale = TRUE)[1, ])
  tall <- unalce(returns[1:200, ])
  expect_close(predict(tall, returns[201:252, ], rescale = TRUE),
               expect_silent(predict(tall, returns[201:252, ])), 0.15)
})

test_that("a factor without an eigengap is not blown up", {
  x <- three(240, 1000)
  fit <- unalce(x[1:80, ], rank = 5)
  expect_caution(new <- predict(fit, x[-(1:80), ], rescale = TRUE), "no_eigengap", "2 factors")
  expect_lt(max(apply(new[, 4:5], 2, sd)), 1)
})

test_that("scores are on the right scale and their intervals cover, on models drawn at random", {
  found <- score_summary(score_checks(1:25))
  expect_gte(min(found[c("scale", "fitted", "new")]), 0.84)
  expect_equal(found[c("mean_fitted", "mean_new")], c(mean_fitted = 0.94, mean_new = 0.94),
               tolerance = 0.025)
})

test_that("standard errors follow their formula, and widen with missing values", {
  x <- three(4000, 20)
  fit <- rotate_factors(unalce(x, rank = 3, refit = TRUE), "promax")
  information <- t(coef(fit)) %*% solve(dense_residual(fit), coef(fit))
  rows <- rbind(x[1, ], replace(x[1, ], 1:8, NA), NA)
  found <- predict(fit, rows, se.fit = TRUE)
  expect_equal(found$se.fit[1, ], sqrt(diag(solve(information))))
  expect_true(all(found$se.fit[2, ] > found$se.fit[1, ], is.na(found$se.fit[3, ])))
  expect_true(all(is.na(predict(unalce(x, rank = 2), rows)[3, ])))
  found <- predict(fit, rows, method = "thompson", se.fit = TRUE)$se.fit
  expect_equal(found[1, ], sqrt(diag(solve(information + solve(fit$factor_correlation)))))
  expect_equal(unname(found[3, ]), rep(1, 3))
})

test_that("both work for every kind of fit with data, and the others say why not", {
  x <- three(60, 300)
  saved <- readRDS(test_path("fixtures", "results-v3.rds"))$imputed
  fits <- quietly(list(
    unalce(x, weights = 1:60), unalce(with_gaps(x), na = "impute", refit = TRUE), saved,
    unalce(with_gaps(x), na = "pairwise"), unalce(x, covariates = gl(3, 20), robust = TRUE)
  ))
  for (fit in fits) expect_true(all(predict(fit, se.fit = TRUE)$se.fit > 0, na.rm = TRUE))
  expect_equal(
    dim(predict(unalce(x, rank = 0), x + 1, rescale = TRUE, se.fit = TRUE)$se.fit), c(60, 0)
  )
  expect_refusal(
    predict(unalce(covmat = cov.wt(x)), x, rescale = TRUE), "needs_data", "eigenvalues"
  )
  expect_refusal(predict(risk_model(returns), se.fit = TRUE), "argument", "forecast")
  expect_refusal(predict(fits[[1]], type = "common", se.fit = TRUE), "argument", "for scores")
})

test_that("scores in the wrong units get a warning", {
  x <- three(200, 40) * rep(c(1000, rep(1, 39)), each = 200)
  expect_caution(residuals(unalce(x), method = "ols"), "units", "OLS")
  fit <- unalce(covmat = list(cov = cor(x), center = numeric(40), n.obs = 200), rank = 3)
  expect_caution(factor_scores(fit, 10 * scale(x)), "units", "standard deviations")
  expect_silent(factor_scores(fit, scale(x)))
})

test_that("a fit with fewer factors than its target is matched to those that it has", {
  x <- three(500, 40)
  old <- unalce(x, rank = 3)
  fit <- quietly(unalce(x - tcrossprod(factor_scores(old)[, 2], coef(old)[, 2]), rank = 2))
  expect_caution(rotated <- rotate_factors(fit, target = old), "unmatched", "for Factor2")
  expect_gt(min(diag(cor(coef(rotated), coef(old)[, -2]))), 0.99)
})

test_that("a rotation function ignores the units, and brings only what it uses", {
  skip_if_not_installed("GPArotation")
  at_unit <- function(unit) rotate_factors(unalce(unit * returns, rank = 3), GPArotation::geominQ)
  expect_equal(at_unit(2)$factor_correlation, at_unit(1)$factor_correlation, tolerance = 1e-4)
  rotate <- function(kappa) {
    unrelated <- numeric(2e6)
    inner <- function(loadings) GPArotation::cfT(loadings, kappa = kappa)
    environment(inner) <- list2env(mget(c("unrelated", "kappa")), parent = globalenv())
    rotate_factors(unalce(returns), inner)
  }
  saved <- serialize(rotate(0.2), NULL)
  expect_lt(length(saved), 3e5)
  expect_equal(coef(update(unserialize(saved))), coef(rotate(0.2)))
})

test_that("surrogate variables remove confounding, and leave effects that point one way", {
  withr::local_seed(1)
  for (group in list(gl(2, 18), gl(3, 12))) {
    x <- (rnorm(36) + as.integer(group)) %o% rnorm(1500, 1) + normals(36, 1500)
    x[, 1:450] <- x[, 1:450] + 3 * (group == 2)
    surrogates <- surrogate_variables(unalce(x, covariates = group))
    tests <- sapply(summary(lm(x ~ group + surrogates)), function(one) coef(one)["group2", 4])
    found <- which(p.adjust(tests, "BH") < 0.05)
    expect_lt(mean(found > 450), 0.08)
    expect_gt(mean(1:450 %in% found), 0.95)
  }
  expect_refusal(surrogate_variables(unalce(returns)), "argument", "`covariates = `")
})

test_that("pairs that are in S by chance do not narrow the standard errors", {
  case <- withr::with_seed(1, {
    loadings <- 0.5 * normals(2000, 1)
    rows <- function(f) list(factors = f, x = tcrossprod(f, loadings) + normals(nrow(f), 2000))
    list(fitted = rows(normals(100, 1)), new = rows(normals(500, 1)), rank = 1)
  })
  default <- unalce(case$fitted$x, rank = 1)
  lenient <- function(fit, x = NULL) package_scores(update(fit, rho = 0.8 * default$rho), x)
  expect_gt(unalce:::count_pairs(update(default, rho = 0.8 * default$rho)), 100)
  expect_equal(score_errors(case, lenient)$new, 0.95, tolerance = 0.04)
})

test_that("a row that the fit left out is new, and counted copies are not further rows", {
  x <- populations$old
  fit <- unalce(x, rank = 2, weights = rep(0:1, c(3, 87)))
  without <- unalce(x[-(1:3), ], rank = 2)
  expect_equal(
    abs(factor_scores(fit, rescale = TRUE)[1:3, ]),
    abs(factor_scores(without, x[1:3, ], rescale = TRUE)), tolerance = 1e-3
  )
  counted <- quietly(unalce(x, rank = 2, weights = rep(1e4, 90), n.obs = 9e5, rho = Inf))
  expect_caution(factor_scores(counted, populations$new), "shrunk_scores", "`rescale = TRUE`")
})

test_that("unequal weights leave wide data's scores without a common scale, and say so", {
  fit <- quietly(unalce(populations$old, rank = 2, weights = 0.97^(90:1)))
  quietly(expect_caution(predict(fit, se.fit = TRUE), "shrunk_scores", "grow with its weight"))
})

test_that("a band of intervals breaks where a score is missing", {
  band <- unalce:::score_band(1:5, c(1, 2, NA, 4, 5), rep(1, 5))
  expect_equal(band$panel.first[[2]], c(1, 2, 2, 1, NA, 4, 5, 5, 4, NA), ignore_attr = TRUE)
})

test_that("a rotation function that has a target gets the loadings in their own units", {
  fit <- unalce(returns, rank = 3)
  goal <- coef(rotate_factors(fit, "promax"))
  aimed <- function(loadings) {
    expect_close(tcrossprod(loadings), cov_common(fit))
    loadings %*% qr.solve(loadings, goal)
  }
  expect_close(coef(rotate_factors(fit, aimed, target = goal)), goal)
})
