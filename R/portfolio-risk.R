#' Where a portfolio's risk comes from
#'
#' Splits the volatility \eqn{\sqrt{w' \Sigma w}}{sqrt(w' Sigma w)} of one row's return in
#' two ways: among the factors and the residual, and among the assets. Each part is a
#' share of the variance times the volatility, so each split adds up to the volatility. A
#' hedge has a negative part.
#'
#' @param fit A [factor_fit]. If it is rotated, the parts are those of the rotated factors.
#' @param weights A number for each asset, matched by name if it has names; assets that are
#'   not named get zero. A table of one row or one column will do. They need not sum to one.
#' @inheritParams cov_total
#' @param x The result.
#' @param rows The most factors and assets to print.
#' @param ... Ignored.
#' @return A list of class `portfolio_risk` with the `volatility`; its parts `factors`,
#'   `residual` and `assets`; the `exposures` to the factors; and the `weights`. For a
#'   [risk_model()], `allowance` is the part that its allowance for estimation error adds. That
#'   is one of the factors, and so is in `factors` too.
#' @examples
#' model <- risk_model(us_stocks$returns)
#' risk <- portfolio_risk(model, min_variance(model, lower = 0))
#' risk
#' tapply(risk$assets, us_stocks$sector, sum) / risk$volatility
#' @export
portfolio_risk <- function(fit, weights, control = NULL) {
  control <- method_control(fit, control)
  weights <- per_asset(weights, fit$variables, fit$p, "weights", 0)
  if (!all(is.finite(weights)) || all(weights == 0)) {
    abort("weights", "`weights` must be finite and not all zero.\nGive the portfolio's holdings.")
  }
  assets <- weights * call_core(core_times, fit$model, cbind(weights), control = control)[, 1]
  if (sum(assets) <= 0) {
    raise_failure(list(kind = "not_definite"))
  }
  exposures <- colSums(weights * stats::coef(fit))
  factors <- exposures * c((fit$factor_correlation %||% diag(fit$rank)) %*% exposures)
  volatility <- sqrt(sum(assets))
  names(weights) <- names(assets) <- fit$variables
  result <- list(
    volatility = volatility, factors = factors / volatility,
    residual = (sum(assets) - sum(factors)) / volatility, assets = assets / volatility,
    exposures = exposures, weights = weights
  )
  if (has_allowance(fit)) {
    result$allowance <- fit$calibration$variance * sum(weights)^2 / volatility
  }
  structure(result, class = "portfolio_risk")
}

#' @rdname portfolio_risk
#' @export
print.portfolio_risk <- function(x, rows = 5, ...) {
  shares <- function(parts, others) {
    shown <- utils::head(order(-abs(parts)), rows)
    rest <- if (length(parts) > rows) stats::setNames(sum(parts[-shown]), others)
    c(stats::setNames(parts[shown], column_labels(names(parts), shown)), rest)
  }
  show <- function(title, parts) {
    cat("\n", title, "\n", sep = "")
    writeLines(sprintf("  %s %6.1f%%", format(names(parts)), 100 * parts / x$volatility))
  }
  cat("Volatility of one row's return:", format(x$volatility, digits = 3), "\n")
  show("By source", c(shares(x$factors, "Other factors"), Residual = x$residual))
  if (!is.null(x$allowance)) {
    share <- percent(x$allowance / x$volatility)
    cat("  Among the factors, ", share, " is the allowance for estimation error.\n", sep = "")
  }
  show("By asset", shares(x$assets, "Other assets"))
  invisible(x)
}
