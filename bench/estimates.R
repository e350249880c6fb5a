# The estimates against the truth, on models drawn at random.

source("bench/common.R")
page("Estimates on models drawn at random")

found <- counting(design_laws(120001:120400, function(case) {
  over <- function(estimate) divergence(estimate, case$covariance) / case$limit
  rivals <- list(POET = over(poet(case$x, rank = case$rank)), QIS = over(qis_cor(case$x)))
  cbind(estimate_laws(case), over = rivals)
}))
divergences <- startsWith(names(found), "over.")
section(
  "Accuracy",
  "These are 400 models of `tests/testthat/helper-designs.R`, whose seeds chose no constant.",
  "Accuracy is the Kullback-Leibler divergence from the true covariance. We divide it by the value",
  "that maximum likelihood can expect if it knows the rank and the pairs, so 1 is best, and report",
  "the median. QIS is Ledoit and Wolf's quadratic-inverse shrinkage, on correlations."
)
medians <- round(sapply(found[divergences], stats::median), 2)
names(medians) <- c("Default", "Refit", "Predictive", "POET", "QIS")
print_values(medians, "Estimator", "Accuracy")

section(
  "How often each criterion is met",
  "In per cent, by the shape of the loadings, the spread of the units and the rows. Let `e` be",
  "`1 / sqrt(n)`. At the true rank, the default's communalities must be within `0.03 + 3.5 e`, its",
  "residual correlations within `0.05 + 10 e`, and the refit's communalities within `4 e`. The",
  "accuracy must be under 15 for the default, and 3 for the other two. At most two listed pairs,",
  "plus 15%, may be false, and 90% of those beyond `7 e` must be listed."
)
per_cent <- function(by) {
  per_cent_by(found[!divergences][-(1:6)], by, "Models", c(
    "Rank", "Communalities", "Correlations", "Accuracy", "Refit's communalities",
    "Refit's accuracy", "Predictive accuracy", "Few false pairs", "Pairs found"
  ))
}
print_table(rbind(
  per_cent("All"), per_cent(found$shape), per_cent(factor(found$units, names(unit_spreads))),
  per_cent(factor(found$n, labels = paste(sort(unique(found$n)), "rows")))
))
say_warnings()

section("Spectra with a wide eigengap, or none", "The per cent of 50 draws with the right rank.")
right <- 100 * withr::with_seed(120001, counting(gap_recovery(50)))
names(right) <- c(
  "Replicated conditions", "Many factors", "Most cells missing", "Few rows of noise"
)
print_values(right, "Data", "Right rank")
say_warnings()
