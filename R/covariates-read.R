# Reading `covariates`: a table with a row for each row of the data, expanded as lm() would.

# A data frame of the terms, with the labels or dates of its rows as the attribute `index`.
covariate_frame <- function(covariates, data) {
  ragged <- is.list(covariates) && length(unique(vapply(covariates, NROW, 0))) != 1
  if (ragged || is.language(covariates) || is.function(covariates)) {
    bad_argument("covariates", "a vector, factor, matrix or data frame", covariates)
  }
  frame <- if (is.list(covariates)) {
    listed_covariates(covariates, data)
  } else {
    plain_covariates(covariates)
  }
  rows <- nrow(data$values)
  if (nrow(frame) != rows || ncol(frame) == 0) {
    abort(
      "covariates", "`covariates` has ", count_of(nrow(frame), "row"), " and ",
      count_of(ncol(frame), "column"), ", and the data has ", count_of(rows, "row"),
      ".\nGive a row for each, with the covariates in columns."
    )
  }
  refuse_other_rows(attr(frame, "index"), data$index)
  unusable <- vapply(frame, function(column) any(is.na(column), is.infinite(column)), TRUE)
  flag_columns(
    abort, "covariates", unusable, names(frame), "`covariates` has missing or infinite values in",
    "Fill them in, make them a level of their own, or drop those rows from both tables."
  )
  frame
}

plain_covariates <- function(covariates) {
  if (inherits(covariates, "Matrix")) covariates <- Matrix::as.matrix(covariates)
  index <- series_index(covariates) %||% rownames(covariates) %||% names(covariates)
  if (is.null(dim(covariates)) && !inherits(covariates, c("zoo", "ts"))) {
    return(structure(list2DF(list(covariates = unname(covariates))), index = index))
  }
  values <- matrix(c(unclass(covariates)), NROW(covariates))
  numbers <- if (ncol(values) > 1) seq_len(ncol(values))
  colnames(values) <- colnames(covariates) %||% paste0("covariates", numbers)[seq_len(ncol(values))]
  structure(as.data.frame(values), names = make.unique(colnames(values)), index = index)
}

# A column of dates, or of the data's own row labels, names the rows and is no covariate.
listed_covariates <- function(covariates, data) {
  labels <- attr(covariates, "row.names")
  frame <- as.data.frame(covariates, optional = is.data.frame(covariates))
  names_rows <- function(column) {
    distinct <- (is.character(column) || is.factor(column)) && !anyDuplicated(column)
    labelled <- distinct && nrow(frame) > 1 &&
      (setequal(column, row_labels(data$index)) || !is.null(row_times(as.character(column))))
    labelled || (inherits(column, c("Date", "POSIXt")) && !anyDuplicated(column))
  }
  indexed <- vapply(frame, names_rows, TRUE)
  index <- if (any(indexed)) frame[[which(indexed)[1]]] else if (is.character(labels)) labels
  flag_columns(
    abort, "covariates", !vapply(frame, is.atomic, TRUE) & !indexed, names(frame),
    "`covariates` has columns that are lists", "Give numbers or labels."
  )
  structure(frame[!indexed], index = if (is.factor(index)) as.character(index) else index)
}

# Row numbers say nothing beside other labels.
refuse_other_rows <- function(given, wanted) {
  labels <- lapply(list(given, wanted), function(index) row_labels(row_times(index) %||% index))
  numbered <- vapply(labels, function(text) all(grepl("^[0-9]+$", text)), TRUE)
  counted <- vapply(labels, identical, TRUE, as.character(seq_along(given)))
  if (any(lengths(labels) == 0, counted, numbered[1] != numbered[2])) {
    return(invisible())
  }
  at <- which(labels[[1]] != labels[[2]])[1]
  if (!is.na(at)) {
    abort(
      "covariates", "Row ", at, " of `covariates` is ", labels[[1]][at],
      ", and that of the data is ",
      labels[[2]][at], ".\nPut both in the same order, or remove the dates or names of one."
    )
  }
}

# How the `frame` is expanded: its `variables`, and the `levels` and `contrasts` of its factors.
covariate_coding <- function(frame) {
  labelled <- Filter(function(column) is.factor(column) || !is.numeric(unclass(column)), frame)
  factors <- lapply(labelled, function(column) droplevels(as.factor(column)))
  contrasts <- Map(function(column, original) {
    if (nlevels(column) < 2) {
      return(matrix(1, dimnames = list(NULL, levels(column))))
    }
    stats::contrasts(if (identical(levels(original), levels(column))) original else column)
  }, factors, labelled)
  list(variables = names(frame), levels = lapply(factors, levels), contrasts = contrasts)
}

# The columns of lm()'s model matrix, without its intercept.
expand_covariates <- function(frame, coding) {
  expand <- function(name) {
    column <- frame[[name]]
    values <- if (name %in% names(coding$levels)) {
      at <- match(as.character(column), coding$levels[[name]])
      refuse_new_levels(unique(column[is.na(at)]), name, coding$levels[[name]])
      coding$contrasts[[name]][at, , drop = FALSE]
    } else if (is.numeric(unclass(column)) && !is.factor(column)) {
      matrix(
        as_numbers(column), NROW(column), NCOL(column), dimnames = list(NULL, colnames(column))
      )
    } else {
      abort("covariates", "`", name, "` was a number in the fit.\nGive numbers in `covariates`.")
    }
    suffixes <- colnames(values) %||% if (ncol(values) > 1 || !is.numeric(unclass(column))) {
      seq_len(ncol(values))
    }
    with_names(values, NULL, paste0(name, suffixes))
  }
  do.call(cbind, lapply(coding$variables, expand))
}

refuse_new_levels <- function(new, name, known) {
  if (length(new) > 0) {
    abort(
      "covariates", "`", name, "` in `covariates` has a new level, whose effect is unknown: ",
      enumerate(new), ".\nThe fit knows ", enumerate(known), "."
    )
  }
}
