# Cells that are probably not measurements: codes, stuck values and gross errors.

warn_suspect_values <- function(values, survey, data, rows) {
  coded <- warn_missing_codes(survey, data$names)
  warn_frozen(values, survey, data, rows)
  survey$extreme_size[coded] <- 0
  warn_outliers(survey, data, rows)
}

# Where each of the used rows `at` is in the data, by its index if there is one.
row_places <- function(data, rows, at) {
  at <- rows[at] %||% at
  row_labels(data$index[at]) %||% paste("row", at)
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
warn_frozen <- function(values, survey, data, rows) {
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
    "Set those rows to NA and use `na = \"impute\"`, or drop the column.",
    sprintf(" (%d rows from %s)", survey$run_length[suspect], starts)
  )
}

# A bad price is a huge return that the next one undoes; a split is one alone. Either is
# reported when it makes most of its column's variance, which heavy tails rarely do.
warn_outliers <- function(survey, data, rows) {
  size <- survey$extreme_size
  rebound <- ifelse(survey$rebound > size / 2, survey$rebound, 0)
  suspect <- which(size > 6 & size^2 + rebound^2 > survey$count / 2)
  at <- survey$extreme_row[suspect]
  flag_columns(
    warn, "outliers", suspect, data$names, "One extreme value makes most of the variance of",
    "If these are errors, set them to NA and use `na = \"impute\"`. If not, see `robust`.",
    paste0(" (", row_places(data, rows, at), ")"), rows = rows[at] %||% at
  )
}
