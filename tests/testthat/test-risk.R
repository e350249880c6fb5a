long_only <- function(x) min_variance(quietly(risk_model(x)), lower = 0)

test_that("the forecast holds for the optimised portfolio, on models and on real returns", {
  drifting <- withr::with_seed(1, {
    betas <- 1 + 0.3 * persistent(900, 150, 0.995)
    0.01 * (rnorm(900) * betas + normals(900, 150))
  })
  bias <- function(x) backtest(x, list(risk = risk_model), 250, 50)$summary$bias
  expect_equal(bias(drifting), 1, tolerance = 0.15)
  real <- spread_columns(real_set("sp500_2015", shared_file()), 150)[1:1250, ]
  expect_equal(quietly(bias(real)), 1.05, tolerance = 0.15)
})

test_that("the allowance changes no weights, and is named", {
  model <- risk_model(returns)
  added <- model$calibration$variance
  expect_gt(added, 0)
  without <- cov_total(model) - added
  expect_equal(min_variance(model), min_variance(without))
  expect_equal(min_variance(model, lower = 0), min_variance(without, lower = 0))
  risk <- portfolio_risk(model, min_variance(model))
  expect_equal(risk$volatility / model$calibration$ratio, sqrt(1 / sum(solve(without))))
  expect_equal(risk$allowance, risk$factors[[model$rank]])
  expect_output(print(model), "estimation error")
  expect_output(print(risk), "Allowance")
  expect_equal(colnames(coef(model))[model$rank], "Allowance")
})

test_that("an asset that has stopped trading gets no weight, unless the bounds demand it", {
  for (last in c(20, 126, 235)) {
    for (filler in c(NA, 0)) {
      x <- with_cells((last + 1):252, "ED", filler)
      expect_caution(weights <- long_only(x), "untradable", "ED")
      expect_identical(weights[["ED"]], 0)
    }
  }
  model <- quietly(risk_model(x))
  expect_output(print(model), "Untradable: +ED")
  expect_equal(quietly(min_variance(model, lower = c(ED = 0.1)))[["ED"]], 0.1)
  expect_equal(quietly(min_variance(model, upper = 0.0201))[["ED"]], 1 - 49 * 0.0201)
})

test_that("a table of index members goes in with its entries, exits and empty columns", {
  x <- cbind(with_cells(1:200, 1:5, NA, with_cells(60:252, 6:12, NA)), never = NA, flat = 0)
  model <- quietly(risk_model(x))
  expect_equal(model$untradable, c(6:12, 51, 52))
  expect_gt(min(eigenvalues(cov_total(model))), 0)
  weights <- quietly(min_variance(model))
  expect_equal(unname(which(weights == 0)), model$untradable)
  result <- quietly(backtest(x, list(risk = risk_model), 126, 21, na = "keep"))
  expect_equal(result$summary$failed, 0)
  expect_equal(unname(result$weights$risk[6, ] != 0), is_tradable(x[106:231, ]))
})

test_that("a volatility that was not seen lately follows the market's", {
  x <- withr::with_seed(1, 0.01 * panel(400, matrix(1, 30), diag(30)) * rep(c(1, 3), each = 200))
  for (first in c(120, 201)) {
    variances <- diag(cov_total(quietly(risk_model(with_cells(first:397, 1, NA, x)))))
    expect_equal(sqrt(variances[[1]] / median(variances)), 1, tolerance = 0.2)
  }
  for (first in c(100, 127, 170)) {
    expect_lt(long_only(with_cells(first:249, "AIG", NA))[["AIG"]], 0.03)
  }
})

test_that("a pinned asset is named when it takes the portfolio", {
  for (first in c(20, 60, 150)) {
    x <- with_cells(first:252, "AIG", returns[first:252, "AIG"] / 30)
    expect_caution(long_only(x), "collapsed", "AIG")
  }
  expect_no_warning(min_variance(quietly(risk_model(x)), lower = 0, upper = 0.05))
  expect_no_warning(min_variance(risk_model(cbind(returns, bills = rev(returns[, 1]) / 50))))
})

test_that("the risk of a hedge is not blurred", {
  baskets <- list(rep(0.02, 50), 1 * (1:50 == 8), 0.1 * (1:50 <= 10))
  for (basket in baskets) {
    for (noise in c(1e-3, 1e-4)) {
      fund <- returns %*% basket + withr::with_seed(3, rnorm(252, sd = noise))
      expect_no_warning(model <- risk_model(cbind(returns, fund = c(fund))))
      expect_equal(portfolio_risk(model, c(basket, -1))$volatility / noise, 1, tolerance = 0.3)
    }
  }
  expect_output(print(model), "Hedged: +fund")
  expect_length(risk_model(returns)$hedged, 0)
})

test_that("weights and bounds are matched by name in any container, and may be partial", {
  skip_if_not_installed("xts")
  model <- risk_model(returns)
  some <- c(ED = 0.5, CVX = 0.3, AIG = 0.2)
  all <- replace(0 * returns[1, ], names(some), some)
  expected <- portfolio_risk(model, unname(all))
  forms <- list(
    some, rev(all), t(some), cbind(some), zoo::zoo(t(rev(all)), days[1]),
    xts::xts(t(some), days[1]),
    as.data.frame(t(some)), data.frame(asset = names(some), weight = some, row.names = NULL)
  )
  for (weights in forms) expect_equal(portfolio_risk(model, weights), expected)
  expect_equal(
    max(min_variance(model, lower = 0, upper = c(ED = 0.05, CAH = 0.05))[c("ED", "CAH")]), 0.05
  )
})

test_that("a refit resolves precise data, and a predictive fit gets no Heywood warning", {
  x <- withr::with_seed(1, panel(300, normals(60, 20) %*% diag(0.55^(1:20)), 1e-5 * diag(60)))
  noise <- function(fit) sqrt(median(diag(dense_residual(fit)))) / 1e-5
  expect_equal(noise(quietly(unalce(x, refit = TRUE))), 1, tolerance = 0.5)
  # The ensemble's member of low rank blurs it, as insurance against correlations that change.
  expect_no_warning(fit <- unalce(x, predictive = TRUE))
  expect_true(noise(fit) > 1 && noise(fit) < 100)
  scores <- c(tecator = 6.86, usd_yields = 4.79)
  for (name in names(scores)) {
    part <- comparable_part(real_set(name, shared_file()))
    score <- quietly(held_out(part, function(x) unalce(x, predictive = TRUE)))
    expect_gt(score, scores[[name]] - 0.6, label = name)
  }
})
