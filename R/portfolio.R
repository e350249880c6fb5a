#' The minimum-variance portfolio
#'
#' The weights that have the least variance among all that sum to one and keep within
#' the bounds. Without bounds they are \eqn{\Sigma^{-1} 1 / (1' \Sigma^{-1} 1)}, short
#' positions included. A fit is used in its factor form, so no dense matrix is made.
#'
#' @param fit A [factor_fit], or a positive definite covariance matrix.
#' @inheritParams cov_total
#' @param lower,upper Bounds on the weights: one number, or one for each asset, matched by
#'   name if it has names. `lower = 0` forbids short positions.
#' @return A numeric vector of weights, named by variable.
#' @seealso [portfolio_risk()], [backtest()]
#' @examples
#' weights <- min_variance(risk_model(us_stocks$returns), lower = 0, upper = 0.1)
#' tapply(weights, us_stocks$sector, sum)
#' @export
min_variance <- function(fit, control = NULL, ..., lower = -Inf, upper = Inf) {
  check_dots(...)
  covariance <- as_covariance(fit, control)
  bounds <- check_bounds(lower, upper, covariance$variables, covariance$p)
  stats::setNames(portfolio_weights(covariance, bounds), covariance$variables)
}

# One number for each asset, in their order.
per_asset <- function(values, assets, p, argument, recycle = FALSE) {
  if (is.matrix(values) && 1 %in% dim(values)) values <- drop(values)
  given <- if (!is.null(assets)) names(values)
  sized <- length(values) %in% c(p, if (recycle) 1) | !is.null(given)
  if (!is.numeric(values) || anyNA(values) || !sized) {
    expected <- paste0(if (recycle) "one number, or ", "a number for each of the ", p, " assets")
    bad_argument(argument, expected, values)
  }
  if (!is.null(given)) {
    values <- values[asset_order(given, assets, argument)]
  }
  rep_len(as.double(values), p)
}

asset_order <- function(given, assets, argument) {
  refuse <- function(flagged, names, cause) {
    flag_columns(
      abort, "names", flagged, names, paste0("`", argument, "` ", cause),
      "Give one value under the name of each asset."
    )
  }
  refuse(!given %in% assets, given, "names unknown assets")
  refuse(!assets %in% given, assets, "lacks assets")
  match_names(assets, given, argument)
}

check_bounds <- function(lower, upper, assets, p) {
  bounds <- list(
    lower = per_asset(lower, assets, p, "lower", recycle = TRUE),
    upper = per_asset(upper, assets, p, "upper", recycle = TRUE)
  )
  flag_columns(
    abort, "bounds", bounds$lower > bounds$upper | bounds$lower == Inf | bounds$upper == -Inf,
    assets,
    "No weight lies between `lower` and `upper` for", "Put each `lower` at or below its `upper`."
  )
  refuse_unreachable(bounds)
  bounds
}

refuse_unreachable <- function(bounds) {
  sums <- vapply(bounds, sum, 0)
  side <- names(which(c(1, -1) * (sums - 1) > 1e-11))
  if (length(side) > 0) {
    abort(
      "bounds", "No portfolio meets the bounds: `", side, "` sums to ", format(sums[[side]]),
      " over ",
      count_of(length(bounds$lower), "asset"), ", and the weights must sum to 1.\n",
      if (side == "lower") "Lower it" else "Raise it", " to an average of at ",
      if (side == "lower") "most " else "least ", format(1 / length(bounds$lower), digits = 3), "."
    )
  }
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

portfolio_weights <- function(covariance, bounds) {
  withCallingHandlers(
    call_core(core_min_variance, covariance$model, bounds, control = covariance$control),
    unalce_error_not_definite = function(error) {
      if (isTRUE(covariance$plain)) {
        abort(
          "not_definite", "The covariance matrix is singular, or not positive definite.\n",
          "A sample covariance needs more rows than columns; `unalce()` does not."
        )
      }
    }
  )
}
