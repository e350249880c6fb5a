#' Fill missing values from a fit
#'
#' Puts in place of each missing value its conditional mean given the observed values of its row,
#' under the fitted means and covariance \eqn{L + S}. Observed values stay as they are, and a row
#' without any gets the means.
#'
#' Conditional means vary less than the values that they stand for. So take covariances from the
#' fit, not from the filled data.
#'
#' @inheritParams factor_scores
#' @param fit A [factor_fit].
#' @param newdata Rows to fill, in any form that [factor_scores()] takes. By default, the data of
#'   the fit.
#' @return `newdata` in its own class, with its other columns. A column of whole numbers or ordered
#'   labels that is filled becomes numeric. Without `newdata`, a matrix.
#' @seealso `na = "impute"` in [unalce()], `vignette("macro-panel")`
#' @examples
#' fit <- unalce(us_stocks$returns[1:200, ])
#' ragged <- us_stocks$returns[201:203, ]
#' ragged[3, 1:4] <- NA
#' fill_missing(fit, ragged)[, 1:5]
#' @export
fill_missing <- function(fit, newdata = NULL, ..., covariates = NULL, control = NULL) {
  check_dots(...)
  control <- method_control(fit, control)
  data <- new_observations(fit, newdata, control)
  values <- as_dense(data$values, control)
  # An argument is evaluated only where it is used, so complete rows need no means.
  filled <- with_expectations(
    values, values, fit, row_means(fit, data, covariates, is.null(newdata)), control
  )
  if (is.null(newdata)) {
    return(with_names(filled, row_labels(data$index), fit$variables))
  }
  if (is.vector(newdata, "numeric")) {
    return(fill_missing(fit, t(newdata), covariates = covariates, control = control)[1, ])
  }
  colnames(filled) <- if (!is.null(data$reading$variables)) data$names %||% data$reading$variables
  if (!is.data.frame(newdata)) {
    return(fill_matrix(newdata, filled, is.na(values)))
  }
  fill_frame(newdata, filled, function(table) new_observations(fit, table, control)$values)
}

# `table`, with the conditional mean of each missing one of the `values` in that one's place.
with_expectations <- function(table, values, fit, means, control) {
  if (!anyNA(values)) {
    return(table)
  }
  known <- known_values(values, means)
  cells <- which(t(is.na(known)), arr.ind = TRUE)[, 2:1, drop = FALSE]
  known[cells] <- call_core(core_expected, fit$model, known, means, control = control)
  replace(table, is.na(values), known_values(known, means)[is.na(values)])
}

fill_matrix <- function(table, filled, hidden) {
  columns <- seq_len(ncol(filled))
  names <- colnames(filled)
  if (!is.null(names)) columns <- match_names(names, colnames(table), "newdata")
  for (k in which(colSums(hidden) > 0)) {
    table[which(hidden[, k]), columns[k]] <- unname(filled[hidden[, k], k])
  }
  table
}

# `read` gives the values of a table like this one.
fill_frame <- function(table, filled, read) {
  for (j in which(vapply(table, anyNA, TRUE))) {
    column <- table[[j]]
    names <- expanded_names(names(table)[j], column)
    hidden <- which(is.na(column))
    if (all(names %in% colnames(filled))) {
      values <- unname(filled[, names])
      table[[j]] <- if (is.double(column)) replace(column, hidden, values[hidden]) else values
    } else if (is.numeric(column) && !any(names(table) %in% colnames(filled))) {
      # A long table with row numbers for values shows the cell that each of its rows went to.
      rows <- read(`[[<-`(table, j, value = seq_along(column) + 0.5)) - 0.5
      table[[j]] <- replace(column, hidden, filled[match(hidden, rows)])
    }
  }
  table
}
