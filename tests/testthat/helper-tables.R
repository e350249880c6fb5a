days <- as.Date("2021-01-01") + 0:251
dated <- data.frame(date = days, us_stocks$returns, check.names = FALSE)

with_cells <- function(rows, columns, value, values = us_stocks$returns) {
  values[rows, columns] <- value
  values
}

tried <- function(x, estimator = stats::cov, ...) {
  backtest(x, list(fit = estimator), 126, 21, ...)
}

# Dates with English month names, in any locale.
spelt <- function(dates, pattern) {
  withr::with_locale(c(LC_TIME = "C"), format(dates, pattern))
}
