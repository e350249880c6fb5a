# The default on real data sets, beside the classical criteria and rivals: part of `make accuracy`.

source("bench/common.R")
set.seed(2026)

sets <- c("leukaemia", "sonar", "gasoline", "musk", real_sets, further_sets)

cat("\nRanks on the whole of each set, and false pairs on shuffled residuals and on twins\n")
print_table(for_sets(sets, function(x, name) {
  fit <- counting(unalce(x, na = "impute"))
  part <- comparable_part(x)
  criteria <- counting(estimate_rank(x, min(40, min(dim(x)) %/% 3), na = "impute"))
  false <- counting(replicate(20, nrow(residual_pairs(unalce(without_pairs(part, 3))))))
  small <- counting(unalce(spread_columns(x, 600), na = "impute"))
  twins <- round(100 * rowMeans(counting(replicate(10, rates_on_twin(small)))), 1)
  data.frame(
    Set = name, n = fit$n, p = fit$p, unalce = fit$rank, t(criteria[c("ic2", "er", "ed")]),
    "Any false pair (%)" = 100 * mean(false > 0), "Twin, false (%)" = twins[1],
    "Twin, found (%)" = twins[2], Warnings = take_warnings(), check.names = FALSE
  )
}))

cat("\nRanks on 50 subsamples of each size, and the pairs of them with two ranks called clear\n")
print_table(for_sets(c("dospert", "bfi", "ff100"), function(x, name) {
  x <- stats::na.omit(x)
  do.call(rbind, lapply(pmin(c(300, 1000), nrow(x) - 100), function(n) {
    fits <- counting(replicate(50, unalce(x[sort(sample(nrow(x), n)), ]), simplify = FALSE))
    ranks <- sapply(fits, `[[`, "rank")
    clear <- ranks[sapply(fits, function(fit) counting(summary(fit))$clarity$clear)]
    data.frame(
      Set = name, Rows = n, Ranks = paste(range(ranks), collapse = " to "),
      "Three or more (%)" = 100 * mean(ranks >= 3), "Clear (%)" = 2 * length(clear),
      "Both clear, and differ (%)" = round(100 * sum(outer(clear, clear, "<")) / choose(50, 2), 1),
      Warnings = take_warnings(), check.names = FALSE
    )
  }))
}))

# The score of each held-out row. A rival that fails scores nothing, and is counted.
scores_of <- function(estimator, x) {
  counting(tryCatch(held_out_scores(x, estimator), error = function(error) {
    warning(warningCondition(conditionMessage(error), class = "failure"))
    NA
  }))
}

# From the means of twenty blocks of consecutive rows, so that it holds for a time series too.
block_error <- function(values) standard_error(tapply(values, cut(seq_along(values), 20), mean))

cat("\nHeld-out log-likelihood of a cell; higher is better\n")
print_table(for_sets(sets, function(x, name) {
  x <- comparable_part(x)
  ours <- list(default = unalce, predictive = function(train) unalce(train, predictive = TRUE))
  rivals <- list(
    POET = function(train) poet(train, scale = TRUE), QIS = qis_cor,
    PPCA = function(train) cv_factors(ppca_fit, train, is_series(x)),
    FA = function(train) cv_factors(fa_fit, train, is_series(x))
  )
  scores <- lapply(c(ours, rivals), scores_of, x)
  means <- vapply(scores, mean, 0)
  lead <- scores$predictive - scores[[names(which.max(means[names(rivals)]))]]
  data.frame(
    Set = name, t(round(means, 3)), Lead = with_error(mean(lead), block_error(lead), 3),
    Warnings = take_warnings()
  )
}))
print_skipped()
