# The scores of new rows are smaller than those of the fitted ones; see ?factor_scores.

# Conventional. Scores below this share of their size get a warning.
notable_shrinkage <- 0.8

# Numerical. With so many rows for each variable, scores shrink by under 1%.
ample_rows <- 100

# The core's `rescaling` and `widening`, which multiply a column of scores.
score_shrinkage <- function(fit, method, control) {
  if (is_risk_model(fit)) {
    abort(
      "argument", "A risk model's factors are those of a forecast, whose scores have no standard ",
      "errors and cannot be rescaled.\nUse `unalce()`."
    )
  }
  if (includes_covariates(fit)) {
    abort_included("cannot be rescaled, and have no standard errors")
  }
  if (fit$rank == 0 || isTRUE(distinct_rows(fit) >= ample_rows * fit$p)) {
    return(list(rescaling = diag(fit$rank), widening = diag(fit$rank), without_gap = 0))
  }
  if (!has_data(fit)) {
    abort(
      "needs_data",
      "`rescale` and `se.fit` need the eigenvalues of the data, which this fit lacks.",
      "\nFit `x`."
    )
  }
  call_core(core_shrinkage, fit$model, fitted_input(fit), list(method = method), control = control)
}

# About the share of its size that the weakest factor keeps, if the noise is white.
kept_size <- function(fit) {
  noise <- pmax(residual_variances(fit), least_uniqueness * total_variances(fit))
  information <- crossprod(latent_model(fit)$loadings / sqrt(noise))
  weakest <- if (length(information) > 0) min(eigen(information, TRUE, TRUE)$values) else Inf
  max(0, 1 - fit$p / (distinct_rows(fit) * (weakest + 1)))
}

# A row that is counted many times still has its noise only once.
distinct_rows <- function(fit) {
  if (has_counts(fit)) effective_rows(fit$weights) - count_covariates(fit) else residual_rows(fit)
}

is_shrunk <- function(fit) {
  !is_risk_model(fit) && !includes_covariates(fit) && isTRUE(kept_size(fit) < notable_shrinkage)
}

warn_shrunk <- function(fit) {
  warn(
    "shrunk_scores", "With so many variables for each row, new rows have smaller scores than the ",
    "fitted ones: about ", percent(round(kept_size(fit), 2)), " for the weakest factor.\n",
    "Use `rescale = TRUE` to undo that, or `rescale = FALSE` to keep the plain formula."
  )
}

warn_unequal_weights <- function(fit) {
  if (length(unique(fit$weights)) > 1 && is_shrunk(fit)) {
    warn(
      "shrunk_scores", "With so many variables for each row, a fitted row's scores grow with its ",
      "weight, so the rows have no common scale and their intervals are too narrow.\n",
      "For scores, fit without `weights`."
    )
  }
}

warn_without_gap <- function(count) {
  if (count > 0) {
    warn(
      "no_eigengap", "The last ", count_of(count, "factor"), " cannot be rescaled, for want of an ",
      "eigengap above the noise.\nDo not rely on those scores of new rows, or use a lower `rank`."
    )
  }
}

# Those of the fit's data that `na` or a weight of zero left out.
unfitted_rows <- function(fit) {
  if (has_data(fit) && !is.null(fit$rows)) {
    setdiff(seq_len(nrow(fit$data$values)), c(fit$rows, fit[["design"]]$exact))
  }
}

# Whether each row of `values` differs from all that were fitted. A few columns nearly always tell.
is_new <- function(values, fit) {
  new <- seq_len(nrow(values))
  old <- if (has_data(fit)) fit$rows %||% seq_len(nrow(fit$data$values))
  for (columns in list(some_columns(values), seq_len(fit$p))) {
    if (length(new) > 0 && length(old) > 0) {
      units <- sqrt(abs(total_variances(fit)[columns]))
      ours <- fingerprints(values[new, columns, drop = FALSE], units)
      theirs <- fingerprints(fit$data$values[old, columns, drop = FALSE], units)
      new <- new[ours %in% theirs]
      old <- old[theirs %in% ours]
    }
  }
  length(old) == 0 | !seq_len(nrow(values)) %in% new
}

# Numerical. So many columns stand for all in a quick look at some rows.
columns_looked_at <- 32

some_columns <- function(values) {
  unique(round(seq(1, ncol(values), length.out = columns_looked_at)))
}

# A number for each row, which equal rows share.
fingerprints <- function(values, units) {
  signif(Matrix::colSums(Matrix::t(values) * (cos(seq_along(units)) / units), na.rm = TRUE), 12)
}
