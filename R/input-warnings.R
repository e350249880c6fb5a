# Input that can be fitted, but is probably not what was meant.

# What takes its data `as_assets` has neither `na = "impute"` nor `robust`.
warn_suspect_data <- function(values, survey, data, rows, control, as_assets) {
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
  warn_suspect_values(values, survey, data, rows, as_assets)
  warn_counter(values, data$names)
}

looks_like_covariance <- function(values) {
  corner <- seq_len(min(nrow(values), 50))
  nrow(values) == ncol(values) && isSymmetric(unname(as.matrix(values[corner, corner])))
}

# Tuned. From this many rows, a median lag-one autocorrelation above this suggests prices or other
# levels. Returns and growth rates seldom reach it.
levels_rows <- 20
levels_autocorrelation <- 0.8

looks_like_levels <- function(values, survey) {
  nrow(values) >= levels_rows &&
    isTRUE(stats::median(survey$persistence, na.rm = TRUE) > levels_autocorrelation)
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

# Cells that are probably not measurements: codes, stuck values and gross errors.
warn_suspect_values <- function(values, survey, data, rows, as_assets) {
  coded <- warn_missing_codes(survey, data$names)
  to_missing <- paste0("set them to NA", if (!as_assets) " and use `na = \"impute\"`")
  warn_frozen(
    values, survey, data, rows, paste0("Drop the column, or find those rows and ", to_missing, ".")
  )
  survey$extreme_size[coded] <- 0
  if_real <- if (as_assets) "A risk model believes any that stay." else "If not, see `robust`."
  warn_outliers(survey, data, rows, paste0("If these are errors, ", to_missing, ". ", if_real))
}

# Tuned. How far a code lies from the other values, in multiples of their range: a negative whole
# number among positive ones, a value such as 999, and any other.
code_distance <- c(negative = 0.25, nines = 0.5, other = 3)

# A code is a repeated value far from all the others. One that is spelt like a code need not be
# as far. Returns the columns that have one.
warn_missing_codes <- function(survey, names) {
  value <- survey$extreme
  distance <- pmax(survey$rest_low - value, value - survey$rest_high)
  apart <- distance / (survey$rest_high - survey$rest_low)
  suspect <- which(survey$extreme_count > 1 & is.finite(apart) & apart >= min(code_distance))
  value <- value[suspect]
  low <- survey$rest_low[suspect]
  nines <- grepl("^-?(9[9.]*[789]|8{2,}|7{2,})$|^-9$", value) | (value == 9 & low >= 1)
  negative <- value < 0 & value == round(value) & low >= 1
  # In counts, which start at zero, the largest are often far from the rest.
  far <- apart[suspect] > code_distance[["other"]] & low != 0
  suspect <- suspect[negative | far | (nines & apart[suspect] >= code_distance[["nines"]])]
  flag_columns(
    warn, "missing_code", suspect, names,
    "A repeated value far from all others looks like a code for missing, in",
    "If so, set it to NA, as with `na.strings` in ?read.csv.",
    sprintf(" (%s, %d times)", survey$extreme[suspect], survey$extreme_count[suspect]),
    values = survey$extreme[suspect]
  )
  suspect
}

# Conventional. Three weeks of trading days.
frozen_rows <- 15

# Tuned. A column whose other values repeat this often is discrete, not frozen.
discrete_repeats <- 0.15

# A frozen price repeats one value for weeks. Answers and counts repeat too, but all their values
# do, or else it is their least or greatest; and in sparse data most columns do.
warn_frozen <- function(values, survey, data, rows, remedy) {
  suspect <- which(survey$run_length >= frozen_rows)
  if (is_sparse(values) || length(suspect) > max(1, ncol(values) / 2)) {
    return(invisible())
  }
  suspect <- Filter(function(j) {
    value <- values[survey$run_row[j], j]
    others <- values[which(values[, j] != value), j]
    any(others < value) && any(others > value) && mean(diff(others) == 0) < discrete_repeats
  }, suspect)
  starts <- row_places(data, rows, survey$run_row[suspect])
  flag_columns(
    warn, "frozen", suspect, data$names,
    "One value repeats as if the measurement were stuck, which hides variance, in",
    remedy,
    sprintf(" (%d rows from %s)", survey$run_length[suspect], starts)
  )
}

# A bad price is a huge return that the next one undoes; a split is one alone. Either is
# reported when it makes most of its column's variance, which heavy tails rarely do.
warn_outliers <- function(survey, data, rows, remedy) {
  size <- survey$extreme_size
  rebound <- ifelse(survey$rebound > size / 2, survey$rebound, 0)
  suspect <- which(size > 6 & size^2 + rebound^2 > survey$count / 2)
  at <- survey$extreme_row[suspect]
  flag_columns(
    warn, "outliers", suspect, data$names, "One extreme value makes most of the variance of",
    remedy,
    paste0(" (", row_places(data, rows, at), ")"), rows = rows[at] %||% at
  )
}

# Where each of the used rows `at` is in the data, by its index if there is one.
row_places <- function(data, rows, at) {
  at <- rows[at] %||% at
  row_labels(data$index[at]) %||% paste("row", at)
}

warn_counter <- function(values, names) {
  if (nrow(values) >= 10 && isTRUE(values[2, 1] - values[1, 1] == 1) && counts_rows(values[, 1])) {
    flag_columns(
      warn, "counter", TRUE, names, "A column that counts the rows is fitted as a variable",
      "Drop it, or name it `id`, unless it is data."
    )
  }
}

# Wide data shows if covariates were regressed out beforehand.
warn_lost_freedom <- function(input, control) {
  if (is_sparse(input$x) || input$p <= input$n) {
    return(invisible())
  }
  complete <- list(columns = which(!is.na(colSums(input$x))))
  lost <- within_memory(call_core(core_lost_rows, input$x, complete, control = control))
  if (isTRUE(lost > 0)) {
    warn(
      "adjusted", "The rows of `x` have lost ", count_of(lost, "degree"),
      " of freedom, as residuals ",
      "and batch-corrected data do. Variances are then too small, and tests too confident.\n",
      "Fit the original data, with what was removed as `covariates`.", fields = list(lost = lost)
    )
  }
}
