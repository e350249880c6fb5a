# A table with a row for each date and variable. `parts` is the result of split_index().

is_long <- function(parts) {
  text <- Filter(is_text, parts$columns)
  named <- function(column) anyDuplicated(column) > 0 && !is_numeric_text(clean_text(column))
  identical(parts$reading$others[1][[1]]$kind, "dates") &&
    anyDuplicated(parts$index) > 0 && any(vapply(text, named, TRUE))
}

widen <- function(parts, argument) {
  text <- vapply(parts$columns, is_text, TRUE)
  if (length(text) != 2 || sum(text) != 1) {
    abort(
      "long_table", "`", argument, "` looks like a long table, with a row for each date and name, ",
      "but has more than one column of each kind: ", enumerate(names(parts$columns)), ".\n",
      "Keep three columns, as in `x[c(date, name, value)]`, and it will be widened."
    )
  }
  refuse_text(parts$columns[!text], argument)
  labels <- clean_text(parts$columns[text][[1]])
  numbers <- as_numbers(parts$columns[!text][[1]])
  placed <- !is.na(labels) & !is.na(parts$index)
  index <- unique(parts$index[placed])
  index <- index[order(row_times(index) %||% seq_along(index))]
  names <- unique(labels[placed])
  cells <- match(parts$index, index) + length(index) * (match(labels, names) - 1)
  faulty <- which(ifelse(placed, duplicated(cells), !is.na(numbers)))[1]
  if (!is.na(faulty)) {
    abort(
      "long_table", "`", argument, "` is a long table, but row ", faulty, " (",
      row_labels(parts$index[faulty]), ", ", labels[faulty], ") ",
      if (placed[faulty]) "repeats a date and name" else "lacks its date or name",
      ".\nKeep one value for each date and name."
    )
  }
  values <- matrix(NA_real_, length(index), length(names))
  values[cells[placed]] <- numbers[placed]
  note <- paste0("widened, with a column for each `", names(which(text)), "`")
  list(
    values = values, names = names, index = index, reading = parts$reading,
    notes = c(parts$notes, note)
  )
}
