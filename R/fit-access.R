# Reading a fit: the checks at the top of every method, and quantities that many of them need.

# Checks `fit`, and returns the control settings for a method of it.
method_control <- function(fit, control = NULL) {
  check_fit(fit)
  check_control(control %||% fit$arguments$control)
}

check_fit <- function(fit) {
  if (!inherits(fit, "factor_fit")) {
    bad_argument("fit", "a fit from unalce() or poet()", fit)
  }
  # A fit read from a file can hold sparse data before Matrix is loaded.
  if (isS4(fit$data$values)) loadNamespace("Matrix")
  if (!isTRUE(fit$format_version <= format_version)) {
    abort("format", "This fit was saved by a later version of unalce.\nUpdate the package.")
  }
}

#' @rdname factor_fit
#' @importFrom stats nobs
#' @export
nobs.factor_fit <- function(object, ...) {
  object$n
}

residual_variances <- function(fit) {
  fit$model$values[fit$model$starts[-1]]
}

total_variances <- function(fit) {
  rowSums(fit$model$loadings^2) + residual_variances(fit)
}

uniquenesses <- function(fit) {
  residual_variances(fit) / total_variances(fit)
}

# The number of non-zero entries of S above the diagonal.
count_pairs <- function(fit) {
  length(fit$model$values) - fit$p
}
