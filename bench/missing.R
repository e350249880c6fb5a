# Real data with values hidden, beside the same data complete.

source("bench/common.R")
page("Fills of real data")
set.seed(2026)

# Stock and Watson's EM, whose fills of standardised data are those of its principal components.
# Gives the filled data at each of the rising `ranks`, each started from the one before.
pca_em <- function(x, ranks, steps = 40) {
  z <- scale(x)
  hidden <- is.na(z)
  at_rank <- function(filled, rank) {
    axes <- svd(filled, 0, rank)$v
    for (step in seq_len(steps)) {
      centred <- scale(filled, scale = FALSE)
      axes <- qr.Q(qr(crossprod(centred, centred %*% axes)))
      filled[hidden] <- (filled - centred + tcrossprod(centred %*% axes, axes))[hidden]
    }
    filled
  }
  lapply(Reduce(at_rank, ranks, replace(z, hidden, 0), accumulate = TRUE)[-1], function(filled) {
    t(t(filled) * attr(z, "scaled:scale") + attr(z, "scaled:center"))
  })
}

# The largest ratio of a variance to the complete data's, and the errors of three kinds of fills.
with_hidden <- function(pattern, complete) {
  x <- with_pattern(complete, pattern)
  fit <- unalce(x, na = "impute", scale = TRUE)
  variances <- apply(complete, 2, stats::var)
  error <- function(filled) sqrt(mean(t(t((filled - complete)^2) / variances)[is.na(x)]))
  means <- matrix(colMeans(x, na.rm = TRUE), nrow(x), ncol(x), byrow = TRUE)
  # The rival gets its best rank, judged by the hidden values themselves.
  ranks <- unique(round(1.5^(0:10)))
  rival <- min(sapply(pca_em(x, ranks[ranks <= min(2 * fit$rank + 2, ncol(x) / 2)]), error))
  c(max(diag(cov_total(fit)) / variances), error(fill_missing(fit)), rival, error(means))
}

patterns <- c("Late starts" = "late_starts", Dropouts = "dropouts", "Three forms" = "forms")
section(
  "The error of the fills",
  "Values are hidden in the comparable part of each set, which `prediction.md` defines. A cell has",
  "the root mean square error, in standard deviations, of `fill_missing()`, of EM on principal",
  "components at the rank that does best on the hidden values, and of column means. The variance",
  "is the largest ratio of a fitted variance to that of the complete data. All sets helped to",
  "choose constants."
)
print_table(for_sets(c(real_sets, further_sets), function(x, name) {
  found <- counting(sapply(patterns, with_hidden, comparable_part(x)))
  errors <- apply(found[-1, ], 2, function(each) paste(signif(each, 2), collapse = " / "))
  largest <- round(max(found[1, ]), 2)
  data.frame(
    Set = name, t(errors), Variance = largest, Warnings = take_warnings(), check.names = FALSE
  )
}))
print_skipped()
