#' Forecast the covariance of returns
#'
#' The covariance of the returns that come after the last row, allowing for changing
#' volatility, fading memory, heavy tails, late listings and gaps.
#'
#' 1. Each return is divided by the deviation that was forecast for it: an exponentially
#'    weighted variance, mixed with 20% of its column's overall variance. The result is
#'    held within 3.5.
#' 2. Rows are weighted by their age, and less if their mean square is large.
#' 3. The weighted correlations get the fit of `unalce(predictive = TRUE)`, from every
#'    observed pair.
#' 4. The latest forecasts of the deviations put that in the units of `x`.
#'
#' The result is for one row's returns. Multiply it by the number of rows in a year to
#' annualise it.
#'
#' @param x Returns, in any form that [unalce()] takes. Rows with dates are put in order;
#'   others must run from the oldest to the newest.
#' @param ... Must be empty.
#' @param volatility_half_life,correlation_half_life The number of rows after which a
#'   return counts half, for variances and for correlations. `Inf` forgets nothing. The
#'   defaults were chosen on daily returns.
#' @inheritParams unalce
#' @return A [factor_fit] of class `c("risk_model", "unalce", "factor_fit")`.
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
  input <- c(data_input(x, "pairwise", control), list(scale = TRUE))
  refuse_extreme_units(input$variances, input$names)
  result <- call_core(core_risk, input$x, as.list(half_lives), control = control)
  details <- c(solver_details(result), list(
    unshrink = 1, refit = FALSE, predictive = TRUE, chosen_by = "noise", half_lives = half_lives
  ))
  fit <- new_fit("risk_model", result$estimate, details, input, match.call(), environment())
  warn_unconverged(fit)
  structure(fit, class = c("risk_model", "unalce", "factor_fit"))
}

check_half_life <- function(value, least, name = deparse(substitute(value))) {
  if (identical(value, Inf)) Inf else check_number(value, least, name = name)
}
