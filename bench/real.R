# The default on real data sets, beside the classical criteria and rivals: part of `make accuracy`.

source("bench/common.R")

cat("\nThe whole of each set, with pairwise covariances where it has gaps\n")
print_table(do.call(rbind, lapply(real_sets, function(name) {
  x <- real_set(name, shared)
  fit <- counting(unalce(x, na = "pairwise"))
  warnings <- take_warnings()
  criteria <- counting(estimate_rank(x, min(40, min(dim(x)) %/% 3), na = "pairwise"))
  take_warnings()
  data.frame(
    Set = name, n = fit$n, p = fit$p, unalce = fit$rank, t(criteria[c("ic2", "er", "ed")]),
    Heywood = length(fit$repair$floored), "S kept (%)" = round(100 * fit$repair$kept),
    Warnings = warnings, check.names = FALSE
  )
})))

cat("\nHeld-out log-likelihood of a cell; higher is better\n")
rivals <- utils::read.csv(file.path(shared, "oracles", "held_out.csv"), row.names = "set")
rivals <- rivals[c("poet_scaled", "corpcor", "qis", "ml_factors", "factor_glasso")]
ours <- list(default = unalce, predictive = function(x) unalce(x, predictive = TRUE))
print_table(do.call(rbind, lapply(real_sets, function(name) {
  x <- comparable_part(real_set(name, shared))
  scores <- vapply(ours, function(estimator) counting(held_out(x, estimator)), 0)
  data.frame(Set = name, t(round(scores, 3)), rivals[name, ], Warnings = take_warnings())
})))
