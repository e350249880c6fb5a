# The default on real data sets, beside the classical criteria and rivals: part of `make accuracy`.

source("bench/common.R")
set.seed(2026)

# The first four chose no constant.
set_aside <- c("leukaemia", "sonar", "gasoline", "musk")
sets <- c(set_aside, real_sets, further_sets)
label <- function(name) paste0(name, if (name %in% set_aside) " (set aside)")

cat("\nRanks on the whole of each set, and false pairs once the residuals are shuffled\n")
print_table(for_sets(sets, function(x, name) {
  fit <- counting(unalce(x, na = "pairwise"))
  part <- comparable_part(x)
  criteria <- counting(estimate_rank(x, min(40, min(dim(x)) %/% 3), na = "pairwise"))
  false <- counting(replicate(20, nrow(residual_pairs(unalce(without_pairs(part, 3))))))
  data.frame(
    Set = label(name), n = fit$n, p = fit$p, unalce = fit$rank, t(criteria[c("ic2", "er", "ed")]),
    "Any false pair (%)" = 100 * mean(false > 0), Warnings = take_warnings(), check.names = FALSE
  )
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
    Set = label(name), t(round(means, 3)), Lead = with_error(mean(lead), block_error(lead), 3),
    Warnings = take_warnings()
  )
}))
print_skipped()
