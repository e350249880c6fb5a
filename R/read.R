# The one door for data; the other read-*.R files serve it, and ?unalce_input has its rules.
#
# Every container becomes a list of
# - `values`: a double matrix or a dgCMatrix, which are kept as they are so that R does not copy;
# - `names`, and the `index` of the rows: dates, times, numbers or labels;
# - `reading`: the record of how the columns were read. Its `variables` are data, `others` has the
#   `kind` and `format` of each that is not, and `codes` the number that each label stands for;
# - `notes` on every guess, for print(), and the `frequency` that a time series states.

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
  structure(parts, class = "unalce_observations")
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

# The record of a fit. Formats 1 and 2 kept only the levels, and counted them by position.
stored_reading <- function(fit) {
  by_position <- function(levels) stats::setNames(seq_along(levels), levels)
  record <- fit$reading %||% list(codes = lapply(fit$data$levels, by_position))
  record$variables <- fit$variables
  # A covariance matrix does not show how its variables were coded.
  record$unseen <- is.null(fit$data) && is.null(fit$reading)
  record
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

series_index <- function(x) {
  if (inherits(x, "zoo")) {
    loadNamespace(if (inherits(x, "xts")) "xts" else "zoo")
    index <- zoo::index(x)
    attr(index, "tclass") <- NULL
    return(index)
  }
  if (stats::is.ts(x)) as.vector(stats::time(x))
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

frame_index <- function(x) {
  if (.row_names_info(x) > 0) rownames(x)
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

# A column of a data frame may itself be a matrix.
expanded_names <- function(name, column) {
  parts <- colnames(column) %||% seq_len(NCOL(column))
  if (length(parts) == 1) name else paste(name, parts, sep = ".")
}

# read.csv() makes an empty column logical.
is_numeric_column <- function(column) {
  is.numeric(column) || is.ordered(column) || (is.logical(column) && all(is.na(column)))
}

is_text <- function(column) {
  is.character(column) || (is.factor(column) && !is.ordered(column))
}

# Text in the wrong encoding would stop every regular expression.
valid_text <- function(text) {
  text <- as.character(text)
  broken <- !validEnc(text)
  text[broken] <- iconv(text[broken], "latin1", "UTF-8")
  text
}

clean_text <- function(column) {
  text <- trimws(valid_text(column))
  replace(text, text == "", NA)
}

# NA where a cell is no number.
text_numbers <- function(text) {
  suppressWarnings(as.numeric(text))
}
