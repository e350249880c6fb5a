gappy <- with_gaps(returns, 0.01)

test_that("omit fits the complete rows and scores them all", {
  fit <- unalce(gappy, na = "omit")
  complete <- unalce(na.omit(gappy))
  expect_identical(fit$model, complete$model)
  expect_identical(nobs(fit), sum(complete.cases(gappy)))
  expect_equal(logLik(fit), logLik(complete))
  expect_output(print(fit), paste(sum(!complete.cases(gappy)), "incomplete rows"))
  expect_false(anyNA(factor_scores(fit)))
  expect_refusal(unalce(with_gaps(returns, 0.3), na = "omit"), "size", "pairwise")
})

test_that("pairwise fits R's pairwise covariance", {
  x <- rbind(with_gaps(returns + 5, 0.2), NA)
  fit <- unalce(x, 4e-4, 5e-5, na = "pairwise")
  expect_same_fit(fit, unalce(covmat = cov(x, use = "pairwise"), psi = 4e-4, rho = 5e-5))
  expect_output(print(fit), "pairwise.*1 empty row")
})

test_that("pairwise finds the rank with gaps and late listings", {
  for (seed in 1:5) {
    x <- with_gaps(scenario_data("mixed", seed), seed = seed)
    x[1:125, 1:20] <- NA
    fit <- quietly(unalce(x, na = "pairwise"))
    expect_equal(fit$rank, 3)
    expect_gt(min(eigenvalues(cov_total(fit))), 0)
    expect_gt(min(eigenvalues(cov_total(quietly(poet(x, na = "pairwise"))))), 0)
  }
})

test_that("variables that never overlap are named", {
  x <- returns
  x[1:126, "APA"] <- x[127:252, "CVX"] <- NA
  path <- function(...) unalce_path(..., psi = 4e-4, rho = 5e-5)
  for (estimator in list(unalce, poet, estimate_rank, path)) {
    expect_caution(estimator(x, na = "pairwise"), "no_overlap", "APA with CVX")
  }
})

test_that("a row with gaps is scored from its observed entries", {
  fit <- unalce(returns, rank = 2)
  x <- with_gaps(returns[1:4, ], 0.3)
  seen <- !is.na(x[1, ])
  z <- (x[1, ] - fit$center)[seen]
  b <- coef(fit)[seen, ]
  weighted <- solve(dense_residual(fit)[seen, seen], b)
  expect_equal(predict(fit, x)[1, ], solve(crossprod(b, weighted), crossprod(weighted, z))[, 1])
  expect_equal(
    predict(fit, x, method = "regression")[1, ], (z %*% solve(cov_total(fit)[seen, seen], b))[1, ]
  )
  expect_equal(c(logLik(fit, x)), reference_likelihood(x, fit$center, cov_total(fit)))

  x[3, -1] <- x[4, ] <- NA
  expect_equal(complete.cases(predict(fit, x)), c(TRUE, TRUE, FALSE, FALSE))
  expect_equal(complete.cases(predict(fit, x, method = "thomson")), c(TRUE, TRUE, TRUE, FALSE))
})
