# The loadings as users see them.

# What each variable is divided by in shares, printouts and pictures.
shown_units <- function(fit) {
  if (fit$scale) sqrt(total_variances(fit)) else rep(1, nrow(fit$model$loadings))
}

# `fit` with the loadings of its model after any rotation, and the correlations of rotated factors.
with_loadings <- function(fit) {
  names <- factor_names(fit)
  loadings <- fit$model$loadings
  turn <- fit$rotation$matrix
  if (!is.null(turn)) {
    loadings <- loadings %*% turn
    fit$factor_correlation <- with_names(solve(crossprod(turn)), names, names)
  }
  dimnames(loadings) <- list(fit$variables, names)
  fit$loadings <- structure(loadings, class = c("factor_loadings", "loadings"))
  fit
}

#' @rdname factor_fit
#' @export
coef.factor_fit <- function(object, standardize = FALSE, ...) {
  check_dots(...)
  loadings <- `colnames<-`(unclass(object$loadings), factor_names(object))
  loadings / if (check_flag(standardize)) sqrt(total_variances(object)) else 1
}

factor_names <- function(fit) {
  observed <- fit[["observed"]]
  names <- c(observed, sprintf("Factor%d", seq_len(fit$rank - length(observed))))
  # A saved fit can have had its allowance rotated into the other factors.
  apart <- is.null(fit$rotation) || fit$rotation$matrix[fit$rank, fit$rank] == 1
  if (has_allowance(fit) && apart) replace(names, fit$rank, "Allowance") else names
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
  rownames(values) <- rownames(values) %||% seq_len(nrow(values))
  shown <- values[utils::head(loading_order(values, check_flag(sort)), rows), , drop = FALSE]
  # As many decimals as give the largest loading its digits, and more in rows of far smaller units.
  places <- pmax(0, digits - 1 - floor(log10(pmax(apply(abs(shown), 1, max), 1e-300))))
  text <- array("", dim(shown), dimnames(shown))
  for (i in seq_along(places)) {
    decimals <- if (places[i] > min(places) + 1 && any(shown[i, ] != 0)) places[i] else min(places)
    text[i, ] <- format_loadings(shown[i, ], digits, decimals, cutoff)
  }
  print(text, quote = FALSE, right = TRUE)
  print_rest(nrow(x) - nrow(text), "row")
  invisible(x)
}

# With `sort`, by the factor on which each variable loads most, and then by that loading.
loading_order <- function(values, sort) {
  if (!sort) {
    return(seq_len(nrow(values)))
  }
  order(max.col(abs(values), "first"), -apply(abs(values), 1, max))
}

format_loadings <- function(values, digits, decimals, cutoff) {
  text <- if (decimals <= 10) {
    format(round(values, decimals), nsmall = decimals, scientific = FALSE)
  } else {
    format(values, digits = digits)
  }
  replace(text, abs(values) < cutoff, "")
}

print_rest <- function(count, noun) {
  if (count > 0) cat("... and ", count_of(count, paste("more", noun)), "\n", sep = "")
}
