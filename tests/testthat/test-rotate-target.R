test_that("a target with fewer columns than factors leaves the others free", {
  withr::local_seed(1)
  loadings <- normals(30, 3)
  fit <- rotate_factors(unalce(panel(300, loadings, diag(30))), target = cbind(loadings[, 1]))
  expect_lt(sum((coef(fit)[, 1] - loadings[, 1])^2), 0.3)
})

test_that("a risk model's allowance is not rotated with its factors", {
  model <- risk_model(returns[, 1:20])
  expect_equal(coef(rotate_factors(model))[, "Allowance"], coef(model)[, "Allowance"])
})
