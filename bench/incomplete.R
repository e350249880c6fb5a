# The criteria on problems drawn at random, most of them with missing values.

source("bench/common.R")
page("Problems with missing values")

found <- counting(sweep_laws(108001:108400))
section(
  "How often each criterion is met",
  "These are 400 problems of `tests/testthat/helper-sweep.R`, whose seeds chose no constant. Each",
  "has 150 to 5,000 rows, 20 to 150 variables and up to eight factors. In `turnover` some pairs of",
  "variables never meet, `forms` gives each row one of three questionnaires, and in `selected` a",
  "value is missing because another is high."
)
say(
  "The table gives the per cent of problems in which no variance is off by a factor of two; the",
  "rank is right; it is right if it is called clear; at most three listed pairs, plus 15%, are",
  "false; each listed correlation is within `0.15 + 8 / sqrt(n)`; no score is beyond 8; the fills",
  "beat the true means; and the predictive fit has under twice the default's Kullback-Leibler",
  "divergence. The last column is the per cent of the true pairs that are listed."
)
per_cent <- function(by) {
  per_cent_by(found[match("variances", names(found)):ncol(found)], by, "Problems", c(
    "Variances", "Rank", "Clear rank", "Few false pairs", "Correlations", "Scores", "Fills",
    "Predictive fit", "Pairs listed"
  ))
}
print_table(rbind(
  per_cent("All"), per_cent(ifelse(found$gaps == "none", "Complete", "Incomplete")),
  per_cent(found$na)[-1, ], per_cent(factor(found$gaps, names(gap_patterns)[-1]))
))
say_warnings()
