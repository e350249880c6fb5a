# Minimum-variance portfolios out of sample on four markets: part of `make accuracy`.

source("bench/common.R")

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
