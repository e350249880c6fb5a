# Digits that depend on the processor are hidden.
steady <- function(lines) sub("duality gap \\S+", "duality gap <gap>", lines)
expect_printout <- function(object) {
  testthat::local_reproducible_output(width = 80)
  testthat::expect_snapshot(print(object), transform = steady)
}

test_that("fits print in standard terms", {
  expect_printout(summary(unalce(returns[, 1:20])))
  expect_printout(unalce(with_gaps(returns), na = "impute", weights = 0.995^(252:1)))
  expect_printout(poet(returns))
})

test_that("risk prints in standard terms", {
  model <- risk_model(cbind(returns, cash = 0))
  expect_printout(model)
  weights <- c(rep(0.01, 50), 0.5)
  expect_printout(portfolio_risk(model, weights, groups = c(paste(us_stocks$sector), "Cash")))
  expect_printout(tried(returns))
})

test_that("printed thresholds of a fit that was scaled come with `scale = TRUE`", {
  x <- sweep(returns, 2, 10^(1:50 / 10), "*")
  fit <- unalce(x)
  expect_output(print(fit), "`scale = TRUE`")
  expect_same_fit(unalce(x, fit$psi, fit$rho, scale = TRUE), fit, 1e-6)
})
