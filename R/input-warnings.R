# Input that can be fitted, but is probably not what was meant.

# Tuned. From this many rows, a median lag-one autocorrelation above this suggests prices or other
# levels. Returns and growth rates seldom reach it.
levels_rows <- 20
levels_autocorrelation <- 0.8

looks_like_levels <- function(values, survey) {
  nrow(values) >= levels_rows &&
    isTRUE(stats::median(survey$persistence, na.rm = TRUE) > levels_autocorrelation)
}

warn_suspect_data <- function(values, survey, data, rows, control) {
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
  varying <- list(columns = which(!survey$constant & survey$copy_of == 0))
  combinations <- within_memory(call_core(core_combinations, values, varying, control = control))
  warn_duplicates(survey$copy_of * !survey$constant, combinations, data$names)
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

# `copy_of` gives for each column an earlier one of which it is a linear function, or zero.
warn_duplicates <- function(copy_of, combinations, names) {
  copies <- which(copy_of > 0)
  others <- setdiff(combinations, copies)
  flag_columns(
    warn, "duplicates", c(copies, others), names,
    paste0("`x` has columns that are exact ", if (length(others) > 0) "combinations" else "copies"),
    "The fit counts each of them. Drop copies, totals and other units, unless that is meant.",
    c(sprintf(" = %s", column_labels(names, copy_of[copies])), rep("", length(others)))
  )
}
