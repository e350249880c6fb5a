# Real data with values hidden, beside the same data complete: part of `make accuracy`.

source("bench/common.R")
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

patterns <- c("late_starts", "dropouts", "forms")
cat("\nThe error of the fills (ours / PCA-EM / means), and the largest ratio of variances\n")
print_table(for_sets(c(real_sets, further_sets), function(x, name) {
  found <- counting(sapply(patterns, with_hidden, comparable_part(x)))
  errors <- apply(found[-1, ], 2, function(each) paste(signif(each, 2), collapse = " / "))
  largest <- round(max(found[1, ]), 2)
  data.frame(Set = name, t(errors), Variance = largest, Warnings = take_warnings())
}))

cat("\nThe largest ratio of variances on nearly singular sets as they are\n")
print_table(for_sets(c("nir_soil", "tecator", "usd_yields"), function(x, name) {
  complete <- stats::na.omit(x)
  ratio <- function(pattern) {
    fit <- unalce(with_pattern(complete, pattern), na = "impute")
    max(diag(cov_total(fit)) / apply(complete, 2, stats::var))
  }
  data.frame(Set = name, t(round(counting(sapply(patterns, ratio)), 3)), Warnings = take_warnings())
}))
print_skipped()
