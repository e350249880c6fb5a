# The one door for data; the read-*.R files serve it, and ?unalce_input has its rules.
#
# Every container becomes a list of
# - `values`: a double matrix or a dgCMatrix, which are kept as they are so that R does not copy;
# - `names`, and the `index` of the rows: dates, times, numbers or labels, which are `automatic`
#   if they are only the row numbers that subsetting leaves;
# - `reading`: the record of how the columns were read. Its `variables` are data, `others` has the
#   `kind` and `format` of each that is not, and `codes` the number that each label stands for;
# - `notes` on every guess, for print(), and the `frequency` that a time series states.

# A row of a Markdown table cannot be wrapped.
# nolint start: line_length_linter.
#' What the estimators make of their input
#'
#' All estimators, `newdata`, [pooled_cov()] and [backtest()] read data by the same rules, and
#' `print()` states every guess. A fit keeps a record of how each column was read. New rows,
#' later sources and `update()` follow that record for every column that it names.
#'
#' @section The rules:
#' Names match as whole words, so `trade_date` and `tradeDate` say "date", and `mandate` does
#' not. A blank name is what an export leaves, such as `X`. The first column of each kind
#' that is not data is taken; dates make the index if there are any.
#'
#' | A column that has | is read as |
#' | --- | --- |
#' | A date or time class | Dates. |
#' | Dates as text, with English month names | Dates. Of the possible orders of day, month and year, the one that keeps the rows in order; if several do, they stay as written. Two-digit years run on in order, and end between 1950 and 2049. |
#' | Valid yyyymmdd or yyyymm numbers: over 31, or under a name for a time | Dates. |
#' | Counts of seconds, or of their thousandths, since 1970; or of days in a calendar's steps. Named `date` or `timestamp`, or else in order and named `time`, `day`, `week`, `month`, `period`, blank or ending in `date` | Dates. Days are a spreadsheet's if they reach 25569, its number for 1970. Smaller ones could be R's, so they order the rows and have no calendar. |
#' | Times of day, as text, `ITime` or `hms` | Part of the dates. |
#' | Text without repeats | Row labels. |
#' | Distinct whole numbers named `id`, or rising under a blank name, or counting the rows under one such as `obs` | Row numbers. |
#' | The groups of a grouped data frame | Left out; the groups are pooled. |
#' | Ordered labels that are all numbers | Those numbers. |
#' | Other ordered labels | The positions of the levels, with a warning if words are in alphabetical order. Later they are matched by name, and an unknown one is an error. |
#' | Any other numbers | A variable, however steadily they rise. |
#' | Repeated names beside repeated dates; or whole numbers that recur, but not within a date | A long table, which is widened. |
#' | Anything else | An error that shows the first cell at fault. |
#'
#' @section Time:
#' Rows with dates are put in time order for fitting, so that folds are blocks of time.
#' Scores come back in the order given. Blank rows are skipped. Repeated dates get a
#' warning from a fit, and an error from a backtest.
#'
#' The periods in a year are its length over the usual step of the index. A year of intraday
#' rows has 365 days if most Saturdays have rows, and else 252. For daily rows, and where
#' the index has no known unit of time, 252 is assumed, and `print()` says so.
#'
#' @section Short histories:
#' A variable with under a quarter of the rows of the upper-quartile variable gets a warning, and
#' is imputed even under `na = "pairwise"`. Its regression on the factors has a prior that it is
#' like the others, which fades as rows are added. In a scaled fit that prior is on the scale of
#' correlations, so its units do not matter.
#'
#' @section Suspect values:
#' There are warnings for columns that trend or drift like prices, copied columns, a value
#' that repeats on 15 rows in an otherwise continuous column, codes such as -999, and single
#' values that make most of a variance. A row of totals is an error, as is text among numbers.
#'
#' @section Covariance matrices:
#' One triangle is mirrored if the other is zero or missing. The weights of [cov.wt()]
#' set the number of observations to \eqn{(\sum w)^2 / \sum w^2}{sum(w)^2 / sum(w^2)}.
#' @name unalce_input
#' @examples
#' days <- format(as.Date("2007-01-01") + 0:251, "%d/%m/%Y")
#' unalce(data.frame(X = 1:252, day = days, us_stocks$returns))
NULL
# nolint end

# Columns that the `known` record names are read as it says, and only the others are guessed at.
# With `only_known` those others are not wanted as variables.
as_observations <- function(x, argument = "x", known = NULL, only_known = FALSE) {
  if (inherits(x, "unalce_observations")) {
    return(x)
  }
  parts <- if (is.data.frame(x)) {
    from_data_frame(x, argument, known, only_known && !is.null(known$variables))
  } else {
    without_index_columns(from_matrix(x, argument), known)
  }
  parts$reading$variables <- parts$names
  is_numbered <- is.data.frame(x) && is.integer(attr(x, "row.names"))
  has_only_index <- !is.null(parts$index) && length(parts$reading$others) == 0
  parts$automatic <- if (is_numbered && has_only_index) TRUE
  structure(parts, class = "unalce_observations")
}

from_data_frame <- function(x, argument, known, only_known) {
  familiar <- names(x) %in% known$variables
  if (!any(familiar)) {
    refuse_misread(x, argument)
  }
  parts <- split_index(as.list(x)[familiar | !is_padding(x)], known)
  naming <- if (!any(familiar)) naming_columns(parts)
  if (any(naming)) {
    return(widen(parts, naming, argument))
  }
  groups <- setdiff(intersect(names(attr(x, "groups")), names(parts$columns)), known$variables)
  for (name in groups) {
    parts$columns[[name]] <- NULL
    parts$reading$others[[name]] <- list(kind = "groups")
    parts$notes <- c(parts$notes, paste0("the groups of `", name, "` are pooled"))
  }
  if (only_known) parts$columns <- parts$columns[names(parts$columns) %in% known$variables]
  from_columns(parts, x, argument, known)
}

# Which columns of the `parts` from split_index() name the variables. With any, the table is long:
# it has a row for each date and variable.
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

is_text <- function(column) {
  is.character(column) || (is.factor(column) && !is.ordered(column))
}

clean_text <- function(column) {
  text <- trimws(valid_text(column))
  replace(text, text == "", NA)
}

# A matrix made from a data frame may hold its dates or row numbers.
without_index_columns <- function(parts, known) {
  if (length(parts$names) < 3 || is_sparse(parts$values) || nrow(parts$values) == 0) {
    return(parts)
  }
  # cbind() leaves any column without a name, and an export only the first.
  named <- seq_along(parts$names) == 1 | nzchar(parts$names)
  at <- which(named & could_be_index(parts$values[1, ], parts$names, known))
  columns <- lapply(stats::setNames(at, parts$names[at]), function(j) unname(parts$values[, j]))
  found <- split_index(columns, known)
  if (any(found$taken)) {
    parts$values <- parts$values[, -at[found$taken], drop = FALSE]
    parts$names <- parts$names[-at[found$taken]]
    parts[c("index", "notes", "reading")] <- found[c("index", "notes", "reading")]
  }
  parts
}

# The same for a table whose rows are not observations, so that every number in it is data.
as_table <- function(x, argument, control) {
  parts <- if (is.data.frame(x)) {
    known <- list(variables = names(x)[vapply(x, is_numeric_column, TRUE)])
    from_columns(split_index(as.list(x), known), x, argument, NULL)
  } else {
    from_matrix(x, argument)
  }
  parts$values <- as_dense(parts$values, control)
  parts
}

# read.csv() makes an empty column logical.
is_numeric_column <- function(column) {
  is.numeric(column) || is.ordered(column) || (is.logical(column) && all(is.na(column)))
}

# `parts` is what split_index() made of the columns of `frame`.
from_columns <- function(parts, frame, argument, known) {
  labelled <- read_labels(parts$columns, known, argument)
  columns <- labelled$columns
  refuse_text(columns, argument)
  names <- unlist(Map(expanded_names, names(columns), columns), use.names = FALSE)
  values <- as.double(unlist(lapply(columns, as_numbers), use.names = FALSE))
  dim(values) <- c(nrow(frame), length(names))
  list(
    values = values, names = names, index = parts$index %||% frame_index(frame),
    reading = c(parts$reading, list(codes = labelled$codes)), notes = c(parts$notes, labelled$notes)
  )
}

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

# Text in the wrong encoding would stop every regular expression.
valid_text <- function(text) {
  text <- as.character(text)
  broken <- !validEnc(text)
  text[broken] <- iconv(text[broken], "latin1", "UTF-8")
  text
}

# Positions are integers, so that labels which happen to be theirs are not taken for numbers.
is_by_value <- function(codes) {
  is.double(codes)
}

# ordered() sorts words unless it is given their order. Letters and numbered labels sort rightly.
warn_alphabetical <- function(codes) {
  is_suspect <- function(labels) {
    numbers <- text_numbers(captures(labels, "(-?[0-9]+[.]?[0-9]*)"))
    sorted <- !is.unsorted(labels) || identical(labels, sort(labels, method = "radix"))
    words <- any(grepl("[[:alpha:]]{2}", labels))
    numbered <- isFALSE(is.unsorted(numbers, strictly = TRUE))
    length(labels) > 2 && isTRUE(sorted) && words && !numbered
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

# NA where a cell is no number.
text_numbers <- function(text) {
  suppressWarnings(as.numeric(text))
}

# A column of a data frame may itself be a matrix.
expanded_names <- function(name, column) {
  parts <- colnames(column) %||% seq_len(NCOL(column))
  if (length(parts) == 1) name else paste(name, parts, sep = ".")
}

frame_index <- function(x) {
  if (.row_names_info(x) > 0) rownames(x)
}

from_matrix <- function(x, argument) {
  if (is_sparse(x)) {
    return(list(values = as_compressed(x), names = colnames(x), index = rownames(x)))
  }
  index <- series_index(x)
  frequency <- if (stats::is.ts(x) || inherits(x, "zooreg")) stats::frequency(x)
  if (inherits(x, "Matrix")) {
    x <- Matrix::as.matrix(x)
  }
  refuse_non_matrix(x, argument)
  if (is.object(x) || !is.double(x) || !is.matrix(x)) {
    x <- matrix(as_numbers(x), NROW(x), NCOL(x), dimnames = if (is.matrix(x)) dimnames(x))
  }
  list(values = x, names = colnames(x), index = index %||% rownames(x), frequency = frequency)
}

as_compressed <- function(x) {
  loadNamespace("Matrix")
  for (class in c("dMatrix", "generalMatrix", "CsparseMatrix")) {
    x <- methods::as(x, class)
  }
  x
}

series_index <- function(x) {
  if (inherits(x, "zoo")) {
    loadNamespace(if (inherits(x, "xts")) "xts" else "zoo")
    index <- zoo::index(x)
    attr(index, "tclass") <- NULL
    return(index)
  }
  if (stats::is.ts(x)) as.vector(stats::time(x))
}

# The numbers that a vector stands for, by the methods of its own class.
as_numbers <- function(x) {
  if (!is.object(x)) {
    return(as.double(x))
  }
  # An object read from a file does not load the package that has its methods.
  if (inherits(x, "integer64")) loadNamespace("bit64")
  if (inherits(x, "haven_labelled")) loadNamespace("haven")
  replace(as.double(x), as.logical(is.na(x)), NA)
}

as_dense <- function(values, control) {
  if (!is_sparse(values)) {
    return(values)
  }
  afford_dense(nrow(values), ncol(values), control)
  Matrix::as.matrix(values)
}

afford_dense <- function(rows, columns, control, need = "DenseRows") {
  bytes <- 8 * rows * columns
  if (bytes > control$max_memory) {
    refuse_memory(need, bytes, control$max_memory)
  }
}

# The record of a fit. Formats 1 and 2 kept only the levels, and counted them by position.
stored_reading <- function(fit) {
  by_position <- function(levels) stats::setNames(seq_along(levels), levels)
  record <- fit$reading %||% list(codes = lapply(fit$data$levels, by_position))
  record$variables <- fit$variables
  # A covariance matrix does not show how its variables were coded.
  record$unseen <- !has_data(fit) && is.null(fit$reading)
  record
}

# The number of missing values in each row.
count_missing <- function(values) {
  if (is_sparse(values)) {
    tabulate(values@i[is.na(values@x)] + 1, nrow(values))
  } else if (anyNA(values)) {
    unname(rowSums(is.na(values)))
  } else {
    numeric(nrow(values))
  }
}

# Data that is a dgCMatrix stays one.
is_sparse <- function(values) {
  inherits(values, "sparseMatrix")
}
