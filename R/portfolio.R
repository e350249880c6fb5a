#' The minimum-variance portfolio
#'
#' The weights \eqn{w = \Sigma^{-1} 1 / (1' \Sigma^{-1} 1)}, which have the least
#' variance among all that sum to one. Short positions are allowed.
#'
#' @param fit A [factor_fit], or a positive definite covariance matrix.
#' @inheritParams cov_total
#' @return A numeric vector of weights, named by variable.
#' @seealso [backtest()]
#' @examples
#' weights <- min_variance(unalce(us_stocks$returns))
#' tapply(weights, us_stocks$sector, sum)
#' @export
min_variance <- function(fit, control = NULL) {
  covariance <- as_covariance(fit, control)
  stats::setNames(portfolio_weights(covariance), covariance$variables)
}

# A fit, or a plain matrix as a model without factors, with the `control` to use on it.
as_covariance <- function(estimate, control) {
  if (inherits(estimate, "factor_fit")) {
    control <- method_control(estimate, control)
    return(c(unclass(estimate)[c("model", "p", "variables")], list(control = control)))
  }
  if (length(dim(estimate)) != 2) {
    bad_argument("fit", "a fit or a covariance matrix", estimate)
  }
  control <- check_control(control %||% list())
  matrix <- check_covariance(estimate, "fit", control)
  p <- ncol(matrix$values)
  model <- list(
    loadings = matrix(0, p, 0), starts = c(0L, cumsum(seq_len(p))),
    rows = sequence(seq_len(p)) - 1L,
    values = matrix$values[upper.tri(matrix$values, diag = TRUE)]
  )
  list(model = model, p = p, variables = matrix$names, control = control, plain = TRUE)
}

portfolio_weights <- function(covariance) {
  ones <- matrix(1, covariance$p)
  weights <- withCallingHandlers(
    call_core(core_solve, covariance$model, ones, control = covariance$control)[, 1],
    unalce_error_not_definite = function(error) {
      if (isTRUE(covariance$plain)) {
        abort(
          "not_definite", "The covariance matrix is singular, or not positive definite.\n",
          "A sample covariance needs more rows than columns; `unalce()` does not."
        )
      }
    }
  )
  weights / sum(weights)
}
