#' Rotate the factors
#'
#' Rotates the loadings, and with them the scores, towards a simple structure.
#' The fitted covariance does not change.
#'
#' Promax lets the factors correlate. The loadings \eqn{\Lambda} are then a pattern
#' matrix, and \eqn{L = \Lambda \Phi \Lambda'} for the factor correlations \eqn{\Phi}.
#'
#' @param fit A [factor_fit]. If it is rotated already, that rotation is replaced.
#' @param method See [stats::varimax()] and [stats::promax()]. `"none"` undoes a
#'   rotation.
#' @return The fit with new `loadings`, the `factor_correlation` \eqn{\Phi}, and a
#'   `rotation` with the `method` and its `matrix`.
#' @examples
#' fit <- rotate_factors(unalce(us_stocks$returns, rank = 3), "promax")
#' fit$factor_correlation
#' @export
rotate_factors <- function(fit, method = c("varimax", "promax", "none")) {
  check_fit(fit)
  method <- check_choice(method, c("varimax", "promax", "none"))
  loadings <- fit$model$loadings
  fit$rotation <- fit$factor_correlation <- NULL
  if (method != "none" && fit$rank > 0) {
    turn <- rotation_matrix(
      if (fit$scale) loadings / sqrt(total_variances(fit)) else loadings, method
    )
    loadings <- loadings %*% turn
    fit$rotation <- list(method = method, matrix = turn)
    names <- factor_names(fit$rank)
    fit$factor_correlation <- with_names(solve(crossprod(turn)), names, names)
  }
  fit$loadings <- as_loadings(loadings, fit$variables)
  fit
}

# The rotated factors come in decreasing order of size, each with a positive sum.
rotation_matrix <- function(loadings, method) {
  if (ncol(loadings) == 1) {
    return(diag(1))
  }
  # Promax takes fourth powers, and both methods divide by the lengths of the rows.
  loadings <- loadings / max(abs(loadings))
  loadings <- loadings[rowSums(loadings^2) > 0, , drop = FALSE]
  turn <- switch(method, varimax = stats::varimax, promax = stats::promax)(loadings)$rotmat
  rotated <- loadings %*% turn
  turn <- sweep(turn, 2, ifelse(colSums(rotated) < 0, -1, 1), "*")
  turn[, order(-colSums(rotated^2))]
}
