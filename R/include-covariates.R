#' The whole covariance of a fit with covariates
#'
#' A fit with `covariates` describes what they leave. This adds them back as observed factors, so
#' that the covariance is \eqn{A' \mathrm{cov}(Z) A + L + S}{A' cov(Z) A + L + S}, for the
#' covariates \eqn{Z} and their effects \eqn{A} (Fan, Liao and Mincheva 2011).
#'
#' @param fit A [factor_fit] made with `covariates`. Rotate it first, if at all.
#' @return A [factor_fit] whose first factors are the covariates, by name. Like all factors they
#'   have variance one, so their loadings are the effects of one standard deviation. Their
#'   correlations are in `factor_correlation`. Its methods take new rows without covariates.
#' @references Fan, J., Liao, Y. and Mincheva, M. (2011). High-dimensional covariance matrix
#'   estimation in approximate factor models. *Annals of Statistics*, 39, 3320-3356.
#' @examples
#' market <- cbind(Market = rowMeans(us_stocks$returns))
#' whole <- include_covariates(unalce(us_stocks$returns, covariates = market))
#' portfolio_risk(whole, min_variance(whole, lower = 0))
#' @export
include_covariates <- function(fit) {
  check_fit(fit)
  if (is.null(fit[["design"]])) {
    abort("argument", "`fit` has no covariates.\nFit with `covariates = `.")
  }
  if (!is_adjusted(fit) || count_covariates(fit) == 0) {
    return(`[[<-`(fit, "observed", fit[["observed"]] %||% character()))
  }
  covariates <- fitted_input(fit)$covariates
  weights <- fit$weights %||% rep(1, nrow(covariates))
  size <- if (isTRUE(fit$counts)) sum(weights) else effective_rows(weights)
  covariance <- stats::cov.wt(covariates, weights, method = "ML")$cov * size / (size - 1)
  root <- chol(stats::cov2cor(covariance))
  standard <- sqrt(diag(covariance)) * fit$effects[fit$design$kept + 1, , drop = FALSE]

  observed <- seq_len(ncol(root))
  turn <- diag(ncol(root) + fit$rank)
  turn[observed, observed] <- t(solve(root))
  turn[-observed, -observed] <- fit$rotation$matrix %||% diag(fit$rank)
  fit$observed <- colnames(covariates)
  fit$model$loadings <- unname(cbind(t(root %*% standard), fit$model$loadings))
  fit$rank <- ncol(turn)
  fit$count <- NULL
  fit$rotation$matrix <- turn
  fit$loadings <- as_loadings(fit$model$loadings %*% turn, fit)
  fit$factor_correlation <- with_names(solve(crossprod(turn)), factor_names(fit), factor_names(fit))
  fit
}

refuse_included <- function(fit, what) {
  if (!is.null(fit[["observed"]])) {
    abort(
      "argument", "This fit includes its covariates as factors, which ", what,
      ".\nUse the fit from before `include_covariates()`."
    )
  }
}
