# Missing values in an estimator's input: which the core fills by EM, and what the user is told.

# Tuned. A history is short below this share of the rows that a well-observed variable has, which is
# one at this quantile. Its pairwise covariances would bend the fit of all the others.
short_share <- 0.25
well_observed <- 0.75

# The positions of the columns with short histories, or NULL. A warning names the `wanted` ones.
short_histories <- function(counts, names, wanted) {
  usual <- stats::quantile(counts[counts > 0], well_observed, names = FALSE, type = 1)
  short <- counts < short_share * usual
  flag_columns(
    warn, "short_history", short & wanted, names, "Some variables are observed on few rows",
    "Their loadings and variances are shrunk towards those of the others."
  )
  if (any(short)) which(short)
}

# Warns of pairs of these `columns` whose covariance the data cannot show.
warn_no_overlap <- function(values, columns, names, na, control) {
  options <- list(columns = columns, most = 100)
  pairs <- call_core(core_never_together, values, options, control = control)
  if (length(pairs) > 0) {
    labels <- matrix(column_labels(names, pairs), 2)
    warn(
      "no_overlap", "Some variables share fewer than two rows, so their covariance ",
      if (na == "impute") "comes from the factors alone: " else "was taken as 0: ",
      enumerate(paste(labels[1, ], "with", labels[2, ]), 5), ".\n",
      if (na == "impute") "It is unknown unless other variables overlap with both." else
        "Use `na = \"impute\"`, or drop one of each pair."
    )
  }
}

# What the core needs to fill the missing values of `p` columns. Those that it leaves are pairwise.
filling <- function(missing, p, scale, least_rank) {
  list(
    filled = if (identical(missing$na, "impute")) seq_len(p) else missing$short,
    least_rank = least_rank, same_units = !scale
  )
}

warn_unconverged_em <- function(imputation) {
  if (isFALSE(imputation$converged)) {
    warn(
      "convergence", "The EM algorithm for the missing values stopped without converging.\n",
      "Raise `max_iter` in `unalce_control()`, or drop the variables with most missing values."
    )
  }
}
