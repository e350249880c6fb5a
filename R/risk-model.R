#' Forecast the covariance of returns
#'
#' The covariance of the returns that come after the last row. It allows for changing
#' volatility, fading memory, heavy tails, hedges, assets that enter and leave, and its own
#' errors. It is this package's method, not the paper's.
#'
#' 1. Each return is divided by the volatility that was forecast for it: an exponentially
#'    weighted variance, mixed with 20% of its column's overall variance. Where a return is missing,
#'    the volatility follows the market's; during a halt it rises towards the typical asset's, to at
#'    most twice its own variance.
#' 2. These standardised returns are winsorised at 3.5. Rows are weighted by their age, and less if
#'    their mean square is large.
#' 3. Their correlations, which are those of `na = "impute"` if returns are missing, get an average
#'    of principal-component fits. That is the ensemble of `unalce(predictive = TRUE)`, without the
#'    refit that it mixes in, and without the members that drop a factor. The latest volatility
#'    forecasts put it in the units of `x`.
#' 4. Shrinkage would blur a fund's difference from its basket, or that of two classes of one
#'    share. Where it does, the asset is modelled as its regression on the others, and is
#'    **hedged**.
#' 5. An allowance for estimation error is added, as a last factor named `Allowance`.
#'
#' The result is for one row's returns. Multiply it by the number of rows in a year to
#' annualise it.
#'
#' @section The allowance:
#' An optimiser leans on the assets whose risk is underestimated. Let \eqn{V} be the forecast, and
#' \eqn{w} its portfolio of least variance among the \eqn{p} assets with market risk. The allowance
#' is \eqn{e (V w) (V w)' / (w' V w)}, where \eqn{e = 2 \sqrt{p / n}} and \eqn{n} is the effective
#' number of weighted rows. **No portfolio's volatility rises by more than the ratio \eqn{\sqrt{1 +
#' e}}**, which `print()` states. It fades to nothing as the assets' mean correlation with their sum
#' falls below 0.25, as for spreads or independent series. Stocks that are hedged by an index keep
#' factors that an optimiser can lean on, and their least risk can then be a third above its
#' forecast.
#'
#' An untradable asset has no part in \eqn{w}, nor has a hedged one of which the others leave under
#' 3% of the variance. Any asset has less of a part if it clearly moves against the market, or has
#' under 0.7 of the volatility of the quietest that clearly move with it. Such assets bear the
#' allowance by their covariance with \eqn{w}, so cash bears next to none, and it moves
#' minimum-variance weights towards them. The others bear it alike.
#'
#' The **typical** volatility is the median with each weighted by itself, which cash and bonds
#' hardly move. An asset is listed as **cash-like** below 3% of its variance. Empty and constant
#' columns change nothing for the others. A constant with 21 rows gets next to no variance.
#'
#' @section Wrong prices and losses:
#' A return is **huge** if it is 3.5 times the asset's largest, leaving out two for every 250 rows
#' or fewer. A wild day of the market raises that limit, and an asset needs ten returns to have one.
#' If within five rows the price gives back three quarters of the move, and what is left is not
#' huge, both returns are left out as a wrong price, with a warning. They may reverse as simple or
#' as log returns, so -0.5 followed by 0.5 counts as reversed.
#'
#' A return that stays is a **jump** if it is huge, or would be in the first half of the rows.
#' Its part beyond the limit raises the asset's own variance at once, as if it were one of a month's
#' returns, and fades with a half-life of 42 rows. So a wrong price in the last row is believed
#' until the next one arrives, and so are many wrong prices in one asset. A rise after which the
#' volatility has halved for a week is taken for a takeover bid, and adds nothing.
#'
#' Any other return counts in full only for the overall variance, and is otherwise winsorised. So
#' the forecast follows a crash of the whole market over several rows, and is too low for an asset
#' that trades once a week or less. The risk of a hedge of three or more assets, such as a fund and
#' its basket or a currency cross, is too high if a return was huge for only one of them. It is also
#' too high if a fund has few more returns than it has holdings, and that of two twins can be if a
#' fund on a small basket holds one of them.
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
#'   `calibration`: the `variance` that was added to \eqn{w}, and the `ratio` by which it raises the
#'   volatility of \eqn{w}.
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
    volatility = check_limit(volatility_half_life, 1),
    correlation = check_limit(correlation_half_life, 5)
  )
  input <- c(data_input(x, "impute", control, as_assets = TRUE), list(scale = TRUE))
  varying <- which(!input$idle)
  refuse_extreme_units(input$variances[varying], input$names[varying])
  options <- c(as.list(half_lives), list(tradable = which(input$tradable[varying])))
  values <- if (any(input$idle)) input$x[, varying] else input$x
  result <- call_core(core_risk, values, options, control = control)
  flag_columns(
    warn, "screened", varying[result$screened], input$names,
    "A huge return that soon reversed was taken for a wrong price, and left out, in",
    "Check those prices: if the move was real, the forecast lacks its risk."
  )
  steady <- input$idle & Matrix::colSums(!is.na(input$x)) >= min(steady_rows, input$n)
  details <- c(solver_details(result$fit), list(
    unshrink = 1, refit = FALSE, predictive = TRUE, chosen_by = "noise", half_lives = half_lives,
    calibration = result$calibration, hedged = varying[result$hedged],
    cash = sort(c(varying[result$cash], unname(which(steady)))),
    untradable = which(!input$tradable),
    collapsed = varying[which(result$activity < collapsed_activity & input$tradable[varying])]
  ))
  estimate <- result$fit$estimate
  if (has_allowance(details)) {
    estimate$model$loadings <- cbind(estimate$model$loadings, result$allowance)
  }
  if (any(input$idle)) estimate <- with_idle_columns(estimate, input, steady, result$cash)
  origin <- fit_origin("risk_model", match.call(), as.list(environment()))
  fit <- new_fit(estimate, input, details, origin, control)
  warn_unconverged(result$fit)
  structure(fit, class = c("risk_model", "unalce", "factor_fit"))
}

# Conventional. A month of equal returns is a deposit's.
steady_rows <- 21

# Numerical. It gets this share of the typical variance, so that the model can be inverted.
steady_share <- 1e-12

# `estimate` with the empty and constant columns, which are independent of all others. One that is
# not `steady` has shown too little, and gets the median variance of those that are not `cash`.
with_idle_columns <- function(estimate, input, steady, cash) {
  model <- estimate$model
  varying <- which(!input$idle)
  usual <- stats::median(replace(total_variances(estimate), cash, NA), na.rm = TRUE)
  variances <- ifelse(steady, steady_share, 1) * usual
  columns <- c(rep(varying, diff(model$starts)), which(input$idle))
  order <- order(columns)
  loadings <- matrix(0, input$p, ncol(model$loadings))
  loadings[varying, ] <- model$loadings
  estimate$model <- list(
    loadings = loadings, starts = c(0L, cumsum(tabulate(columns))),
    rows = c(varying[model$rows + 1], which(input$idle))[order] - 1L,
    values = c(model$values, variances[input$idle])[order]
  )
  means <- unname(Matrix::colMeans(input$x, na.rm = TRUE))
  estimate$center <- replace(replace(means, is.nan(means), 0), varying, estimate$center)
  estimate
}

# A tenth of the variance is a third of the volatility, which chance does not give on 21 rows.
collapsed_activity <- 0.1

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
      most <- percent(fit$calibration$ratio - 1)
      paste("for estimation error; it adds at most", most, "to any portfolio's volatility")
    },
    Hedged = if (length(fit$hedged) > 0) paste(named(fit$hedged), "regressed on the others"),
    "Cash-like" = named(fit$cash), Untradable = named(fit$untradable),
    Collapsed = named(fit$collapsed)
  )
}
