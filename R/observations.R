# Every container of data becomes a list of `values` (a double matrix or a dgCMatrix), `names`
# and `index` (dates, times or row names). Those two are kept as they are, so R does not copy them.

as_observations <- function(x, argument = "x", keep = NULL) {
  if (inherits(x, "unalce_observations")) {
    return(x)
  }
  parts <- if (is.data.frame(x)) {
    from_data_frame(x, argument, keep)
  } else {
    from_matrix(x, argument)
  }
  structure(parts, class = "unalce_observations")
}

from_matrix <- function(x, argument) {
  index <- time_index(x)
  if (inherits(x, "sparseMatrix")) {
    return(list(values = as_compressed(x), names = colnames(x), index = rownames(x)))
  }
  if (inherits(x, "Matrix")) {
    x <- Matrix::as.matrix(x)
  }
  if (!is.atomic(x) || is.null(x) || length(dim(x)) > 2) {
    bad_argument(argument, "a numeric matrix, a data frame or a time series", x)
  }
  if (!is_numeric_column(x)) {
    abort(
      "not_numeric", "`", argument, "` holds ", if (is.factor(x)) "factor" else typeof(x),
      " values, not numbers.\nIf it came from a data frame with dates or labels, pass that instead."
    )
  }
  x <- as_double_matrix(x)
  list(values = x, names = colnames(x), index = index %||% rownames(x))
}

as_double_matrix <- function(x) {
  if (!is.object(x) && is.double(x) && is.matrix(x)) {
    return(x)
  }
  shape <- list(dim = c(NROW(x), NCOL(x)), dimnames = if (is.matrix(x)) dimnames(x))
  attributes(x) <- shape
  storage.mode(x) <- "double"
  x
}

time_index <- function(x) {
  if (inherits(x, "zoo")) {
    # An xts object read from a file needs its package loaded to give its index.
    loadNamespace(if (inherits(x, "xts")) "xts" else "zoo")
    index <- zoo::index(x)
    attr(index, "tclass") <- NULL
    return(index)
  }
  if (stats::is.ts(x)) as.vector(stats::time(x))
}

# Only the columns named in `keep`, if it is given, and a date column are looked at.
from_data_frame <- function(x, argument, keep) {
  columns <- as.list(x)
  index <- if (.row_names_info(x) > 0) rownames(x)
  dated <- Position(function(column) !is.null(as_dates(column)), columns)
  if (!is.na(dated)) {
    index <- as_dates(columns[[dated]])
    columns <- columns[-dated]
  }
  if (!is.null(keep)) {
    columns <- columns[names(columns) %in% keep]
  }
  flag_columns(
    abort, "not_numeric", !vapply(columns, is_numeric_column, TRUE), names(columns),
    paste0("`", argument, "` has columns that are not numeric"),
    paste(
      "Drop them or convert them. One column of class Date, or of dates written as YYYY-MM-DD,",
      "may stay as the row index. If numbers were read as text, see `na.strings` and `dec` in",
      "?read.csv."
    )
  )
  names <- unlist(Map(expanded_names, names(columns), columns), use.names = FALSE)
  values <- as.double(unlist(lapply(columns, as.double), use.names = FALSE))
  dim(values) <- c(nrow(x), length(names))
  list(values = values, names = names, index = index)
}

# A column of a data frame may itself be a matrix.
expanded_names <- function(name, column) {
  parts <- colnames(column) %||% seq_len(NCOL(column))
  if (length(parts) == 1) name else paste(name, parts, sep = ".")
}

# read.csv() makes an empty column logical.
is_numeric_column <- function(column) {
  is.numeric(column) || (is.logical(column) && all(is.na(column)))
}

# The column as dates or times, or NULL if it is neither.
as_dates <- function(column) {
  if (inherits(column, c("Date", "POSIXct", "yearmon", "yearqtr"))) {
    return(column)
  }
  if (inherits(column, "POSIXlt")) {
    return(as.POSIXct(column))
  }
  if (is.character(column) || is.factor(column)) parse_iso(trimws(column))
}

parse_iso <- function(text) {
  written <- !is.na(text) & text != ""
  pattern <- "^[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-9.]+)?Z?)?$"
  if (!any(written) || !all(grepl(pattern, text[written]))) {
    return(NULL)
  }
  dates <- if (all(nchar(text[written]) == 10)) {
    as.Date(text, "%Y-%m-%d")
  } else {
    # Pad a date, or a time without seconds, to the full form.
    full <- paste0(sub("Z", "", sub("T", " ", text)), " 00:00:00")
    full <- sub("^(.{16}) .*", "\\1:00", full)
    as.POSIXct(full, tz = "UTC", format = "%Y-%m-%d %H:%M:%OS")
  }
  if (!anyNA(dates[written])) dates
}

row_labels <- function(index) {
  if (!is.null(index)) as.character(if (is.numeric(index)) round(index, 6) else index)
}
