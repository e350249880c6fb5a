#' The minimum-variance portfolio
#'
#' The weights that have the least variance among all that sum to one and keep within
#' the bounds. Without bounds they are \eqn{\Sigma^{-1} 1 / (1' \Sigma^{-1} 1)}, short
#' positions included. A fit is used in its factor form, so no dense matrix is made.
#'
#' An asset that a [risk_model()] found not to be tradable gets no weight unless the bounds
#' demand it. A warning names it, and any whose volatility has collapsed and that take much of
#' the portfolio.
#'
#' @param fit A [factor_fit], or a positive definite covariance matrix.
#' @inheritParams cov_total
#' @param lower,upper Bounds on the weights: one number, or one for each asset, matched by
#'   name if it has names. Assets that are not named keep the default. `lower = 0` forbids
#'   short positions.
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

# A fit, or a plain matrix as a model without factors, with the `control` to use on it.
as_covariance <- function(estimate, control) {
  if (is_fit(estimate)) {
    control <- method_control(estimate, control)
    warn_risk_left_out(estimate)
    kept <- intersect(c("model", "p", "variables", "untradable", "collapsed"), names(estimate))
    return(c(unclass(estimate)[kept], list(control = control)))
  }
  if (length(dim(estimate)) != 2) {
    bad_argument("fit", "a fit or a covariance matrix", estimate)
  }
  control <- check_control(control %||% list())
  checked <- check_covariance(estimate, "fit", control)
  p <- ncol(checked$values)
  model <- list(
    loadings = matrix(0, p, 0), starts = c(0L, cumsum(seq_len(p))),
    rows = sequence(seq_len(p)) - 1L,
    values = checked$values[upper.tri(checked$values, diag = TRUE)]
  )
  list(model = model, p = p, variables = checked$names, control = control, plain = TRUE)
}

check_bounds <- function(lower, upper, assets, p) {
  bounds <- list(
    lower = per_asset(lower, assets, p, "lower", -Inf, recycle = TRUE),
    upper = per_asset(upper, assets, p, "upper", Inf, recycle = TRUE)
  )
  flag_columns(
    abort, "bounds", bounds$lower > bounds$upper | bounds$lower == Inf | bounds$upper == -Inf,
    assets,
    "No weight lies between `lower` and `upper` for", "Put each `lower` at or below its `upper`."
  )
  refuse_unreachable(bounds)
  bounds
}

# One number for each asset, in their order. Those that named `values` leave out get the `default`.
per_asset <- function(values, assets, p, argument, default, recycle = FALSE) {
  values <- as_named_vector(values, argument)
  given <- if (!is.null(assets)) names(values)
  sized <- length(values) %in% c(p, if (recycle) 1) | !is.null(given)
  if (!is.numeric(values) || anyNA(values) || !sized) {
    expected <- paste0(if (recycle) "one number, or ", "a number for each of the ", p, " assets")
    bad_argument(argument, expected, values)
  }
  if (is.null(given)) {
    return(rep_len(as.double(values), p))
  }
  flag_columns(
    abort, "names", !given %in% assets, given, paste0("`", argument, "` names unknown assets"),
    "Use the names of the fit's variables."
  )
  named <- assets %in% given
  replace(rep(default, p), named, values[match_names(assets[named], given, argument)])
}

# A table of one row or one column, in any container, is a vector with its labels as names.
as_named_vector <- function(values, argument) {
  if (length(dim(values)) != 2) {
    return(values)
  }
  table <- as_table(values, argument, unalce_control())
  if (nrow(table$values) == 1 && (length(table$names) != 1 || is.null(table$index))) {
    return(stats::setNames(c(table$values), table$names))
  }
  if (ncol(table$values) != 1) {
    bad_argument(argument, "a vector, or a table of one row or one column", values)
  }
  stats::setNames(c(table$values), if (is.character(table$index)) table$index)
}

weight_tolerance <- 1e-11

refuse_unreachable <- function(bounds) {
  sums <- vapply(bounds, sum, 0)
  side <- names(which(c(1, -1) * (sums - 1) > weight_tolerance))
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

portfolio_weights <- function(covariance, bounds) {
  bounds <- without_idle(bounds, covariance$untradable)
  weights <- withCallingHandlers(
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
  warn_idle(weights, covariance)
  weights
}

# The bounds with the `idle` assets held as near to zero as the others can make up for.
without_idle <- function(bounds, idle) {
  held <- lapply(bounds, replace, idle, pmin(pmax(0, bounds$lower), bounds$upper)[idle])
  if (sum(held$upper) < 1 - weight_tolerance) {
    list(lower = held$upper, upper = bounds$upper)
  } else if (sum(held$lower) > 1 + weight_tolerance) {
    list(lower = bounds$lower, upper = held$lower)
  } else {
    held
  }
}

# Three tenths of a portfolio is more than anyone would put in such an asset on purpose.
collapsed_weight <- 0.3

warn_idle <- function(weights, covariance) {
  idle <- seq_along(weights) %in% covariance$untradable
  flag_columns(
    warn, "untradable", idle, covariance$variables,
    "These assets have stopped trading, or not begun",
    if (any(weights[idle] != 0)) {
      "The bounds give them weight all the same."
    } else {
      "They get no weight."
    }
  )
  pinned <- seq_along(weights) %in% covariance$collapsed & weights != 0
  flag_columns(
    warn, "collapsed", pinned & sum(abs(weights[pinned])) >= collapsed_weight, covariance$variables,
    paste(
      percent(sum(weights[pinned])), "of the portfolio is in assets whose volatility has collapsed"
    ),
    "A price that is pinned, as by a takeover offer, can jump. Drop them, or set `upper`."
  )
}
