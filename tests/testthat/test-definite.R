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
  expect_equal(min(eigenvalues(cov_total(fit))), 0.05)
  expect_equal(
    fit$repair, list(floored = integer(), shrunk = 3L, shrinkage = 0.95 / (0.9 * sqrt(2)))
  )

  raw <- unalce(covmat = covmat, psi = 100, rho = 0, ensure_pd = FALSE)
  expect_refusal(solve(raw), "not_definite", "ensure_pd")
  expect_refusal(determinant(raw), "not_definite")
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
  expect_caution(unscaled <- unalce(covmat = ecb, n.obs = 365), "unequal_variances", "scale = TRUE")
  scaled <- unalce(covmat = ecb, n.obs = 365, scale = TRUE)
  expect_gt(scaled$rank, 0)
  for (fit in list(unscaled, scaled)) {
    expect_gt(min(eigenvalues(cov2cor(cov_total(fit)))), 1e-4)
  }
})
