#' Compare covariance estimators out of sample
#'
#' Rolls a window over the returns. In each, every estimator is fitted to `window`
#' rows, and its minimum-variance portfolio and Gaussian density are tried on the
#' next `hold` rows.
#'
#' By default `x` is taken as simple returns and the weights are reset after every row, at no
#' cost. Turnover is then the sum of the absolute changes of the weights from one window to the
#' next, from cash in the first. With `drift = TRUE` the shares are held, so that the weights
#' move with the prices, and turnover is what it takes to get from those to the new ones.
#'
#' Rows are put in time order by their index, and blank ones are skipped. A row with under a quarter
#' of the usual share of values, such as a weekend on which only coins trade, is not scored. Its
#' returns are compounded into those of the next row, or at the end the last. A missing return in
#' a holding period counts as zero for the portfolio, and is left out of the likelihood.
#'
#' A window in which an estimator fails is recorded and left out of its figures.
#' Windows run on the current `future::plan()` if future.apply is installed, and
#' report to progressr if that is.
#'
#' @param x Returns, in any form that [unalce()] takes.
#' @param estimators A named list of functions, each from a numeric matrix to a
#'   [factor_fit] or a covariance matrix.
#' @param window,hold The numbers of rows to fit to, and to hold the portfolio for.
#' @param ... Must be empty.
#' @param periods The number of rows in a year, to annualise the volatility. By default
#'   it comes from the index. Daily rows, and rows without dates, count as 252.
#' @param na `"drop"` leaves a column out of each window in which it has a missing value.
#'   `"keep"` hands them to the estimators: `unalce`, `poet` and `cov` then use every observed
#'   value, and any other must take them itself. Either way, a column is left out of a window
#'   at whose end it is not tradable by the rule of [risk_model()].
#' @inheritParams min_variance
#' @param cost The cost of trading a weight of one, in the units of `x`: 0.001 is ten basis
#'   points. It is subtracted from the first return of each window, or with `drift = TRUE`
#'   from the wealth before that return.
#' @param returns What `x` holds. The estimators get it as it is, and the portfolios' returns
#'   are simple ones either way.
#' @param drift Whether to hold the shares through each window.
#' @param seed For estimators that use random numbers. `NULL` draws from R's state.
#' @return A list of class `backtest`, with
#' \describe{
#'   \item{`summary`}{for each estimator, the annualised `volatility`, the mean
#'     `log_likelihood` of a row, the number of windows that `failed`, the annualised
#'     `mean` return after costs, the mean `turnover` after the first window, and the `bias`:
#'     the root mean square of each return, less the mean, over its forecast volatility, which is
#'     one if the forecasts are right;}
#'   \item{`windows`}{figures for each window, with the annualised `forecast` of the volatility
#'     and any `error` or `warning`;}
#'   \item{`warnings`}{for each `estimator` and `kind` of warning, the number of `windows` that
#'     gave it and the first `message`;}
#'   \item{`weights`}{for each estimator, a matrix with a row for each window;}
#'   \item{`turnover`}{a matrix of windows by estimators;}
#'   \item{`left_out`}{the number of windows from which each column was left out;}
#'   \item{`returns`}{the portfolios' returns, one column for each estimator.}
#' }
#' @seealso [summary.backtest()]
#' @examples
#' estimators <- list(unalce = unalce, sample = cov)
#' result <- backtest(us_stocks$returns, estimators, window = 126, hold = 21)
#' result
#' plot(result)
#' @export
backtest <- function(x, estimators = list(unalce = unalce, poet = poet, sample = stats::cov),
                     window = 252, hold = 63, ..., periods = NULL, na = c("drop", "keep"),
                     lower = -Inf, upper = Inf, cost = 0, seed = 1,
                     returns = c("simple", "log"), drift = FALSE) {
  check_dots(...)
  returns <- check_choice(returns, c("simple", "log"))
  series <- backtest_series(x, returns)
  check_estimators(estimators)
  n <- nrow(series$values)
  plan <- list(
    window = check_count(window, 3), hold = check_count(hold, 1),
    na = check_choice(na, c("drop", "keep")), cost = check_number(cost, 0),
    bounds = check_bounds(lower, upper, colnames(series$values), ncol(series$values)),
    returns = returns, drift = check_flag(drift)
  )
  year <- series$year
  if (!is.null(periods)) year <- list(periods = check_number(periods, 0), source = "given")
  if (window > n - 2) {
    abort(
      "size", "`window` is ", window, ", but `x` has only ", n,
      " rows.\nLeave at least two to test on."
    )
  }
  gains <- simple_returns(series, plan)
  if (plan$na == "keep") estimators <- lapply(estimators, taking_missing)
  starts <- seq(window + 1, n, by = hold)
  seeds <- draw_seeds(length(starts), seed)
  results <- run_jobs(starts, try_window, seeds, estimators, series$values, plan)

  weights <- lapply(stats::setNames(nm = names(estimators)), function(name) {
    rows <- do.call(rbind, lapply(results, function(result) result$weights[[name]]))
    with_names(rows, rownames(series$values)[starts], colnames(series$values))
  })
  accounts <- lapply(weights, keep_accounts, gains[-seq_len(window), , drop = FALSE], plan)
  gathered <- function(name) do.call(cbind, lapply(accounts, `[[`, name))
  windows <- window_table(results, gathered("gross"), gathered("turnover"), year$periods)
  absent <- rowSums(!vapply(results, `[[`, logical(ncol(series$values)), "usable"))
  names(absent) <- column_labels(colnames(series$values), seq_along(absent))
  result <- list(
    summary = summarise_backtest(windows, gathered("gross"), gathered("net"), year$periods),
    windows = windows, returns = gathered("net"), weights = weights,
    turnover = gathered("turnover"), left_out = absent[absent > 0],
    warnings = tally_warnings(results),
    thin = starts[vapply(results, `[[`, TRUE, "thin")],
    index = series$index[-seq_len(window)], cost = plan$cost,
    window = plan$window, hold = plan$hold, periods = year$periods, periods_source = year$source,
    na = plan$na, input_returns = plan$returns, drift = plan$drift, fractions = series$fractions,
    notes = series$notes
  )
  warn_backtest(result, series$values)
  structure(result, class = "backtest")
}

check_estimators <- function(estimators) {
  labels <- names(estimators)
  named <- length(labels) > 0 && all(nzchar(labels)) && !anyDuplicated(labels)
  if (!is.list(estimators) || !named || !all(vapply(estimators, is.function, TRUE))) {
    bad_argument("estimators", "a list of functions with different names", estimators)
  }
}

# The package's estimators and cov() refuse missing values unless they are told what to do.
taking_missing <- function(estimator) {
  if (identical(estimator, stats::cov)) {
    return(incomplete_cov)
  }
  own <- vapply(list(unalce, alce, poet), identical, TRUE, estimator)
  if (any(own)) function(x) estimator(x, na = "impute") else estimator
}

# Every variance is from all of its values. Unlike pairwise covariances, it is never indefinite.
incomplete_cov <- function(x) {
  centred <- scale(x, scale = sqrt(colSums(!is.na(x)) - 1))
  crossprod(replace(centred, is.na(centred), 0))
}

try_window <- function(start, estimators, values, plan) {
  train <- values[start - plan$window:1, , drop = FALSE]
  tradable <- is_tradable(train)
  usable <- tradable & (plan$na == "keep" | colSums(is.na(train)) == 0)
  test <- values[start:min(start + plan$hold - 1, nrow(values)), usable, drop = FALSE]
  bounds <- lapply(plan$bounds, `[`, usable)
  trials <- lapply(estimators, function(estimator) {
    attempt(try_estimator(estimator, train[, usable, drop = FALSE], test, bounds))
  })
  figure <- function(name) vapply(trials, function(trial) trial$value[[name]] %||% NA_real_, 0)
  scores <- data.frame(
    start = start, rows = nrow(test), columns = sum(usable), estimator = names(estimators),
    volatility = NA_real_, log_likelihood = figure("log_likelihood"),
    error = vapply(trials, `[[`, "", "error"), warning = vapply(trials, `[[`, "", "warning"),
    turnover = NA_real_, forecast = figure("forecast"), row.names = NULL
  )
  holdings <- function(trial) {
    weights <- replace(numeric(length(usable)), usable, trial$value$weights %||% NA)
    if (is.na(trial$error)) weights else weights + NA
  }
  list(
    scores = scores, usable = unname(usable), thin = 2 * sum(usable) < sum(tradable),
    weights = lapply(trials, holdings), warnings = lapply(trials, `[[`, "warnings")
  )
}

try_estimator <- function(estimator, train, test, bounds) {
  refuse_unreachable(bounds)
  covariance <- as_covariance(estimator(train), NULL)
  renamed <- !is.null(covariance$variables) && !is.null(colnames(train)) &&
    !identical(covariance$variables, colnames(train))
  if (covariance$p != ncol(train) || renamed) {
    abort(
      "argument",
      "An estimator must return a covariance of the columns it is given, in their order."
    )
  }
  weights <- portfolio_weights(covariance, bounds)
  means <- list(center = colMeans(train, na.rm = TRUE))
  on_model <- function(routine, ...) {
    call_core(routine, covariance$model, ..., control = covariance$control)
  }
  list(
    weights = weights, forecast = sqrt(sum(weights * on_model(core_times, cbind(weights)))),
    log_likelihood = mean(on_model(core_log_densities, test, means))
  )
}
