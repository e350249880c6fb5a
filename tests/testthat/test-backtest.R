test_that("with drift, a backtest is a plain loop over share holdings", {
  prices <- exp(apply(rbind(0, returns), 2, cumsum))
  for (kind in c("log", "simple")) {
    x <- if (kind == "log") returns else expm1(returns)
    result <- tried(x, cost = 0.002, returns = kind, drift = TRUE)
    wealth <- 1
    shares <- numeric(50)
    turnover <- NULL
    for (t in 127:252) {
      value <- wealth[length(wealth)]
      if ((t - 127) %% 21 == 0) {
        weights <- min_variance(cov(x[t - 126:1, ]))
        turnover <- c(turnover, sum(abs(weights - shares * prices[t, ] / value)))
        shares <- weights * value * (1 - 0.002 * turnover[length(turnover)]) / prices[t, ]
      }
      wealth <- c(wealth, sum(shares * prices[t + 1, ]))
    }
    expect_equal(c(result$returns), diff(wealth) / head(wealth, -1), tolerance = 1e-12)
    expect_equal(c(result$turnover), turnover, tolerance = 1e-12)
  }
  expect_output(print(result), "simple returns. Shares are held")
  expect_output(print(tried(returns)), "reset after every row")
  expect_refusal(tried(100 * returns, drift = TRUE), "returns", "per cent")
})

test_that("the bias statistic is realised over forecast volatility", {
  known <- function(variance) function(x) variance * diag(ncol(x))
  x <- withr::with_seed(1, 0.01 * normals(2000, 5))
  result <- backtest(x, list(right = known(1e-4), low = known(2.5e-5)), 100, 100)
  expect_equal(result$summary$bias, c(1, 2), tolerance = 0.05)
  expect_equal(result$windows$forecast[1], sqrt(252 * 1e-4 / 5))
  expect_true(all(c("Wealth", "Forecast (%)") %in% drawn(plot(result))$text))
})

test_that("the default estimators take missing values", {
  x <- replace(returns, seq(7, length(returns), 353), NA)
  kept <- backtest(x, window = 126, hold = 21, na = "keep")$summary
  expect_equal(kept$failed, c(0, 0, 0))
  expect_equal(
    kept$volatility, backtest(returns, window = 126, hold = 21)$summary$volatility, tolerance = 0.1
  )
})

test_that("a holiday with stray quotes joins the next row, and a lost window is reported", {
  result <- tried(with_cells(100, 3:50, NA))
  joined <- with_cells(101, 1:2, (1 + returns[100, 1:2]) * (1 + returns[101, 1:2]) - 1)
  expect_equal(result$returns, tried(joined[-100, ])$returns)
  expect_output(print(result), "nearly blank row added to the next \\(row 100")
  expect_equal(nrow(quietly(tried(with_cells(1:60, 5:50, NA)))$returns), 126)
  expect_caution(result <- tried(with_cells(100, 21:50, NA)), "left_out", "most columns are lost")
  expect_output(print(result), "most columns were lost")
})

test_that("repeated warnings are summed up once", {
  noisy <- function(x) {
    warning("not again")
    cov(x)
  }
  seen <- capture_warnings(result <- tried(returns, noisy))
  expect_length(seen, 1)
  expect_match(seen, "fit \\(simpleWarning\\) in 6 windows.*not again")
  expect_equal(result$warnings$windows, 6)
})
