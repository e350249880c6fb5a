# The laws on problems drawn at random: part of `make accuracy`. These seeds chose no constant.

source("bench/common.R")

found <- counting(sweep_laws(8001:8400))
per_cent <- function(by) {
  parts <- split(found[match("variances", names(found)):ncol(found)], by)
  shares <- round(100 * t(sapply(parts, colMeans, na.rm = TRUE)), 1)
  data.frame(Problems = names(parts), Count = sapply(parts, nrow), shares)
}

cat("\nPer cent of the problems in which each law holds, and of the true pairs that are found\n")
options(knitr.kable.NA = "")
print_table(rbind(
  per_cent("All"), per_cent(ifelse(found$gaps == "none", "Complete", "Incomplete")),
  per_cent(found$na)[-1, ], per_cent(factor(found$gaps, names(gap_patterns)[-1]))
))
cat("Ranks called clear:", sum(!is.na(found$clear)), "\nWarnings:", take_warnings(), "\n")
