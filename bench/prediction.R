# The covariance of new rows on real data, beside rivals.

source("bench/common.R")
page("Prediction on real data")
set.seed(2026)

# The score of each held-out row. A rival that fails scores nothing, and is counted.
scores_of <- function(estimator, x) {
  counting(tryCatch(held_out_scores(x, estimator), error = function(error) {
    warning(warningCondition(conditionMessage(error), class = "failure"))
    NA
  }))
}

# From the means of twenty blocks of consecutive rows, so that it holds for a time series too.
block_error <- function(values) standard_error(tapply(values, cut(seq_along(values), 20), mean))

section(
  "Held-out log-likelihood",
  "The mean Gaussian log-density of a held-out cell, over five folds. Higher is better, and",
  "independent variables score -0.5. The lead is that of the predictive fit over the best rival.",
  "**Every set helped to choose a constant.** `bench/data.R` credits their sources."
)
say(
  "The rivals are `poet(x, scale = TRUE)`; Ledoit and Wolf's quadratic-inverse shrinkage (QIS) on",
  "correlations; and probabilistic principal components (PPCA) and maximum-likelihood factor",
  "analysis (FA), each at a cross-validated rank."
)
say(
  "So that each can take it, a set is cut to its *comparable part*: at most 600 columns and the",
  "last 1,000 complete rows, with counts as log shares. Values are clipped at ten interquartile",
  "ranges, and series that span 2020 end before it. So these figures say nothing of crashes or",
  "gross errors."
)
print_table(for_sets(all_sets, function(x, name) {
  x <- comparable_part(x)
  ours <- list(Default = unalce, Predictive = function(train) unalce(train, predictive = TRUE))
  rivals <- list(
    POET = function(train) poet(train, scale = TRUE), QIS = qis_cor,
    PPCA = function(train) cv_factors(ppca_fit, train, is_series(x)),
    FA = function(train) cv_factors(fa_fit, train, is_series(x))
  )
  scores <- lapply(c(ours, rivals), scores_of, x)
  means <- vapply(scores, mean, 0)
  lead <- scores$Predictive - scores[[names(which.max(means[names(rivals)]))]]
  data.frame(
    Set = name, t(round(means, 3)), Lead = with_error(mean(lead), block_error(lead), 3),
    Warnings = take_warnings()
  )
}))
print_skipped()
