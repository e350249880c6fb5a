# Ordered factors, and the labels of variables that were read from them before.

# The `columns` with numbers for their labels, the `codes` used, and `notes` that say so.
read_labels <- function(columns, known, argument) {
  recorded <- names(columns) %in% names(known$codes) & !vapply(columns, is.numeric, TRUE)
  at <- which(recorded | vapply(columns, is.ordered, TRUE))
  codes <- lapply(at, function(j) known$codes[[names(columns)[j]]] %||% level_codes(columns[[j]]))
  names(codes) <- names(columns)[at]
  by_value <- vapply(codes, is_by_value, TRUE)
  # The levels of new rows say nothing of the codes that a variable had as plain numbers.
  unmatched <- !recorded[at] & !by_value & names(codes) %in% known$variables & !isTRUE(known$unseen)
  codes[unmatched] <- list(numeric())
  columns[at] <- Map(decode, columns[at], codes, names(codes), argument)
  warn_alphabetical(codes[!recorded[at] & !by_value])
  moved <- by_value & !vapply(codes, function(code) all(code == seq_along(code)), TRUE)
  list(columns = columns, codes = codes, notes = c(
    if (any(!by_value)) "ordered factors count by the positions of their levels",
    if (any(moved)) {
      paste(
        "the labels of", enumerate(names(codes)[moved], 3), "count as numbers, not by position"
      )
    } else if (any(by_value)) {
      "ordered labels count as the numbers that they are"
    }
  ))
}

level_codes <- function(column) {
  labels <- valid_text(levels(column))
  numbers <- text_numbers(labels)
  stats::setNames(
    if (all(is.finite(numbers[!is.na(labels)]))) numbers else seq_along(labels), labels
  )
}

# Positions are integers, so that labels which happen to be theirs are not taken for numbers.
is_by_value <- function(codes) {
  is.double(codes)
}

decode <- function(column, codes, name, argument) {
  labels <- valid_text(column)
  numbers <- if (is_by_value(codes)) text_numbers(labels) else codes[match(labels, names(codes))]
  unknown <- unique(labels[is.na(numbers) & !is.na(labels)])
  if (length(unknown) > 0) {
    abort(
      "newdata", "`", argument, "` has a label of ", name, " that was not seen before: ",
      enumerate(unknown, 3), ".\n", if (is_by_value(codes)) {
        "That variable was read as numbers, so give numbers."
      } else {
        paste0("Use its levels: ", enumerate(names(codes)), ".")
      }
    )
  }
  replace(unname(numbers), is.na(labels), NA)
}

# ordered() sorts words unless it is given their order. Letters and numbered labels sort rightly.
warn_alphabetical <- function(codes) {
  is_suspect <- function(labels) {
    numbers <- text_numbers(captures(labels, "(-?[0-9]+[.]?[0-9]*)"))
    sorted <- !is.unsorted(labels) || identical(labels, sort(labels, method = "radix"))
    words <- any(grepl("[[:alpha:]]{2}", labels))
    length(labels) > 2 && isTRUE(sorted) && words && !isFALSE(is.unsorted(numbers, strictly = TRUE))
  }
  labels <- lapply(codes, names)
  suspect <- vapply(labels, is_suspect, TRUE)
  flag_columns(
    warn, "alphabetical", suspect, names(codes),
    paste0(
      "The levels are in alphabetical order, ", paste(unlist(labels[suspect][1]), collapse = " < "),
      ", in"
    ),
    "If that is not their meaning, give the order, as in `ordered(x, levels = )`."
  )
}
