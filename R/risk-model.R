#' Forecast the covariance of returns
#'
#' The covariance of the returns that come after the last row. It allows for changing
#' volatility, fading memory, heavy tails, hedges, assets that enter and leave, and its own
#' errors. It is this package's method, not the paper's.
#'
#' 1. Each return is divided by the volatility that was forecast for it: an exponentially
#'    weighted variance, mixed with 20% of its column's overall variance. Standardised returns
#'    are winsorised at 3.5. Where a return is missing, the volatility follows the market's; during
#'    a halt it rises towards the typical asset's, to at most twice its own variance. A return
#'    that dwarfs all others of its asset, as a wrong price's does, is winsorised beforehand.
#' 2. Rows are weighted by their age, and less if their mean square is large.
#' 3. The weighted correlations, which are those of `na = "impute"` if returns are missing,
#'    get the fit of `unalce(predictive = TRUE)`, and the latest
#'    volatility forecasts put that in the units of `x`.
#' 4. Shrinkage would blur a fund's difference from its basket, or that of two classes of one
#'    share. Where it does, the asset is modelled as its regression on the others.
#' 5. An optimiser leans on the assets whose risk is underestimated. So \eqn{2 \sqrt{p / n}} times
#'    the least variance is added, as a last factor named `Allowance`: the **allowance for
#'    estimation error**. Assets with market risk load alike on it, so it changes no
#'    minimum-variance weights among them. It suits real markets, and is too large for data that
#'    never changes.
#'
#' The result is for one row's returns. Multiply it by the number of rows in a year to
#' annualise it.
#'
#' @section Bonds and cash:
#' All assets are in one model, whatever their volatility. One counts for less in the allowance as
#' its correlation with the others falls below two standard errors, or its volatility below a fifth
#' of the mean. And the allowance adds at most half to an asset's variance, and ever less to a
#' quieter one. An asset is listed as **cash-like** below a tenth of the mean volatility. A steady
#' return is not risk: a constant column gets next to no variance.
#'
#' @section Assets that leave, pause or are pinned:
#' An asset is **tradable** if it has three values, one of them in the last five rows, and
#' its last 15 values are not all the same. [backtest()] has the same rule. Any other column,
#' even an empty one, stays in the model, but [min_variance()] gives it no weight unless the
#' bounds demand it.
#'
#' A volatility has **collapsed**, as under a takeover offer, if its variance on the last 21
#' rows, relative to the market's, is under a tenth of what it was. [min_variance()] warns
#' if such assets get 30% of a portfolio.
#'
#' @param x Returns, in any form that [unalce()] takes. Rows with dates are put in order;
#'   others must run from the oldest to the newest.
#' @param ... Must be empty.
#' @param volatility_half_life,correlation_half_life The number of rows after which a
#'   return counts half, for variances and for correlations. `Inf` forgets nothing. The
#'   defaults were chosen on daily returns.
#' @inheritParams unalce
#' @return A [factor_fit] of class `c("risk_model", "unalce", "factor_fit")`. It also has the
#'   positions of the `untradable`, `collapsed`, `hedged` and `cash` assets, and the
#'   `calibration`: the `variance` that was added, and the `ratio` by which it raises the least
#'   volatility.
#' @seealso [min_variance()], [portfolio_risk()], [backtest()], `vignette("portfolios")`
#' @examples
#' model <- risk_model(us_stocks$returns)
#' model
#' head(sqrt(252 * diag(cov_total(model))))
#' @export
risk_model <- function(x, ..., volatility_half_life = 42, correlation_half_life = 160,
                       control = unalce_control()) {
  check_dots(...)
  control <- check_control(control)
  half_lives <- c(
    volatility = check_half_life(volatility_half_life, 1),
    correlation = check_half_life(correlation_half_life, 5)
  )
  input <- c(data_input(x, "impute", control, as_assets = TRUE), list(scale = TRUE))
  varies <- which(input$variances > 0)
  refuse_extreme_units(input$variances[varies], input$names[varies])
  options <- c(as.list(half_lives), list(tradable = which(input$tradable)))
  result <- call_core(core_risk, input$x, options, control = control)
  details <- c(solver_details(result$fit), list(
    unshrink = 1, refit = FALSE, predictive = TRUE, chosen_by = "noise", half_lives = half_lives,
    calibration = result$calibration, hedged = result$hedged, cash = result$cash,
    untradable = which(!input$tradable),
    collapsed = which(result$activity < collapsed_activity & input$tradable)
  ))
  origin <- fit_origin("risk_model", match.call(), as.list(environment()))
  fit <- new_fit(result$fit$estimate, input, details, origin, control)
  warn_unconverged(result$fit)
  structure(with_allowance(fit, result$allowance), class = c("risk_model", "unalce", "factor_fit"))
}

# A tenth of the variance is a third of the volatility, which chance does not give on 21 rows.
collapsed_activity <- 0.1

# Whether the last column of the model's loadings is the allowance for estimation error.
has_allowance <- function(fit) {
  isTRUE(fit$calibration$variance > 0)
}

with_allowance <- function(fit, loadings) {
  if (has_allowance(fit)) {
    fit$model$loadings <- cbind(fit$model$loadings, loadings, deparse.level = 0)
    fit$rank <- fit$rank + 1L
  }
  fit$loadings <- as_loadings(fit$model$loadings, fit)
  fit
}

# A week of trading days without a value is longer than any market's holidays.
quiet_rows <- 5

# Which columns of returns, in time order, can be held after the last row.
is_tradable <- function(returns) {
  recent <- utils::tail(seq_len(nrow(returns)), quiet_rows)
  vapply(seq_len(ncol(returns)), function(j) {
    latest <- returns[recent, j]
    quoted <- !all(is.na(latest))
    # Most columns are settled by their last few rows.
    if (anyNA(latest) || all(latest == latest[1])) {
      latest <- utils::tail(stats::na.omit(returns[, j]), frozen_rows)
    }
    quoted && length(latest) >= 3 && any(latest != latest[1])
  }, TRUE)
}

describe_risk <- function(fit) {
  named <- function(at) if (length(at) > 0) enumerate(column_labels(fit$variables, at), 5)
  c(
    Allowance = if (has_allowance(fit)) {
      paste0(
        "for estimation error; it adds ", percent(fit$calibration$ratio - 1),
        " to the least volatility"
      )
    },
    Hedged = if (length(fit$hedged) > 0) paste(named(fit$hedged), "regressed on the others"),
    "Cash-like" = named(fit$cash), Untradable = named(fit$untradable),
    Collapsed = named(fit$collapsed)
  )
}

check_half_life <- function(value, least, name = deparse(substitute(value))) {
  if (identical(value, Inf)) Inf else check_number(value, least, name = name)
}
