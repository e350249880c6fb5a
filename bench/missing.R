# Real data with values hidden, beside the same data complete: part of `make accuracy`.

source("bench/common.R")
set.seed(2026)

# Stock and Watson's EM: the fills of standardised data are those of its `rank` principal components.
pca_em <- function(x, rank, steps = 50) {
  z <- scale(x)
  hidden <- is.na(z)
  filled <- replace(z, hidden, 0)
  axes <- if (rank > 0) svd(filled, 0, rank)$v else matrix(0, ncol(x))
  for (step in seq_len(steps)) {
    centred <- scale(filled, scale = FALSE)
    axes <- qr.Q(qr(crossprod(centred, centred %*% axes)))
    filled[hidden] <- (filled - centred + tcrossprod(centred %*% axes, axes))[hidden]
  }
  t(t(filled) * attr(z, "scaled:scale") + attr(z, "scaled:center"))
}

# The largest ratio of a variance to the complete data's, and the errors of three kinds of fills.
with_hidden <- function(pattern, complete) {
  x <- with_pattern(complete, pattern)
  fit <- unalce(x, na = "impute", scale = TRUE)
  variances <- apply(complete, 2, stats::var)
  error <- function(filled) sqrt(mean(t(t((filled - complete)^2) / variances)[is.na(x)]))
  means <- matrix(colMeans(x, na.rm = TRUE), nrow(x), ncol(x), byrow = TRUE)
  # The rival gets its best of three ranks, judged by the hidden values themselves.
  rival <- min(sapply(ceiling(max(fit$rank, 1) * c(0.5, 1, 2)), \(rank) error(pca_em(x, rank))))
  c(max(diag(cov_total(fit)) / variances), error(fill_missing(fit)), rival, error(means))
}

patterns <- c("late_starts", "dropouts", "forms")
cat("\nThe error of the fills (ours / PCA-EM / means), and the largest ratio of variances\n")
print_table(for_sets(c(real_sets, further_sets), function(x, name) {
  found <- counting(sapply(patterns, with_hidden, comparable_part(x)))
  errors <- apply(found[-1, ], 2, function(each) paste(signif(each, 2), collapse = " / "))
  data.frame(Set = name, t(errors), Variance = round(max(found[1, ]), 2), Warnings = take_warnings())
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
