# Every container of data becomes a list of
# - `values`: a double matrix or a dgCMatrix, which are kept as they are so that R does not copy;
# - `names`, and the `index` of the rows: dates, times or labels;
# - `notes` on what was made of the container, for print();
# - the `levels` of ordered factors, and the `frequency` of a time series.

# `like` is a fit: only its variables are then wanted, and they are never taken for an index.
as_observations <- function(x, argument = "x", like = NULL) {
  if (inherits(x, "unalce_observations")) {
    return(x)
  }
  parts <- if (is.data.frame(x)) {
    from_data_frame(x, argument, like)
  } else {
    without_numeric_index(from_matrix(x, argument), like$variables)
  }
  structure(parts, class = "unalce_observations")
}

# The same for a table whose rows are not observations, so that every number in it is data.
as_table <- function(x, argument, control) {
  parts <- if (is.data.frame(x)) {
    numeric <- names(x)[vapply(x, is_numeric_column, TRUE)]
    from_columns(split_index(as.list(x), numeric), frame_index(x), nrow(x), argument)
  } else {
    from_matrix(x, argument)
  }
  parts$values <- as_dense(parts$values, control)
  parts
}

from_matrix <- function(x, argument) {
  if (is_sparse(x)) {
    return(list(values = as_compressed(x), names = colnames(x), index = rownames(x)))
  }
  index <- time_index(x)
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

refuse_non_matrix <- function(x, argument) {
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

time_index <- function(x) {
  if (inherits(x, "zoo")) {
    loadNamespace(if (inherits(x, "xts")) "xts" else "zoo")
    index <- zoo::index(x)
    attr(index, "tclass") <- NULL
    return(index)
  }
  if (stats::is.ts(x)) as.vector(stats::time(x))
}

# A matrix made from a data frame may start with its dates or row numbers.
without_numeric_index <- function(parts, variables) {
  name <- parts$names[1]
  if (length(parts$names) < 3 || is_sparse(parts$values) || name %in% variables) {
    return(parts)
  }
  found <- split_index(stats::setNames(list(unname(parts$values[, 1])), name), variables)
  if (length(found$columns) == 0) {
    parts$values <- parts$values[, -1, drop = FALSE]
    parts[c("names", "index", "notes")] <- list(parts$names[-1], found$index, found$notes)
  }
  parts
}

frame_index <- function(x) {
  if (.row_names_info(x) > 0) rownames(x)
}

from_data_frame <- function(x, argument, like) {
  wanted <- like$variables
  if (!any(wanted %in% names(x))) {
    refuse_misread(x, argument)
  }
  parts <- split_index(as.list(x)[!is_padding(x) | names(x) %in% wanted], wanted)
  if (!any(wanted %in% names(x)) && is_long(parts)) {
    return(widen(parts, argument))
  }
  if (!is.null(wanted)) {
    parts$columns <- recode(parts$columns[names(parts$columns) %in% wanted], like$data$levels)
  }
  from_columns(parts, frame_index(x), nrow(x), argument)
}

from_columns <- function(parts, row_names, n, argument) {
  columns <- parts$columns
  refuse_text(columns, argument)
  names <- unlist(Map(expanded_names, names(columns), columns), use.names = FALSE)
  values <- as.double(unlist(lapply(columns, as_numbers), use.names = FALSE))
  dim(values) <- c(n, length(names))
  levels <- lapply(Filter(is.ordered, columns), levels)
  list(
    values = values, names = names, index = parts$index %||% row_names,
    levels = if (length(levels) > 0) levels,
    notes = c(parts$notes, if (length(levels) > 0) "ordered factors are fitted by their codes")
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

# New answers get the codes that the fit gave them, whatever levels they come with.
recode <- function(columns, levels) {
  for (name in intersect(names(levels), names(Filter(Negate(is.numeric), columns)))) {
    answers <- as.character(columns[[name]])
    unknown <- setdiff(answers, c(levels[[name]], NA))
    if (length(unknown) > 0) {
      abort(
        "newdata", "`newdata` has a level of ", name, " that the fit has not: ", unknown[1],
        ".\nIts levels are ", enumerate(levels[[name]]), "."
      )
    }
    columns[[name]] <- match(answers, levels[[name]])
  }
  columns
}
