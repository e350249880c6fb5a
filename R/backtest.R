#' Compare covariance estimators out of sample
#'
#' Rolls a window over the returns. In each, every estimator is fitted to `window`
#' rows, and its minimum-variance portfolio and Gaussian density are tried on the
#' next `hold` rows. The weights stay fixed over those rows. Turnover is the sum of
#' the absolute changes of the weights from one window to the next, from cash in the first.
#'
#' Rows are put in time order by their index, and blank ones are skipped. A missing
#' return in a holding period counts as zero for the portfolio, and is left out of
#' the likelihood.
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
#' @param na `"drop"` leaves a column out of each window in which it has a gap. `"keep"`
#'   hands the gaps to the estimators, which must then take them, and leaves out only
#'   columns with under three values or none in the last five rows. A constant column
#'   is left out either way.
#' @inheritParams min_variance
#' @param cost The cost of trading a weight of one, in the units of `x`: 0.001 is ten basis
#'   points. It is taken from the first return of each window.
#' @param seed For estimators that use random numbers. `NULL` draws from R's state.
#' @return A list of class `backtest`, with
#' \describe{
#'   \item{`summary`}{for each estimator, the annualised `volatility`, the mean
#'     `log_likelihood` of a row, the number of windows that `failed`, the annualised
#'     `mean` return after costs, and the mean `turnover` after the first window;}
#'   \item{`windows`}{the same for each window, with any `error` or `warning`;}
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
                     lower = -Inf, upper = Inf, cost = 0, seed = 1) {
  check_dots(...)
  series <- backtest_series(x)
  check_estimators(estimators)
  n <- nrow(series$values)
  plan <- list(
    window = check_count(window, 3), hold = check_count(hold, 1),
    na = check_choice(na, c("drop", "keep")), cost = check_number(cost, 0),
    bounds = check_bounds(lower, upper, colnames(series$values), ncol(series$values))
  )
  year <- series$year
  if (!is.null(periods)) year <- list(periods = check_number(periods, 0), source = "given")
  if (window > n - 2) {
    abort(
      "size", "`window` is ", window, ", but `x` has only ", n,
      " rows.\nLeave at least two to test on."
    )
  }
  starts <- seq(window + 1, n, by = hold)
  results <- run_jobs(starts, try_window, seed, estimators, series$values, plan)

  windows <- do.call(rbind, lapply(results, `[[`, "scores"))
  windows$volatility <- windows$volatility * sqrt(year$periods)
  returns <- do.call(rbind, lapply(results, `[[`, "returns"))
  weights <- lapply(stats::setNames(nm = names(estimators)), function(name) {
    rows <- do.call(rbind, lapply(results, function(result) result$weights[[name]]))
    with_names(rows, rownames(series$values)[starts], colnames(series$values))
  })
  turnover <- do.call(cbind, lapply(weights, turnover_of))
  windows$turnover <- c(t(turnover))
  returns[starts - window, ] <- returns[starts - window, ] - plan$cost * turnover
  absent <- rowSums(!vapply(results, `[[`, logical(ncol(series$values)), "usable"))
  names(absent) <- column_labels(colnames(series$values), seq_along(absent))
  result <- list(
    summary = summarise_backtest(windows, returns, year$periods), windows = windows,
    returns = returns, weights = weights, turnover = turnover, left_out = absent[absent > 0],
    index = series$index[-seq_len(window)], cost = plan$cost,
    window = plan$window, hold = plan$hold, periods = year$periods, periods_source = year$source,
    na = plan$na, fractions = series$fractions, notes = series$notes
  )
  warn_backtest(result, series$values)
  structure(result, class = "backtest")
}

# A failed window keeps the holdings before it.
turnover_of <- function(weights) {
  held <- stats::complete.cases(weights)
  changes <- diff(rbind(0, weights[held, , drop = FALSE]))
  turnover <- stats::setNames(rep(NA_real_, nrow(weights)), rownames(weights))
  replace(turnover, held, if (any(held)) rowSums(abs(changes)))
}

# The rows that are not blank, in time order, and what is known about them.
backtest_series <- function(x) {
  control <- unalce_control()
  data <- as_observations(x)
  check_size(nrow(data$values), ncol(data$values), "x")
  filled <- which(count_gaps(data$values) < ncol(data$values))
  check_size(length(filled), ncol(data$values), "x")
  refuse_totals(data, filled)
  rows <- in_time_order(data, filled, abort)
  values <- as_dense(data$values, control)[rows, , drop = FALSE]
  survey <- call_core(core_survey, values, control = control)
  refuse_infinite(survey, data$names, "x")
  warn_suspect_values(values, survey, data, rows)
  blank <- nrow(data$values) - length(rows)
  list(
    values = with_names(values, row_labels(data$index[rows]), data$names), index = data$index[rows],
    year = periods_per_year(data, rows),
    # No asset's return varies by 40% from one row to the next.
    fractions = !isTRUE(stats::median(survey$variance, na.rm = TRUE) > 0.4^2),
    notes = c(
      data$notes, if (is.unsorted(rows)) "the rows were put in time order",
      if (blank > 0) paste(count_of(blank, "blank row"), "skipped")
    )
  )
}

warn_backtest <- function(result, values) {
  failed <- result$windows[!is.na(result$windows$error), ]
  if (nrow(failed) > 0) {
    warn(
      "backtest", "Some windows failed for ", enumerate(unique(failed$estimator)),
      "; see `windows` in the result. The first error:\n", failed$error[1]
    )
  }
  # A late listing is expected to wait. A column lost to a stray gap is not.
  labels <- column_labels(colnames(values), seq_len(ncol(values)))
  strays <- apply(!is.na(values), 2, function(seen) sum(rle(seen)$values) > 1)
  flag_columns(
    warn, "left_out", strays & labels %in% names(result$left_out) & result$na == "drop", labels,
    "Gaps leave these columns out of some windows",
    "Use `na = \"keep\"` with estimators that take gaps, such as `unalce(x, na = \"pairwise\")`."
  )
}

check_estimators <- function(estimators) {
  labels <- names(estimators)
  named <- length(labels) > 0 && all(nzchar(labels)) && !anyDuplicated(labels)
  if (!is.list(estimators) || !named || !all(vapply(estimators, is.function, TRUE))) {
    bad_argument("estimators", "a list of functions with different names", estimators)
  }
}

usable_columns <- function(train, na) {
  apply(train, 2, function(column) {
    seen <- column[!is.na(column)]
    enough <- if (na == "drop") length(column) else 3
    length(seen) >= enough && any(seen != seen[1]) && !all(is.na(utils::tail(column, 5)))
  })
}

try_window <- function(start, estimators, values, plan) {
  train <- values[start - plan$window:1, , drop = FALSE]
  usable <- usable_columns(train, plan$na)
  test <- values[start:min(start + plan$hold - 1, nrow(values)), usable, drop = FALSE]
  bounds <- lapply(plan$bounds, `[`, usable)
  trials <- lapply(estimators, function(estimator) {
    attempt(try_estimator(estimator, train[, usable, drop = FALSE], test, bounds))
  })
  returns <- lapply(trials, function(trial) trial$value$returns %||% rep(NA_real_, nrow(test)))
  scores <- data.frame(
    start = start, rows = nrow(test), columns = sum(usable), estimator = names(estimators),
    volatility = vapply(returns, stats::sd, 0),
    log_likelihood = vapply(trials, function(trial) trial$value$log_likelihood %||% NA_real_, 0),
    error = vapply(trials, `[[`, "", "error"), warning = vapply(trials, `[[`, "", "warning"),
    row.names = NULL
  )
  holdings <- function(trial) {
    weights <- replace(numeric(length(usable)), usable, trial$value$weights %||% NA)
    if (is.na(trial$error)) weights else weights + NA
  }
  list(
    scores = scores, usable = unname(usable), weights = lapply(trials, holdings),
    returns = with_names(do.call(cbind, returns), rownames(test), names(estimators))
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
  returns <- replace(test, is.na(test), 0) %*% weights
  total <- call_core(
    core_log_likelihood, covariance$model, test, colMeans(train, na.rm = TRUE),
    control = covariance$control
  )
  list(weights = weights, returns = returns[, 1], log_likelihood = total / nrow(test))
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
    mean = periods * colMeans(returns, na.rm = TRUE),
    turnover = vapply(parts, function(part) mean(stats::na.omit(part$turnover)[-1]), 0),
    row.names = NULL
  )
}
