# Input that can be fitted, but is probably not what was meant.

# Tuned. From this many rows, a median lag-one autocorrelation above this suggests prices or other
# levels. Returns and growth rates seldom reach it.
levels_rows <- 20
levels_autocorrelation <- 0.8

looks_like_levels <- function(values, survey) {
  nrow(values) >= levels_rows &&
    isTRUE(stats::median(survey$persistence, na.rm = TRUE) > levels_autocorrelation)
}

warn_suspect_data <- function(values, survey, data, rows) {
  if (looks_like_covariance(values)) {
    warn(
      "covariance_as_data", "`x` is square and symmetric, but is being treated as data.\n",
      "If it is a covariance matrix, pass it as `covmat`, with `n.obs`."
    )
  } else if (looks_like_levels(values, survey)) {
    warn(
      "levels",
      "Most columns of `x` drift or trend from row to row, which makes spurious factors.\n",
      "If the rows are a time series, fit its changes: `diff(x)`, or `diff(log(x))` ",
      "for growth rates."
    )
  }
  warn_duplicates(survey$copy_of * !survey$constant, data$names)
  warn_suspect_values(values, survey, data, rows)
  warn_counter(values, data$names)
}

warn_counter <- function(values, names) {
  if (nrow(values) >= 10 && isTRUE(values[2, 1] - values[1, 1] == 1) && counts_rows(values[, 1])) {
    flag_columns(
      warn, "counter", TRUE, names, "A column that counts the rows is fitted as a variable",
      "Drop it, or name it `id`, unless it is data."
    )
  }
}

looks_like_covariance <- function(values) {
  corner <- seq_len(min(nrow(values), 50))
  nrow(values) == ncol(values) && isSymmetric(unname(as.matrix(values[corner, corner])))
}

warn_duplicates <- function(copy_of, names) {
  copies <- which(copy_of > 0)
  flag_columns(
    warn, "duplicates", copies, names, "`x` has columns that are exact copies",
    "The fit counts each of them. Drop the copies unless that is meant.",
    paste(" =", column_labels(names, copy_of[copies]))
  )
}

# Tuned. Beyond these multiples of the median variance, one `rho` cannot serve all pairs.
variance_ratios <- c(1e-3, 100)

unequal_variances <- function(variances) {
  ratio <- variances / stats::median(variances)
  ratio < variance_ratios[1] | ratio > variance_ratios[2]
}

warn_unequal_variances <- function(odd, variances, names) {
  # Naming the largest first puts the variables that do the harm in the message.
  flag_columns(
    warn, "unequal_variances", intersect(order(-variances), which(odd)), names,
    "The variances are very unequal, which can hide factors. Far from the median are",
    "Use `scale = TRUE` to fit the correlation matrix, or drop columns that are not data."
  )
}
