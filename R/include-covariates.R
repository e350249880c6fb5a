#' The whole covariance of a fit with covariates
#'
#' A fit with `covariates` describes what they leave. This adds them back as observed factors, so
#' that the covariance is \eqn{A' \mathrm{cov}(Z) A + c (L + S)}{A' cov(Z) A + c (L + S)}, for the
#' covariates \eqn{Z} and their effects \eqn{A} (Fan, Liao and Mincheva 2011). The first term also
#' holds the sampling error of the effects, so \eqn{c} is the share of the degrees of freedom that
#' they leave.
#'
#' @param fit A [factor_fit] made with `covariates`. Rotate it first, if at all.
#' @return A [factor_fit] whose first factors are the covariates, by name. Like all factors they
#'   have variance one, so their loadings are the effects of one standard deviation. Their
#'   correlations are in `factor_correlation`. Its methods take new rows without covariates. It
#'   also has the class `included_fit`, which has no rotation, intervals or fit indices.
#' @references Fan, J., Liao, Y. and Mincheva, M. (2011). High-dimensional covariance matrix
#'   estimation in approximate factor models. *Annals of Statistics*, 39, 3320-3356.
#' @examples
#' market <- cbind(Market = rowMeans(us_stocks$returns))
#' whole <- include_covariates(unalce(us_stocks$returns, covariates = market))
#' portfolio_risk(whole, min_variance(whole, lower = 0))
#' @export
include_covariates <- function(fit) {
  check_fit(fit)
  if (!has_covariates(fit)) {
    abort("argument", "`fit` has no covariates.\nFit with `covariates = `.")
  }
  if (includes_covariates(fit) || count_covariates(fit) == 0) {
    fit$observed <- fit[["observed"]] %||% character()
    return(with_included_class(fit))
  }
  if (!is.null(fit$design$unknown)) {
    abort("covariates", "Some effects of this fit are NA.\nDrop those variables, and fit again.")
  }
  terms <- independent_terms(design_of(fit), fit$rows, method_control(fit))
  weights <- fit$weights %||% rep(1, nrow(terms$values))
  size <- if (has_counts(fit)) sum(weights) else effective_rows(weights)
  covariance <- stats::cov.wt(terms$values, weights, method = "ML")$cov * size / (size - 1)
  root <- chol(stats::cov2cor(covariance))
  standard <- sqrt(diag(covariance)) * terms$slopes
  copies <- if (has_counts(fit)) weights else 1
  taken <- sum(weights * stats::hat(sqrt(weights) * cbind(1, terms$values), FALSE) / copies)
  left <- (1 - taken / sum(weights)) * size / (size - 1)

  observed <- seq_len(ncol(root))
  turn <- diag(ncol(root) + fit$rank)
  turn[observed, observed] <- t(solve(root))
  turn[-observed, -observed] <- fit$rotation$matrix %||% diag(fit$rank)
  fit$observed <- colnames(terms$values)
  fit$model$loadings <- unname(cbind(t(root %*% standard), sqrt(left) * fit$model$loadings))
  fit$model$values <- left * fit$model$values
  fit$design$share <- left
  fit$rank <- ncol(turn)
  fit$count <- NULL
  fit$rotation$matrix <- turn
  with_included_class(with_loadings(fit))
}

# The `values` on these `rows` of the terms that lm() would keep there, and their `slopes`.
independent_terms <- function(design, rows, control) {
  rows <- design_rows(design, rows)
  afford_dense(length(rows$groups), 4 * nrow(design$slopes), control, "Covariates")
  all <- cbind(rows$covariates, outer(rows$groups, seq_len(rows$levels), "==") + 0)
  values <- all[, -(ncol(rows$covariates) + 1), drop = FALSE][, order(design$places), drop = FALSE]
  colnames(values) <- design$terms[sort(design$places)]
  coefficients <- qr.coef(qr(cbind(1, values)), all)[-1, , drop = FALSE]
  kept <- !is.na(coefficients[, 1])
  slopes <- coefficients[kept, , drop = FALSE] %*% design$slopes
  list(values = values[, kept, drop = FALSE], slopes = slopes)
}

# The error of the methods for `included_fit`.
abort_included <- function(what) {
  abort(
    "argument", "This fit includes its covariates as factors, which ", what,
    ".\nUse the fit from before `include_covariates()`."
  )
}

warn_risk_left_out <- function(fit) {
  if (is_adjusted(fit)) {
    warn(
      "covariates", "This fit describes what its covariates leave, so their risk is left out.\n",
      "Use `include_covariates(fit)` for the whole covariance."
    )
  }
}
