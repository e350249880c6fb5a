counts <- withr::with_seed(1, rpois(252, 1.5))
raw <- function(...) quietly(unalce(..., psi = 3e-4, rho = 4e-5, ensure_pd = FALSE))
whole <- function(...) cov_total(quietly(unalce(..., psi = 1e9, rho = 0, ensure_pd = FALSE)))

test_that("whole-number weights give the covariance of the repeated rows", {
  repeated <- returns[rep(1:252, counts), ]
  divisors <- (sum(counts) - 1) / (sum(counts) - sum(counts^2) / sum(counts))
  for (storage in c("dense", "implicit")) {
    control <- list(storage = storage)
    expect_close(
      whole(returns, weights = counts, control = control), cov(repeated) * divisors, 1e-12
    )
    fit <- raw(returns, weights = counts, control = control)
    expect_same_fit(fit, raw(covmat = cov.wt(returns, counts)), 1e-6)
  }
  expect_equal(fit$center, colMeans(repeated))
  expect_equal(fit$effective_n, sum(counts)^2 / sum(counts^2))
  expect_output(print(fit), "weighted; effective sample size 1[0-9]{2}")
  expect_same_fit(
    poet(returns, 2, 0.5, target = "correlation", weights = counts),
    poet(covmat = cov.wt(returns, counts), rank = 2, constant = 0.5, target = "correlation")
  )
})

test_that("equal weights give the plain fit, and weights follow their rows", {
  for (estimator in list(unalce, poet)) {
    expect_identical(estimator(returns, weights = rep(3, 252))$model, estimator(returns)$model)
    expect_identical(
      estimator(returns, weights = rep(0:1, 126))$model, estimator(returns[1:126 * 2, ])$model
    )
    expect_same_fit(estimator(returns, weights = 1 + 1e-9 * counts), estimator(returns), 1e-6)
    expect_same_fit(
      estimator(dated[252:1, ], weights = rev(counts)), estimator(dated, weights = 1e9 * counts)
    )
  }
})

test_that("weights work with gaps, sparse data and cross-validation", {
  x <- with_gaps(returns[, 1:6], 0.2)
  pair <- function(i, j) {
    seen <- complete.cases(x[, c(i, j)])
    cov.wt(x[seen, c(i, j)], 1 + counts[seen])$cov[1, 2]
  }
  expect_close(
    whole(x, weights = 1 + counts, na = "pairwise"), outer(1:6, 1:6, Vectorize(pair)), 1e-12
  )

  sparse <- returns * (abs(returns) > 0.012)
  expect_close(
    whole(Matrix::Matrix(sparse, sparse = TRUE), weights = counts, robust = TRUE),
    whole(sparse, weights = counts, robust = TRUE), 1e-12
  )
  folds <- rep(1:2, 126)
  scores <- function(...) {
    quietly(unalce(..., psi = c(3e-4, 2e-3), rho = 1e-4, select = "cv"))$path$grid$cv
  }
  expect_equal(
    scores(returns, weights = 1 + counts, folds = folds),
    scores(returns[rep(1:252, 1 + counts), ], folds = rep(folds, 1 + counts)), tolerance = 1e-3
  )
})

test_that("the noise level follows the effective number of rows", {
  for (seed in 1:4) {
    for (p in c(60, 600)) {
      x <- withr::with_seed(seed, panel(500, matrix(rnorm(2 * p), p), Matrix::Diagonal(p)))
      expect_equal(unalce(x, weights = 0.97^(499:0))$rank, 2)
    }
  }
})

test_that("bad weights are refused with the way out", {
  for (bad in c(-1, NA, Inf)) {
    expect_refusal(unalce(returns, weights = replace(counts, 9, bad)), "weights", "row 9")
  }
  expect_refusal(poet(returns, weights = numeric(252)), "weights", "all zero")
  expect_refusal(unalce(returns, weights = 0.1^(1:252)), "weights", "too few rows")
  expect_refusal(unalce(returns, weights = 1:3), "argument", "252 rows")
  expect_refusal(unalce(covmat = cov.wt(returns), weights = counts), "needs_data", "`weights`")
  expect_refusal(unalce(covmat = cov.wt(returns), robust = TRUE), "needs_data", "`robust")
})

test_that("a robust fit shrugs off wild cells and rows, and costs little without them", {
  errors <- rowSums(sapply(1:6, function(seed) {
    x <- scenario_data("mixed", seed)
    truth <- with(attr(x, "model"), tcrossprod(loadings) + as.matrix(residual))
    error <- function(...) norm(cov_total(quietly(unalce(...))) - truth, "F")
    cells <- withr::with_seed(seed, replace(x, sample(25000, 250), rnorm(250, 0, 10 * sd(x))))
    rows <- x * rep(c(20, 1), c(3, 247))
    c(
      error(x), error(x, robust = TRUE), error(cells, robust = TRUE), error(rows, robust = TRUE),
      error(cells)
    )
  }))
  expect_lt(errors[2] / errors[1], 1.1)
  expect_lt(max(errors[3:4]) / errors[1], 1.3)
  expect_gt(errors[5] / errors[1], 1.5)
})

test_that("with n.obs the weights count rows", {
  rows <- as.data.frame(1 * (items(5000, 2)[, c(1:4, 7:10)] > 0))
  rows[1:500, 1] <- NA
  key <- do.call(paste, rows)
  first <- !duplicated(key)
  times <- c(table(key)[key[first]])
  for (robust in c(FALSE, TRUE)) {
    counted <- expect_no_warning(
      unalce(rows[first, ], weights = times, n.obs = 5000, na = "pairwise", robust = robust)
    )
    whole <- unalce(rows, na = "pairwise", robust = robust)
    expect_same_fit(counted, whole, 1e-6)
  }
  expect_equal(nobs(counted), 5000)
  expect_equal(logLik(counted), logLik(whole), tolerance = 1e-6)
  expect_equal(residual_pairs(counted, 1), residual_pairs(whole, 1), tolerance = 0.01)
  width <- function(fit) mean(confint(fit) %*% c(-1, 1))
  expect_equal(width(counted) / width(whole), 1, tolerance = 0.15)
  expect_equal(update(counted, rank = 1)$n, 5000)
})

test_that("a robust fit keeps variables with any share of ties", {
  values <- items(2000)
  for (share in c(0.005, 0.02, 0.1, 0.205, 0.3, 0.55)) {
    cut <- quantile(values[, 1], 1 - share)
    x <- cbind(pmax(values[, 1] - cut, 0), values[, 2] > cut, values[, -(1:2)])
    kept <- diag(cov_total(quietly(unalce(x, robust = TRUE, scale = TRUE)))) / apply(x, 2, var)
    expect_gt(min(kept), 0.75)
  }
})

test_that("counts stay counts when the data is given again", {
  x <- returns[1:60, 1:20]
  expect_equal(nobs(update(unalce(x, weights = rep(c(20, 50, 80), 20), n.obs = 3000), x = x)), 3000)
})

test_that("a robust fit keeps its factors when most rows are next to the medians", {
  withr::local_seed(1)
  x <- panel(500, normals(20, 2), diag(20)) * rep(c(1e-12, 1), c(300, 200))
  fit <- unalce(x, robust = TRUE)
  expect_equal(fit$rank, 2)
  expect_gt(mean(diag(cov_total(fit)) / diag(cov(x))), 0.6)
})
