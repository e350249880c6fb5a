# Every error has the classes "unalce_error_<kind>" and "unalce_error", and every warning
# likewise. `fields` become elements of the condition.

new_condition <- function(type, kind, message, fields) {
  family <- paste0("unalce_", type)
  structure(
    c(list(message = message, call = NULL), fields),
    class = c(paste0(family, "_", kind), family, type, "condition")
  )
}

abort <- function(kind, ..., fields = list()) {
  stop(new_condition("error", kind, paste0(...), fields))
}

warn <- function(kind, ..., fields = list()) {
  warning(new_condition("warning", kind, paste0(...), fields))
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

# Signals `cause: the columns. remedy` if any column is `flagged`. The condition's `columns`
# holds all their names, or their positions if they have no names.
flag_columns <- function(signal, kind, flagged, names, cause, remedy) {
  positions <- which(flagged)
  if (length(positions) > 0) {
    signal(
      kind, cause, ": ", enumerate(column_labels(names, positions)), ".\n", remedy,
      fields = list(columns = if (is.null(names)) unname(positions) else names[positions])
    )
  }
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
