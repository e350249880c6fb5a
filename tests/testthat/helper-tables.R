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

# Eighteen items on three factors that correlate at 0.5, and the same as answers from 1 to 5.
item_pattern <- kronecker(diag(3), matrix(c(0.8, 0.7, 0.7, 0.6, 0.6, 0.5)))
rownames(item_pattern) <- paste0("q", 1:18)
items <- function(n = 600, seed = 1) {
  correlations <- item_pattern %*% (diag(0.5, 3) + 0.5) %*% t(item_pattern)
  diag(correlations) <- 1
  withr::with_seed(seed, matrix(stats::rnorm(n * 18), n)) %*% chol(correlations)
}
likert <- as.data.frame(apply(items(), 2, findInterval, c(-1.3, -0.5, 0.3, 1.1)) + 1)
likert_words <- c("Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree")
as_ordered <- function(table, ...) as.data.frame(lapply(table, ordered, ...))
in_words <- function(table) as.data.frame(lapply(table, function(answer) likert_words[answer]))
