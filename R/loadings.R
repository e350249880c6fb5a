# The loadings as users see them.

factor_names <- function(rank) {
  sprintf("Factor%d", seq_len(rank))
}

# What each variable is divided by in shares, printouts and pictures.
shown_units <- function(fit) {
  if (fit$scale) sqrt(total_variances(fit)) else rep(1, nrow(fit$model$loadings))
}

# The units ride on the class, so that unclass() leaves a plain matrix. The sum shows whether
# the values are still those that they belong to.
as_loadings <- function(values, fit) {
  dimnames(values) <- list(fit$variables, factor_names(ncol(values)))
  kind <- c("factor_loadings", "loadings")
  if (fit$scale) {
    kind <- structure(kind, units = shown_units(fit), sum = sum(values))
  }
  structure(values, class = kind)
}

#' @rdname factor_fit
#' @export
coef.factor_fit <- function(object, standardize = FALSE, ...) {
  check_dots(...)
  unclass(object$loadings) / if (check_flag(standardize)) sqrt(total_variances(object)) else 1
}

# print.loadings() blanks whatever is below 0.1, which for returns is everything.
#' @rdname summary.factor_fit
#' @export
print.factor_loadings <- function(x, digits = 3, rows = 60, ..., cutoff = 0, sort = FALSE) {
  cutoff <- check_number(cutoff, 0)
  if (ncol(x) == 0) {
    cat("No factors.\n")
    return(invisible(x))
  }
  values <- unclass(x)
  scale <- attributes(class(x))
  standard <- length(scale$units) == nrow(x) && identical(scale$sum, sum(values))
  if (standard) {
    cat("On the scale of correlations; coef() gives the units of the data.\n")
    values <- round(values / scale$units, digits)
  }
  rownames(values) <- rownames(values) %||% seq_len(nrow(values))
  if (check_flag(sort)) {
    leading <- max.col(abs(values), "first")
    values <- values[order(leading, -apply(abs(values), 1, max)), , drop = FALSE]
  }
  shown <- utils::head(values, rows)
  # As many decimals as give the largest loading its digits.
  decimals <- if (standard) digits else max(0, digits - 1 - floor(log10(max(abs(shown), 1e-300))))
  text <- if (decimals <= 10) {
    format(round(shown, decimals), nsmall = decimals, scientific = FALSE)
  } else {
    format(shown, digits = digits)
  }
  print(replace(text, abs(shown) < cutoff, ""), quote = FALSE, right = TRUE)
  if (nrow(x) > rows) {
    cat("... and ", count_of(nrow(x) - rows, "more row"), "\n", sep = "")
  }
  invisible(x)
}
