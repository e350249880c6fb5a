#' The errors of an estimated covariance
#'
#' Compares an estimate of \eqn{\Sigma = L + S} with the truth.
#'
#' @param fit A [factor_fit], or a covariance matrix.
#' @param truth A list with the true `loadings` and `residual` covariance, as from
#'   [simulate_factor_model()]; or the true covariance matrix.
#' @return A named numeric vector, with `NA` where a matrix has no such part or no inverse:
#' * `total`, `common`, `residual`, `inverse`: the relative Frobenius errors of \eqn{\Sigma},
#'   \eqn{L}, \eqn{S} and \eqn{\Sigma^{-1}};
#' * `divergence`: Kullback and Leibler's, of the fitted Gaussian distribution from the true one;
#' * `found`: the share of the true pairs of \eqn{S} that are not zero in the fit;
#' * `false`: the share of the fit's pairs that are zero in truth.
#' @seealso [factor_losses()], [simulation_study()]
#' @examples
#' truth <- simulate_factor_model(1, seed = 1)
#' rbind(
#'   poet = covariance_losses(poet(truth$x, 4), truth),
#'   sample = covariance_losses(cov(truth$x), truth)
#' )
#' @export
covariance_losses <- function(fit, truth) {
  true <- true_parts(truth)
  found <- if (inherits(fit, "factor_fit")) {
    list(total = cov_total(fit), common = cov_common(fit), residual = as.matrix(cov_residual(fit)))
  } else if (length(dim(fit)) == 2) {
    list(total = check_covariance(fit, "fit", unalce_control())$values)
  } else {
    bad_argument("fit", "a fit or a covariance matrix", fit)
  }
  if (ncol(found$total) != ncol(true$total)) {
    abort(
      "argument", "`fit` has ", count_of(ncol(found$total), "variable"), " and `truth` has ",
      ncol(true$total), ".\nGive the model that made the data."
    )
  }
  found$inverse <- inverse_of(found$total)
  true$inverse <- inverse_of(true$total)
  compared <- function(part, measure) {
    both <- !is.null(found[[part]]) && !is.null(true[[part]])
    if (both) measure(found[[part]], true[[part]]) else NA_real_
  }
  relative_error <- function(one, truth) share_of(norm(one - truth, "F"), norm(truth, "F"))
  pairs <- function(residual) residual[upper.tri(residual)] != 0
  c(
    vapply(stats::setNames(nm = covariance_loss_names[1:4]), compared, 0, relative_error),
    divergence = compared("inverse", function(estimate, truth) {
      volumes <- attr(estimate, "log_determinant") - attr(truth, "log_determinant")
      (sum(estimate * true$total) - ncol(truth) + volumes) / 2
    }),
    found = compared("residual", function(one, truth) {
      share_of(sum(pairs(one) & pairs(truth)), sum(pairs(truth)))
    }),
    false = compared("residual", function(one, truth) {
      sum(pairs(one) & !pairs(truth)) / max(sum(pairs(one)), 1)
    })
  )
}

covariance_loss_names <- c("total", "common", "residual", "inverse", "divergence", "found", "false")

share_of <- function(part, whole) {
  if (whole > 0) part / whole else NA_real_
}

true_parts <- function(truth) {
  if (length(dim(truth)) == 2) {
    return(list(total = check_covariance(truth, "truth", unalce_control())$values))
  }
  shaped <- is.list(truth) && is.matrix(truth[["loadings"]]) &&
    identical(dim(truth[["residual"]]), rep(nrow(truth$loadings), 2))
  if (!shaped || !all(is.finite(truth$loadings), is.finite(as.matrix(truth$residual)))) {
    bad_argument("truth", "a list with the `loadings` and the `residual` covariance", truth)
  }
  parts <- list(common = tcrossprod(truth$loadings), residual = as.matrix(truth$residual))
  c(parts, list(total = parts$common + parts$residual))
}

# Numerical. A covariance is singular if other variables leave less than this share of a variance.
singular_share <- 1e-13

# With the `log_determinant` of the `covariance`. NULL unless that is positive definite.
inverse_of <- function(covariance) {
  root <- attempt(chol(covariance))$value
  if (!is.null(root) && all(diag(root)^2 > singular_share * diag(covariance))) {
    structure(chol2inv(root), log_determinant = 2 * sum(log(diag(root))))
  }
}
