test_that("a sound S is left alone", {
  expect_identical(unalce(returns)$model, unalce(returns, ensure_pd = FALSE)$model)
})

test_that("a repair keeps the support and touches only the group that needs it", {
  covmat <- diag(5)
  covmat[1:3, 1:3] <- toeplitz(c(1, 0.9, 0))
  covmat[4, 5] <- covmat[5, 4] <- 0.5
  fit <- unalce(covmat = covmat, psi = 100, rho = 0)
  expect_equal(dense_residual(fit) != 0, covmat != 0, ignore_attr = TRUE)
  expect_equal(dense_residual(fit)[4, 5], 0.5)
  expect_equal(min(eigenvalues(cov_total(fit))) / 0.065, 1, tolerance = 0.25)
  expect_equal(fit$repair$shrunk, 3)
  expect_equal(fit$repair$kept, sum(off_diagonal(dense_residual(fit))) / (2 * 2.3))
  expect_equal(fit$repair$shrinkage, dense_residual(fit)[1, 2] / 0.9)

  raw <- unalce(covmat = covmat, psi = 100, rho = 0, ensure_pd = FALSE)
  expect_refusal(solve(raw), "not_definite", "ensure_pd")
  expect_refusal(determinant(raw), "not_definite")
})

test_that("a repair leaves alone the sound part of a linked group, in any order", {
  covmat <- toeplitz(c(1, 0.3, rep(0, 198)))
  covmat[1:3, 1:3] <- toeplitz(c(1, 0.9, 0))
  covmat[191:200, 191:200] <- 0.6 + 0.4 * diag(10)
  covmat <- covmat * tcrossprod(seq(1, 2, length.out = 200))
  repaired <- function(order) cov_total(unalce(covmat = covmat[order, order], psi = 1e3, rho = 0))
  total <- repaired(1:200)
  expect_lte(max(which(rowSums(abs(total - covmat)) > 1e-12)), 6)
  expect_gt(min(eigenvalues(cov2cor(total))), 0.04)
  expect_close(repaired(200:1), total[200:1, 200:1], 1e-10)
})

test_that("a fault spread over all variables is repaired too", {
  fit <- unalce(covmat = toeplitz(c(1, 0.55, rep(0, 398))), psi = 1e3, rho = 0)
  expect_gt(min(eigenvalues(cov_total(fit))), 0.0099)
  expect_gt(fit$repair$kept, 0.75)
})

test_that("a Heywood case is floored and named", {
  x <- cbind(returns, index = 3 * rowMeans(returns))
  warning <- expect_caution(fit <- unalce(x), "heywood", "index")
  expect_equal(warning$columns, "index")
  expect_equal(dense_residual(fit)["index", "index"], 0.005 * var(x[, "index"]))
})

test_that("the default fit is positive definite on real data", {
  expect_gt(min(eigenvalues(cov_total(unalce(uk50())))), 0)
  ecb <- readRDS(shared_file("data", "ecb_supervisory_cov.rds"))
  expect_caution(
    unscaled <- unalce(covmat = ecb, n.obs = 365, scale = FALSE), "unequal_variances",
    "scale = TRUE"
  )
  scaled <- quietly(unalce(covmat = ecb, n.obs = 365))
  expect_gt(scaled$rank, 0)
  for (fit in list(unscaled, scaled)) {
    expect_gt(min(eigenvalues(cov2cor(cov_total(fit)))), 1e-4)
  }
})
