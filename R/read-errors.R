# Input that cannot be read, and why: other containers, and what read.csv() makes of a file that it
# was not told enough about.

refuse_non_matrix <- function(x, argument) {
  accessors <- c(ExpressionSet = "exprs", SummarizedExperiment = "assay")
  accessor <- if (isS4(x)) accessors[inherits(x, names(accessors), which = TRUE) > 0]
  if (length(accessor) > 0) {
    abort(
      "argument", "`", argument, "` is of class ", class(x)[1],
      ", which has its samples in columns.",
      "\nGive `t(", accessor[1], "(x))`."
    )
  }
  converters <- c(DelayedMatrix = "as.matrix(x)", SnpMatrix = "as(x, \"numeric\")")
  converter <- if (isS4(x)) converters[inherits(x, names(converters), which = TRUE) > 0]
  if (length(converter) > 0) {
    abort(
      "argument", "`", argument, "` is of class ", class(x)[1],
      ", which holds no plain numbers.\nGive `",
      converter[1], "`, or `t()` of that if its samples are in columns."
    )
  }
  if (!is.atomic(x) || is.null(x) || length(dim(x)) > 2) {
    bad_argument(argument, "a numeric matrix, a data frame or a time series", x)
  }
  if (!is_numeric_column(x)) {
    abort(
      "not_numeric", "`", argument, "` holds ", if (is.factor(x)) "factor" else typeof(x),
      " values, not numbers.\n",
      if (length(x) == 1) "If it is the name of a file, read that first, as with `read.csv()`.",
      if (length(x) != 1) "If it came from a data frame with dates or labels, pass that instead."
    )
  }
}

# The empty columns without a name that separators at the ends of lines leave.
is_padding <- function(x) {
  padding <- name_says(name_words(names(x)), "blank")
  padding[padding] <- vapply(as.list(x)[padding], function(column) all(is.na(column)), TRUE)
  padding & nrow(x) > 0
}

# Stops if whole lines were read as one field.
refuse_misread <- function(x, argument) {
  fields <- Filter(is_text, c(as.list(x), list(`the row names` = frame_index(x))))
  if (sum(vapply(x, is.numeric, TRUE)) < 2) {
    Map(refuse_joined, fields, names(fields), argument)
  }
  if (ncol(x) < 2 && length(fields) > 0) {
    abort(
      "size", "`", argument, "` has a single column, and ",
      show_cell(clean_text(fields[[1]]), 1, strtrim(valid_text(names(fields)[1]), 30)), ".\n",
      "If the file has a title above its header, or is not in UTF-8, see `skip` and ",
      "`fileEncoding` in ?read.csv."
    )
  }
}

separator_advice <- c(
  ";" = "semicolons, with `sep = \";\"`, or `read.csv2()` for decimal commas",
  "\t" = "tabs, with `read.delim()`", "|" = "bars, with `sep = \"|\"`"
)

refuse_joined <- function(column, name, argument) {
  text <- clean_text(utils::head(column, 20))
  for (separator in names(separator_advice)) {
    joined <- grepl(separator, text, fixed = TRUE) & grepl("[0-9]", text)
    if (sum(joined) > length(text) / 2) {
      abort(
        "not_numeric", "`", argument, "` seems to have been read with the wrong separator: ",
        show_cell(text, which(joined)[1], strtrim(valid_text(name), 30)),
        ".\nRead it as separated by ", separator_advice[[separator]], "."
      )
    }
  }
}

# Stops unless all `columns` are numeric, with the likely cause and the first cell at fault.
refuse_text <- function(columns, argument) {
  faulty <- !vapply(columns, is_numeric_column, TRUE)
  if (any(faulty)) {
    text <- lapply(Filter(is_text, columns), clean_text)
    flag_columns(
      abort, "not_numeric", faulty, valid_text(names(columns)),
      paste0("`", argument, "` has columns that are not numeric"),
      explain_numbers(Filter(is_numeric_text, text), length(columns)) %||% explain_dates(text) %||%
        paste(
          "Drop them or convert them. One column of dates and one of unique labels may stay as",
          "the index, and ordered factors are read by their labels."
        )
    )
  }
}

explain_numbers <- function(text, width) {
  if (length(text) == 0) {
    return(NULL)
  }
  faults <- lapply(text, function(cells) which(!is.na(cells) & is.na(text_numbers(cells))))
  at <- which.min(vapply(faults, min, 0, Inf))
  row <- faults[[at]][1]
  if (is.na(row)) {
    return("They hold numbers as text. Convert them with `type.convert(x, as.is = TRUE)`.")
  }
  cell <- text[[at]][row]
  whole_row <- sum(vapply(faults, is.element, TRUE, el = row)) > max(1, width / 2)
  cause <- if (grepl("^[-+]?[0-9.]*,[0-9]+$", cell)) {
    "a decimal comma or a thousands separator. See `dec` in ?read.csv, or remove the commas"
  } else if (is_numeric_text(cell)) {
    "a number with a sign or symbol that R does not read. Export plain numbers, or use `gsub()`"
  } else if (whole_row) {
    "a title, header or units row among the data. Leave it out, as with `skip` in ?read.csv"
  } else {
    "stray text. Mend the cell, or list it in `na.strings` of ?read.csv if it marks a missing value"
  }
  paste0("The first cell at fault: ", show_cell(text[[at]], row, names(text)[at]), ", ", cause, ".")
}

# Whether most cells are numbers, in some spelling.
is_numeric_text <- function(text) {
  spelt <- grepl("^[^[:alnum:]]*[0-9][0-9.,' ]*([eE][-+]?[0-9]+)?[^[:alnum:]]*$", text)
  sum(spelt) > sum(!is.na(text)) / 2
}

explain_dates <- function(text) {
  rows <- vapply(text, function(cells) as.numeric(first_non_date(cells)), 0)
  at <- which(!is.na(rows))[1]
  if (!is.na(at)) {
    paste0(
      "Among dates, ", show_cell(text[[at]], rows[at], names(text)[at]),
      ". Drop that row if it holds totals, a title or a note, or else mend the date."
    )
  }
}

show_cell <- function(text, row, column) {
  paste0("row ", row, " of ", column, " is ", encodeString(strtrim(text[row], 40), quote = "\""))
}

# Stops if the last row is the sum of the others, or one of the last is called a summary.
refuse_totals <- function(data, rows) {
  bottom <- utils::tail(rows, 3)
  labels <- if (is.character(data$index)) clean_text(data$index[bottom])
  pattern <- "^(grand |sub)?(totals?|sum|average)[: ]*$"
  row <- bottom[grepl(pattern, labels, ignore.case = TRUE)][1]
  if (is.na(row) && length(rows) > 5 && ends_in_sums(data$values, rows)) {
    row <- bottom[3]
  }
  if (!is.na(row)) {
    abort(
      "totals", "Row ", row, " of `x` holds totals, not an observation: its first cell is ",
      stats::na.omit(c(labels[bottom == row], format(data$values[row, 1])))[1],
      ".\nDrop it, as with `x[-", row, ", ]`."
    )
  }
}

# Numerical. As shares of a column's largest value: how far rounding in a file can move a total, and
# the least total that is not zero.
total_tolerance <- 5e-3
least_total <- 1e-6

ends_in_sums <- function(values, rows) {
  for (j in seq_len(min(ncol(values), 20))) {
    column <- values[rows, j]
    others <- utils::head(column, -1)
    size <- max(abs(others), 0, na.rm = TRUE)
    total <- column[length(column)]
    adds_up <- abs(total - sum(others, na.rm = TRUE)) <= total_tolerance * size
    if (!isTRUE(adds_up && total != 0)) {
      return(FALSE)
    }
  }
  # Sums of centred columns are next to zero, as an ordinary row can be.
  ncol(values) > 2 && abs(total) > least_total * size
}

# If only the data lines end in a separator, read.csv() takes the first field for row names.
refuse_shifted <- function(data, survey) {
  last <- seq_along(survey$count) == length(survey$count)
  if (is.character(data$index) && is.null(data$notes) && identical(survey$count == 0, last)) {
    flag_columns(
      abort, "empty", last, data$names, "The last column of `x` has only missing values",
      paste(
        "Drop it. But if the lines of a file end in a separator and its header does not, every",
        "column is under the wrong name: end the header in one too."
      )
    )
  }
}
