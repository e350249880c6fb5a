# Every error has the classes "unalce_error_<kind>" and "unalce_error", and every warning
# likewise. `fields` become elements of the condition.

abort <- function(kind, ..., fields = list()) {
  class <- c(paste0("unalce_error_", kind), "unalce_error")
  stop(do.call(errorCondition, c(paste0(...), fields, list(class = class))))
}

warn <- function(kind, ..., fields = list()) {
  class <- c(paste0("unalce_warning_", kind), "unalce_warning")
  warning(do.call(warningCondition, c(paste0(...), fields, list(class = class))))
}

# Signals `cause: the columns. remedy` if any are `flagged`, by TRUE or by position, each followed
# by its `details`. The condition holds all their names or positions as `columns`, and `...`.
flag_columns <- function(signal, kind, flagged, names, cause, remedy, details = NULL, ...) {
  positions <- unname(if (is.logical(flagged)) which(flagged) else flagged)
  if (length(positions) > 0) {
    listed <- enumerate(paste0(column_labels(names, positions), details))
    fields <- list(columns = names[positions] %||% positions, ...)
    signal(kind, cause, ": ", listed, ".\n", remedy, fields = fields)
  }
}

# "a, b, c and 5 more"
enumerate <- function(items, most = 10, last = "and") {
  items <- as.character(items)
  if (length(items) > most) {
    items <- c(items[seq_len(most)], paste(length(items) - most, "more"))
  }
  if (length(items) < 2) {
    return(items)
  }
  paste(paste(items[-length(items)], collapse = ", "), last, items[length(items)])
}

# The names of the columns at `positions`, or their numbers if they have none.
column_labels <- function(names, positions) {
  labels <- if (is.null(names)) character(length(positions)) else names[positions]
  ifelse(is.na(labels) | labels == "", paste("column", positions), labels)
}

count_of <- function(n, noun) {
  paste0(format(n, big.mark = ",", scientific = FALSE), " ", noun, if (!isTRUE(n == 1)) "s")
}

percent <- function(share) {
  paste0(format(100 * share, digits = 3), "%")
}

`%||%` <- function(x, default) {
  if (is.null(x)) default else x
}

# The `value` of `code` or the message of its `error`, the message of its last `warning`, and a
# message for each kind of its `warnings`.
attempt <- function(code) {
  result <- list(value = NULL, error = NA_character_, warning = NA_character_, warnings = NULL)
  tryCatch(
    withCallingHandlers(
      result["value"] <- list(code),
      warning = function(condition) {
        result$warning <<- conditionMessage(condition)
        result$warnings[sub("^unalce_warning_", "", class(condition)[1])] <<- result$warning
        tryInvokeRestart("muffleWarning")
      }
    ),
    error = function(condition) result$error <<- conditionMessage(condition)
  )
  result
}
