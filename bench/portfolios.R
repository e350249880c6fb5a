# Minimum-variance portfolios out of sample on four markets: part of `make accuracy`.

source("bench/common.R")

# Fits to 504 rows and holds for 21. Gives the volatility of the minimum-variance portfolio,
# in per cent over 252 rows, and the mean score.
rolling <- function(x, estimator) {
  windows <- lapply(seq(505, nrow(x) - 20, by = 21), function(start) {
    varies <- apply(x[start - 504:1, ], 2, stats::sd) > 0
    train <- x[start - 504:1, varies]
    test <- x[start + 0:20, varies]
    covariance <- as.matrix(estimator(train))
    weights <- solve(covariance, rep(1, ncol(train)))
    cbind(test %*% weights / sum(weights), row_scores(covariance, train, test))
  })
  all <- do.call(rbind, windows)
  c(volatility = 100 * sqrt(252) * stats::sd(all[, 1]), score = mean(all[, 2]))
}

# Four markets. BDEV.L is left out because its price is frozen for nine months of 2001 and 2002.
markets <- function(shared) {
  prices <- utils::read.csv(file.path(shared, "data", "ftse100_dataset.csv.gz"), row.names = 1)
  ftse <- stats::na.omit(diff(log(as.matrix(prices[names(prices) != "BDEV.L"]))))
  utils::data("stockdata", package = "huge", envir = environment())
  early <- diff(log(get("stockdata")$data))
  for (ratio in c(1.5, 2, 3, 4)) {
    split <- abs(early + log(ratio)) < 0.06
    early[split] <- early[split] + log(ratio)
  }
  list(
    ftse = ftse, sp500_2003 = spread_columns(early, 200),
    sp500_2015 = spread_columns(real_set("sp500_2015", shared), 200),
    crypto_hourly = real_set("crypto_hourly", shared)
  )
}

estimators <- list(risk_model = risk_model, unalce = unalce)
all_markets <- markets(shared)
rivals <- utils::read.csv(file.path(shared, "oracles", "markets.csv"))

ours <- lapply(estimators, function(estimator) {
  figures <- vapply(all_markets, function(x) counting(rolling(x, estimator)), c(0, 0))
  list(figures = figures, warnings = take_warnings())
})

for (measure in c("volatility", "score")) {
  theirs <- rivals[rivals$measure == measure, ]
  theirs <- theirs[match(names(all_markets), theirs$market), ]
  table <- rbind(
    t(sapply(ours, function(result) result$figures[match(measure, c("volatility", "score")), ])),
    t(theirs[c("poet", "qis", "lw_market", "rcnl", "ewa_cv")])
  )
  if (measure == "volatility") {
    table <- cbind(table, "Geometric mean" = exp(rowMeans(log(table))))
  }
  cat("\n", measure, "\n", sep = "")
  digits <- if (measure == "score") 3 else 2
  print_table(data.frame(Estimator = rownames(table), round(table, digits), check.names = FALSE))
}
cat(paste0("Warnings of ", names(ours), ": ", sapply(ours, `[[`, "warnings"), "\n"), sep = "")
