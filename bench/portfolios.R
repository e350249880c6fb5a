# Portfolios and risk forecasts out of sample.
# DCC-NL is slow, so it gets as many evenly spaced windows as UNALCE_DCC_SECONDS allow in each
# market.

source("bench/common.R")

page("Portfolios on real markets")

dcc_seconds <- as.numeric(Sys.getenv("UNALCE_DCC_SECONDS", "10"))

market <- function(set, columns = Inf, window = 504, hold = 21) {
  list(set = set, columns = columns, window = window, hold = hold)
}
markets <- list(
  ftse = market("ftse"), sp500_2003 = market("sp500_2003", 200),
  crypto_hourly = market("crypto_hourly"),
  sp500_2015 = market("sp500_2015", 200),
  sp500_all = market("sp500_2015"), multi_asset = market("multi_asset"),
  nasdaq_weekly = market("nasdaq_weekly", 100, 156, 4)
)

# For each row that is held: the return of three portfolios, that over its forecast, and the score.
try_window <- function(start, x, market, estimator) {
  varies <- apply(x[start - market$window:1, ], 2, stats::sd) > 0
  train <- x[start - market$window:1, varies]
  test <- x[start + seq_len(market$hold) - 1, varies]
  fit <- estimator(train)
  weights <- cbind(min_variance(fit), min_variance(fit, lower = 0), 1 / ncol(train))
  forecast <- sqrt(colSums(weights * (as.matrix(fit) %*% weights)))
  returns <- test %*% weights
  cbind(returns, t(t(returns) / forecast), row_scores(fit, train, test))
}

# The ratio of two volatilities, with its standard error from the windows' mean squares.
volatility_ratio <- function(ours, theirs, column) {
  squares <- lapply(list(ours, theirs), sapply, function(rows) mean(rows[, column]^2))
  ratio <- sqrt(mean(squares[[1]]) / mean(squares[[2]]))
  shares <- lapply(squares, function(values) values / mean(values))
  with_error(ratio, ratio * standard_error(shares[[1]] - shares[[2]]) / 2, 3)
}

# So that a crash cannot decide the bias statistic, no ratio counts as more than four.
bias <- function(column, windows) {
  squares <- sapply(windows, function(rows) mean(pmin(rows[, column]^2, 16)))
  with_error(sqrt(mean(squares)), standard_error(squares) / sqrt(mean(squares)) / 2, 2)
}

describe <- function(name, estimator, windows, ours, warnings) {
  all <- do.call(rbind, windows)
  volatility <- 100 * sqrt(252) * apply(all[, 1:2], 2, stats::sd)
  against <- function(column) if (is.null(ours)) "" else volatility_ratio(ours, windows, column)
  data.frame(
    Market = name, Estimator = estimator, Windows = length(windows),
    Volatility = sprintf("%.2f", volatility[1]), `Ours over it` = against(1),
    `Long only` = sprintf("%.2f", volatility[2]), `Ours over that` = against(2),
    Score = sprintf("%.3f", mean(all[, 7])),
    t(stats::setNames(sapply(4:6, bias, windows), paste("Bias,", c("free", "long", "equal")))),
    Warnings = warnings, check.names = FALSE
  )
}

compare <- function(name, market) {
  for_sets(market$set, function(x, set) {
    x <- spread_columns(x, market$columns)
    starts <- seq(market$window + 1, nrow(x) - market$hold + 1, by = market$hold)
    run <- function(estimator, at) counting(lapply(starts[at], try_window, x, market, estimator))
    ours <- run(risk_model, TRUE)
    rows <- describe(name, "risk_model", ours, NULL, take_warnings())
    dcc <- function(rows) dcc_nl(rows, market$hold)
    count <- min(length(starts), max(3, dcc_seconds %/% seconds(function() run(dcc, 1))))
    some <- round(seq(1, length(starts), length.out = count))
    rbind(
      rows, describe("", "QIS", run(qis_cor, TRUE), ours, take_warnings()),
      describe("", "DCC-NL", run(dcc, some), ours[some], take_warnings())
    )
  })
}

section(
  "Minimum-variance portfolios",
  "Each is fitted to 504 rows and held for 21; for weekly data, 156 and 4. Volatility is out of",
  "sample, in per cent over 252 rows, with short positions and then long only. Ours is also",
  "divided by each rival's, on the same windows. The score is the log-density of a held-out cell.",
  "The bias statistic is the root mean square of returns over their forecast volatility, each",
  "clipped at 4, and should be 1. **Every market helped to choose a constant.** `bench/data.R`",
  "credits their sources."
)
say(
  "QIS is Ledoit and Wolf's quadratic-inverse shrinkage. DCC-NL is Engle, Ledoit and Wolf's",
  "dynamic conditional correlation model with nonlinear shrinkage, which is slow and so gets few",
  "windows."
)
print_table(do.call(rbind, Map(compare, names(markets), markets)))
print_skipped()
