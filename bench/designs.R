# The estimates against the truth, on models drawn at random: part of `make accuracy`. These seeds
# chose no constant.

source("bench/common.R")

found <- counting(design_laws(20001:20400, function(case) {
  over <- function(estimate) divergence(estimate, case$covariance) / case$limit
  rivals <- list(POET = over(poet(case$x, rank = case$rank)), QIS = over(qis_cor(case$x)))
  cbind(estimate_laws(case), over = rivals)
}))
divergences <- startsWith(names(found), "over.")
per_cent <- function(by) {
  parts <- split(found[!divergences][-(1:6)], by)
  shares <- round(100 * t(sapply(parts, colMeans, na.rm = TRUE)), 1)
  data.frame(Models = names(parts), Count = sapply(parts, nrow), shares)
}

cat("\nPer cent of the models in which each law holds\n")
print_table(rbind(
  per_cent("All"), per_cent(found$shape), per_cent(factor(found$units, names(unit_spreads))),
  per_cent(factor(found$n, labels = paste(sort(unique(found$n)), "rows")))
))
cat("\nThe median divergence over its limit\n")
print(round(sapply(found[divergences], stats::median), 2))
cat("Warnings:", take_warnings(), "\n")

cat("\nPer cent of 50 spectra with a wide eigengap, or none, in which the rank is right\n")
print(100 * withr::with_seed(20001, counting(gap_recovery(50))))
cat("Warnings:", take_warnings(), "\n")
