#' Compare covariance estimators out of sample
#'
#' Rolls a window over the returns. In each, every estimator is fitted to `window`
#' rows, and its minimum-variance portfolio and Gaussian density are tried on the
#' next `hold` rows. The weights stay fixed over those rows, and trading is free.
#'
#' A column takes part in a window if it is complete and not constant there, so
#' late listings join once they have the history. A missing return in a holding
#' period counts as zero for the portfolio, and is left out of the likelihood.
#'
#' A window in which an estimator fails is recorded and left out of its figures.
#' Windows run on the current `future::plan()` if future.apply is installed, and
#' report to progressr if that is.
#'
#' @param x Returns, in any form that [unalce()] takes; for the methods, a backtest.
#' @param estimators A named list of functions, each from a numeric matrix to a
#'   [factor_fit] or a covariance matrix.
#' @param window,hold The numbers of rows to fit to, and to hold the portfolio for.
#' @param ... Must be empty for `backtest()`; ignored by the methods.
#' @param periods The number of rows in a year, to annualise the volatility.
#' @param seed For estimators that use random numbers. `NULL` draws from R's state.
#' @return A list of class `backtest`, with
#' \describe{
#'   \item{`summary`}{for each estimator, the annualised `volatility`, the mean
#'     `log_likelihood` of a row, and the number of windows that `failed`;}
#'   \item{`windows`}{the same for each window, with any `error` or `warning`;}
#'   \item{`returns`}{the portfolios' returns, one column for each estimator.}
#' }
#' @examples
#' estimators <- list(unalce = unalce, sample = cov)
#' result <- backtest(us_stocks$returns, estimators, window = 126, hold = 21)
#' result
#' plot(result)
#' @export
backtest <- function(x, estimators = list(unalce = unalce, poet = poet, sample = stats::cov),
                     window = 252, hold = 63, ..., periods = 252, seed = 1) {
  check_dots(...)
  data <- as_observations(x)
  check_size(nrow(data$values), ncol(data$values), "x")
  refuse_infinite(call_core(core_survey, data$values, control = unalce_control()), data$names, "x")
  check_estimators(estimators)
  n <- nrow(data$values)
  window <- check_count(window, 3)
  hold <- check_count(hold, 1)
  periods <- check_number(periods, 0)
  if (window > n - 2) {
    abort(
      "size", "`window` is ", window, ", but `x` has only ", n,
      " rows.\nLeave at least two to test on."
    )
  }
  starts <- seq(window + 1, n, by = hold)
  values <- with_names(as_dense(data$values, unalce_control()), row_labels(data$index), data$names)
  results <- run_jobs(starts, try_window, seed, estimators, values, window, hold)

  windows <- do.call(rbind, lapply(results, `[[`, "scores"))
  windows$volatility <- windows$volatility * sqrt(periods)
  returns <- do.call(rbind, lapply(results, `[[`, "returns"))
  result <- list(
    summary = summarise_backtest(windows, returns, periods), windows = windows, returns = returns,
    index = data$index[-seq_len(window)], window = window, hold = hold, periods = periods
  )
  failed <- windows[!is.na(windows$error), ]
  if (nrow(failed) > 0) {
    warn(
      "backtest", "Some windows failed for ", enumerate(unique(failed$estimator)),
      "; see `windows` in the result. The first error:\n", failed$error[1]
    )
  }
  structure(result, class = "backtest")
}

check_estimators <- function(estimators) {
  labels <- names(estimators)
  named <- length(labels) > 0 && all(nzchar(labels)) && !anyDuplicated(labels)
  if (!is.list(estimators) || !named || !all(vapply(estimators, is.function, TRUE))) {
    bad_argument("estimators", "a list of functions with different names", estimators)
  }
}

try_window <- function(start, estimators, values, window, hold) {
  train <- values[start - window:1, , drop = FALSE]
  usable <- apply(train, 2, function(column) !anyNA(column) && any(column != column[1]))
  test <- values[start:min(start + hold - 1, nrow(values)), usable, drop = FALSE]
  trials <- lapply(estimators, function(estimator) {
    attempt(try_estimator(estimator, train[, usable, drop = FALSE], test))
  })
  returns <- lapply(trials, function(trial) trial$value$returns %||% rep(NA_real_, nrow(test)))
  scores <- data.frame(
    start = start, rows = nrow(test), columns = sum(usable), estimator = names(estimators),
    volatility = vapply(returns, stats::sd, 0),
    log_likelihood = vapply(trials, function(trial) trial$value$log_likelihood %||% NA_real_, 0),
    error = vapply(trials, `[[`, "", "error"), warning = vapply(trials, `[[`, "", "warning"),
    row.names = NULL
  )
  list(
    scores = scores,
    returns = with_names(do.call(cbind, returns), rownames(test), names(estimators))
  )
}

try_estimator <- function(estimator, train, test) {
  covariance <- as_covariance(estimator(train), NULL)
  renamed <- !is.null(covariance$variables) && !is.null(colnames(train)) &&
    !identical(covariance$variables, colnames(train))
  if (covariance$p != ncol(train) || renamed) {
    abort(
      "argument",
      "An estimator must return a covariance of the columns it is given, in their order."
    )
  }
  returns <- replace(test, is.na(test), 0) %*% portfolio_weights(covariance)
  total <- call_core(
    core_log_likelihood, covariance$model, test, colMeans(train), control = covariance$control
  )
  list(returns = returns[, 1], log_likelihood = total / nrow(test))
}

summarise_backtest <- function(windows, returns, periods) {
  parts <- split(windows, factor(windows$estimator, colnames(returns)))
  mean_likelihood <- function(part) {
    mean <- stats::weighted.mean(part$log_likelihood, part$rows, na.rm = TRUE)
    if (is.nan(mean)) NA_real_ else mean
  }
  data.frame(
    estimator = colnames(returns),
    volatility = sqrt(periods) * apply(returns, 2, stats::sd, na.rm = TRUE),
    log_likelihood = vapply(parts, mean_likelihood, 0),
    failed = vapply(parts, function(part) sum(!is.na(part$error)), 0L),
    row.names = NULL
  )
}

#' @rdname backtest
#' @export
print.backtest <- function(x, ...) {
  cat(
    "Minimum-variance backtest: ", count_of(length(unique(x$windows$start)), "window"), " of ",
    x$window, " rows, each held for ", x$hold, "\n\n", sep = ""
  )
  table <- x$summary
  table$volatility <- ifelse(is.na(table$volatility), NA, sprintf("%.2f%%", 100 * table$volatility))
  print(table, digits = 5, row.names = FALSE)
  if (any(table$failed > 0)) {
    cat("\nFailed windows are left out, so those rows cover other periods than the rest.\n")
  }
  warned <- unique(x$windows$estimator[!is.na(x$windows$warning)])
  if (length(warned) > 0) {
    cat("\nThere were warnings from ", enumerate(warned), "; see `$windows$warning`.\n", sep = "")
  }
  invisible(x)
}

#' @rdname backtest
#' @export
plot.backtest <- function(x, ...) {
  known <- !is.na(x$returns)
  running <- function(values) apply(replace(values, !known, 0), 2, cumsum)
  count <- running(known + 0)
  variance <- (running(x$returns^2) - running(x$returns)^2 / count) / (count - 1)
  volatility <- 100 * sqrt(x$periods * pmax(variance, 0))
  # The first few estimates swing too widely to share an axis with the rest.
  volatility[count < max(2, min(20, nrow(count) / 4))] <- NA
  if (!any(is.finite(volatility))) {
    abort(
      "backtest", "Every window failed, so there is nothing to plot.\nSee `windows` in the result."
    )
  }
  time <- time_axis(x$index, nrow(volatility))
  colours <- grDevices::hcl.colors(ncol(volatility), "Dark 3")
  graphics::plot(
    time, volatility[, 1], type = "n", ylim = range(volatility, finite = TRUE), las = 1,
    xlab = if (is.null(x$index)) "Rows out of sample" else "",
    ylab = "Annualised volatility to date (%)", main = "Minimum-variance portfolios, out of sample"
  )
  graphics::matlines(as.numeric(time), volatility, col = colours, lty = 1, lwd = 2)
  labels <- sprintf("%s (%.2f%%)", x$summary$estimator, 100 * x$summary$volatility)
  rising <- mean(volatility[nrow(volatility), ], na.rm = TRUE) > mean(graphics::par("usr")[3:4])
  graphics::legend(
    if (rising) "bottomright" else "topright", labels, col = colours, lwd = 2, bty = "n"
  )
  invisible(x)
}
