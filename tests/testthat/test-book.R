equal <- setNames(rep(1 / 50, 50), colnames(returns))
volatility <- function(x, weights) portfolio_risk(risk_model(x), weights)$volatility
riskless <- list(
  cash = 0, rate = rep(c(20, 20, 21, 21, 20, 19, 19, 18, 18, 17, 16, 15) * 1e-5, each = 21),
  bills = withr::with_seed(1, rnorm(252, 2e-4, 1e-4))
)

test_that("an asset without market risk changes nothing for the others", {
  for (asset in riskless) {
    x <- cbind(returns, asset)
    expect_equal(volatility(x, equal), volatility(returns, equal))
    expect_equal(volatility(x, c(equal / 10, asset = 0.9)) / volatility(x, equal), 0.1,
      tolerance = 0.01
    )
  }
  expect_equal(volatility(x, c(asset = 1)) / 1e-4, 1, tolerance = 0.3)
  expect_output(print(risk_model(x)), "Cash-like: +asset")
})

test_that("the parts of the risk add up by group, for a fit and for a matrix", {
  model <- risk_model(returns)
  risk <- portfolio_risk(model, equal, groups = us_stocks$sector)
  expect_equal(risk$groups[["Energy"]], sum(risk$assets[us_stocks$sector == "Energy"]))
  expect_equal(sum(risk$groups), sum(risk$assets))
  plain <- portfolio_risk(cov_total(model), equal, groups = us_stocks$sector)
  parts <- c("volatility", "assets", "groups")
  expect_equal(plain[parts], risk[parts])
  expect_refusal(portfolio_risk(model, equal, groups = 1:3), "argument", "groups")
  expect_match(drawn(plot(risk))$text, "Energy", all = FALSE)
  skip_if_not_installed("generics")
  expect_s3_class(generics::tidy(risk), "data.frame")
})

test_that("with drift, the final wealth is that of holding the shares", {
  for (seed in 1:10) {
    withr::local_seed(seed)
    n <- sample(150:250, 1)
    calendar <- as.Date("2021-01-01") + sort(sample(300, n))
    x <- 0.01 * panel(n, matrix(1, 12), diag(12))
    # Most assets have holidays, on which the first two trade. Some have gaps, and one leaves.
    x[sample(62:n, 30), -(1:2)] <- NA
    x[61:n, 3:5][runif(3 * (n - 60)) < 0.05] <- NA
    x[sample(100:n, 1):n, 6] <- NA
    run <- function(hold) {
      quietly(backtest(data.frame(calendar, x), list(s = cov), 60, hold, drift = TRUE, na = "keep"))
    }
    result <- run(nrow(run(1)$returns))
    growth <- apply(1 + x[61:n, ], 2, prod, na.rm = TRUE)
    expect_equal(prod(1 + result$returns), sum(result$weights$s[1, ] * growth), label = seed)
  }
})

test_that("months are months, whichever class holds them", {
  skip_if_not_installed("xts")
  months <- zoo::as.yearmon(2010 + 0:119 / 12)
  x <- returns[1:120, 1:10]
  for (table in list(data.frame(date = months, x), xts::xts(x, months))) {
    expect_equal(backtest(table, list(sample = cov), 60, 12)$periods, 12)
  }
})

test_that("numbered assets are read as named ones are", {
  long <- function(id) data.frame(id = rep(id, each = 252), days, return = c(returns[, 1:20]))
  named <- risk_model(long(colnames(returns)[1:20]))
  for (id in list(10001:10020, as.character(10001:10020))) {
    expect_equal(risk_model(long(id))$model, named$model, ignore_attr = TRUE)
  }
})

test_that("prices are told from returns, in any unit", {
  prices <- exp(apply(returns[, 1:10], 2, cumsum))
  for (unit in c(1, 100)) {
    expect_refusal(quietly(tried(unit * prices, drift = TRUE)), "levels", "prices")
  }
})
