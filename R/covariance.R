#' The fitted covariance, its parts, inverse and determinant
#'
#' The estimate is \eqn{\Sigma = L + S}. `solve()` and `determinant()` work
#' through that form, by Woodbury's identity, and need a positive definite
#' \eqn{S}. See [unalce_control()] for the memory that each takes.
#'
#' @param fit,x,a A [factor_fit].
#' @param b A vector or matrix with a row for each variable, matched by name if it
#'   has names. Without it, `solve()` returns the whole inverse.
#' @param logarithm Whether to return the logarithm of the determinant.
#' @param control Settings from [unalce_control()]; by default those of the fit.
#' @param ... Must be empty.
#' @return `cov_total()` and `as.matrix()` give \eqn{L + S}, and `cov_common()`
#'   gives \eqn{L}, as exactly symmetric matrices. `cov_residual()` gives \eqn{S}
#'   as a sparse symmetric [Matrix::Matrix]. `solve()` and `determinant()` return
#'   what they would for `cov_total(fit)`.
#' @examples
#' fit <- unalce(us_stocks$returns)
#' cov_total(fit)[1:3, 1:3]
#' head(solve(fit, rep(1, 50)))
#' determinant(fit)$modulus
#' @export
cov_total <- function(fit, control = NULL) {
  dense_part(fit, "total", control)
}

#' @rdname cov_total
#' @export
cov_common <- function(fit, control = NULL) {
  dense_part(fit, "common", control)
}

#' @rdname cov_total
#' @importFrom Matrix sparseMatrix
#' @export
cov_residual <- function(fit) {
  check_fit(fit)
  sparseMatrix(
    i = fit$model$rows, p = fit$model$starts, x = fit$model$values, dims = c(fit$p, fit$p),
    dimnames = list(fit$variables, fit$variables), symmetric = TRUE, index1 = FALSE
  )
}

dense_part <- function(fit, part, control) {
  control <- method_control(fit, control)
  result <- call_core(core_dense, fit$model, list(part = part), control = control)
  with_names(result, fit$variables, fit$variables)
}

#' @rdname cov_total
#' @export
as.matrix.factor_fit <- function(x, ..., control = NULL) {
  check_dots(...)
  cov_total(x, control)
}

#' @rdname cov_total
#' @export
solve.factor_fit <- function(a, b, ..., control = NULL) {
  check_dots(...)
  if (missing(b)) {
    return(dense_part(a, "inverse", control))
  }
  control <- method_control(a, control)
  rhs <- as_table(b, "b", control)$values
  if (nrow(rhs) != a$p || !all(is.finite(rhs))) {
    bad_argument("b", paste("finite, with one row for each of the", a$p, "variables"), b)
  }
  given <- if (is.null(dim(b))) names(b) else rownames(b)
  rhs <- rhs[variable_order(a, given, "b"), , drop = FALSE]
  solution <- call_core(core_solve, a$model, rhs, control = control)
  if (is.null(dim(b))) {
    return(stats::setNames(solution[, 1], a$variables))
  }
  with_names(solution, a$variables, colnames(b))
}

with_names <- function(matrix, rows, columns) {
  dimnames(matrix) <- if (!is.null(rows) || !is.null(columns)) list(rows, columns)
  matrix
}

#' @rdname cov_total
#' @export
determinant.factor_fit <- function(x, logarithm = TRUE, ..., control = NULL) {
  check_dots(...)
  logarithm <- check_flag(logarithm)
  modulus <- call_core(core_log_determinant, x$model, control = method_control(x, control))
  modulus <- structure(if (logarithm) modulus else exp(modulus), logarithm = logarithm)
  structure(list(modulus = modulus, sign = 1L), class = "det")
}
