# A table with a row for each date and variable. `parts` is the result of split_index().

# Which columns name the variables. With any, the table is long.
naming_columns <- function(parts) {
  if (!identical(parts$reading$others[1][[1]]$kind, "dates") || !anyDuplicated(parts$index)) {
    return(FALSE)
  }
  dates <- match(parts$index, parts$index)
  names_variables <- function(column, words) {
    if (is_text(column) && !is_numeric_text(clean_text(column))) {
      return(anyDuplicated(column) > 0)
    }
    is_identifier(column, dates, words)
  }
  unlist(Map(names_variables, parts$columns, name_words(names(parts$columns))))
}

# Conventional. Chance seldom gives under a tenth of a count that is expected to be over five.
chance_share <- 0.1

# Whether whole numbers recur, but within one of the `dates` far less often than by chance.
is_identifier <- function(column, dates, words) {
  numbers <- if (is_text(column)) text_numbers(clean_text(column)) else column
  plain <- is.numeric(numbers) && is.null(dim(numbers))
  if (!plain || any(numbers != round(numbers), na.rm = TRUE)) {
    return(FALSE)
  }
  labels <- match(numbers, numbers)
  ties <- function(keys) sum(choose(tabulate(match(keys, keys)), 2))
  expected <- ties(dates) * ties(labels) / choose(length(labels), 2)
  within <- ties(dates + as.double(length(labels)) * labels)
  within + 0.5 < chance_share * expected || (name_says(words, "id") && within < expected)
}

widen <- function(parts, naming, argument) {
  if (length(naming) != 2 || sum(naming) != 1) {
    abort(
      "long_table", "`", argument, "` looks like a long table, with a row for each date and name, ",
      "but has more than one column of each kind: ", enumerate(names(parts$columns)), ".\n",
      "Keep three columns, as in `x[c(date, name, value)]`, and it will be widened."
    )
  }
  refuse_text(parts$columns[!naming], argument)
  labels <- parts$columns[naming][[1]]
  labels <- if (is_text(labels)) clean_text(labels) else sprintf("%.0f", as_numbers(labels))
  labels[is.na(parts$columns[naming][[1]])] <- NA
  numbers <- as_numbers(parts$columns[!naming][[1]])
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
  note <- paste0("widened, with a column for each `", names(which(naming)), "`")
  list(
    values = values, names = names, index = index, reading = parts$reading,
    notes = c(parts$notes, note)
  )
}
