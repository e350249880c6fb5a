gappy <- with_gaps(returns, 0.01)

test_that("omit fits the complete rows and scores them all", {
  fit <- unalce(gappy, na = "omit")
  complete <- unalce(na.omit(gappy))
  expect_identical(fit$model, complete$model)
  expect_identical(nobs(fit), sum(complete.cases(gappy)))
  expect_equal(logLik(fit), logLik(complete))
  expect_output(print(fit), paste(sum(!complete.cases(gappy)), "incomplete rows"))
  expect_false(anyNA(factor_scores(fit)))
  expect_refusal(unalce(with_gaps(returns, 0.3), na = "omit"), "size", "impute")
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
  expect_false(anyNA(predict(fit, x, method = "thomson")))
})

test_that("short histories leave the others' fit alone, and get modest weights", {
  for (seed in 1:3) {
    short <- withr::with_seed(seed, sample(50, c(1, 3, 5)[seed]))
    others <- unalce(returns[, -short])
    for (rows in c(3, 10, 20, 40)) {
      x <- with_cells(seq_len(252 - rows), short, NA)
      warning <- expect_caution(fit <- unalce(x, na = "pairwise"), "short_history")
      expect_setequal(warning$columns, colnames(x)[short])
      expect_close(cov_total(fit)[-short, -short], cov_total(others), 0.05)
      expect_lt(max(abs(min_variance(fit)[short])), 0.25)
      expect_lte(abs(fit$rank - others$rank), 1)
    }
  }
  expect_equal(dim(factor_scores(fit)), c(252, fit$rank))
  expect_lt(max(abs(min_variance(quietly(poet(x, na = "pairwise")))[short])), 0.25)
})

test_that("a short history's loadings are nearer the truth the longer it is", {
  x <- withr::with_seed(1, draw(block_model(100, c(100, 40)), 1000))
  truth <- cov(x)[1:10, -(1:10)]
  error <- function(rows) {
    fit <- quietly(unalce(with_cells(seq_len(1000 - rows), 1:10, NA, x), na = "pairwise"))
    norm(cov_total(fit)[1:10, -(1:10)] - truth, "F") / norm(truth, "F")
  }
  errors <- sapply(c(3, 30, 300), error)
  expect_equal(errors, sort(errors, decreasing = TRUE))
  expect_lt(errors[3], 0.15)
})

test_that("a short history does not depend on its units in a scaled fit", {
  x <- with_cells(1:200, 1, NA)
  fits <- lapply(c(1, 20, 1e-4), function(unit) {
    quietly(unalce(cbind(unit * x[, 1], x[, -1]), na = "pairwise", scale = TRUE))
  })
  for (fit in fits[-1]) expect_equal(cov2cor(cov_total(fit)), cov2cor(cov_total(fits[[1]])))
})

test_that("a pair that never meets is found behind any number of scarcer columns", {
  x <- withr::with_seed(1, normals(100, 512))
  x[-(41:60), 1:500] <- NA
  x[51:100, 501] <- x[1:50, 502] <- NA
  expect_caution(unalce(x, na = "pairwise", psi = 1e3, rho = Inf), "no_overlap", "501")
})
