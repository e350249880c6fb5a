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

# Tuned. No typical asset's return varies by 40% from row to row, so more means per cent.
most_fraction_sd <- 0.4

# The rows that were trading days, in time order, and what is known about them.
backtest_series <- function(x, returns) {
  control <- unalce_control()
  data <- as_observations(x)
  check_size(nrow(data$values), ncol(data$values), "x")
  filled <- which(count_missing(data$values) < ncol(data$values))
  check_size(length(filled), ncol(data$values), "x")
  refuse_totals(data, filled)
  ordered <- in_time_order(data, filled, abort)
  values <- as_dense(data$values, control)[ordered, , drop = FALSE]
  stray <- is_stray(values)
  rows <- ordered[!stray]
  survey <- survey_columns(values, data$names, "x", control)
  warn_suspect_values(values, survey, data, ordered, as_assets = TRUE)
  fractions <- !isTRUE(stats::median(survey$variance, na.rm = TRUE) > most_fraction_sd^2)
  prices <- looks_like_levels(values, survey) && all(values > 0, na.rm = TRUE)
  values <- with_stray_returns(values, stray, fractions && returns == "simple")
  blank <- nrow(data$values) - length(filled)
  list(
    values = with_names(values, row_labels(data$index[rows]), data$names), index = data$index[rows],
    year = periods_per_year(data, rows), fractions = fractions, prices = prices,
    notes = c(
      data$notes, order_note(rows),
      if (blank > 0) paste(count_of(blank, "blank row"), "skipped"),
      if (any(stray)) {
        places <- enumerate(row_places(data, ordered, which(stray)), 3)
        paste0(count_of(sum(stray), "nearly blank row"), " added to the next (", places, ")")
      }
    )
  )
}

# On a holiday a few assets may have a quote, but never a quarter as many as usual.
stray_share <- 0.25

# The rows that have values for few of the assets that are listed, before and after.
is_stray <- function(values) {
  seen <- !is.na(values)
  n <- nrow(seen)
  spans <- apply(seen[, colSums(seen) > 0, drop = FALSE], 2, function(column) range(which(column)))
  listed <- cumsum(tabulate(spans[1, ], n) - tabulate(spans[2, ] + 1, n))
  share <- rowSums(seen) / listed
  unname(share < stray_share * stats::median(share))
}

# The rows that are not `stray`, each with the returns of the stray ones before it. The last row
# also takes those after it. Returns that do not `compound` add up.
with_stray_returns <- function(values, stray, compound) {
  kept <- values[!stray, , drop = FALSE]
  into <- pmin(cumsum(!stray) + 1, nrow(kept))
  for (t in which(stray)) {
    quoted <- !is.na(values[t, ])
    own <- kept[into[t], quoted]
    own[is.na(own)] <- 0
    kept[into[t], quoted] <- own + values[t, quoted] * if (compound) 1 + own else 1
  }
  kept
}

check_estimators <- function(estimators) {
  labels <- names(estimators)
  named <- length(labels) > 0 && all(nzchar(labels)) && !anyDuplicated(labels)
  if (!is.list(estimators) || !named || !all(vapply(estimators, is.function, TRUE))) {
    bad_argument("estimators", "a list of functions with different names", estimators)
  }
}

# The simple returns of the assets, with zero for one that is missing.
simple_returns <- function(series, plan) {
  gains <- replace(series$values, is.na(series$values), 0)
  compounded <- plan$drift || plan$returns == "log"
  if (series$prices) {
    (if (compounded) abort else warn)(
      "levels", "`x` looks like prices, as it is positive and drifts from row to row.\n",
      "Give returns, such as `diff(log(x))` with `returns = \"log\"`."
    )
  }
  if (compounded && !series$fractions) {
    abort(
      "returns", "`x` looks like per cent or larger, but `returns = \"log\"` and `drift = TRUE` ",
      "compound it.\nGive fractions, such as `x / 100`."
    )
  }
  if (plan$returns == "log") {
    return(expm1(gains))
  }
  flag_columns(
    abort, "returns", compounded & colSums(gains < -1) > 0, colnames(gains),
    "A simple return cannot be below -1, but `x` has one in",
    "For log returns, say `returns = \"log\"`."
  )
  gains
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

# The `gross` and `net` return of each row, and the `turnover` of each window, for the `weights`
# of each window. A failed window has none, and keeps the holdings before it.
keep_accounts <- function(weights, gains, plan) {
  gross <- stats::setNames(rep(NA_real_, nrow(gains)), rownames(gains))
  net <- gross
  turnover <- stats::setNames(rep(NA_real_, nrow(weights)), rownames(weights))
  held <- numeric(ncol(weights))
  windows <- split(seq_len(nrow(gains)), (seq_len(nrow(gains)) - 1) %/% plan$hold)
  for (k in seq_along(windows)) {
    rows <- windows[[k]]
    turnover[k] <- sum(abs(weights[k, ] - held))
    if (!is.na(turnover[k])) held <- weights[k, ]
    for (t in rows) {
      gross[t] <- sum(held * gains[t, ])
      # A portfolio that has lost everything holds nothing.
      ruined <- gross[t] <= -1
      if (plan$drift) held <- if (ruined) 0 * held else held * (1 + gains[t, ]) / (1 + gross[t])
    }
    if (is.na(turnover[k])) gross[rows] <- NA
    net[rows] <- gross[rows]
    base <- if (plan$drift) 1 + gross[rows[1]] else 1
    net[rows[1]] <- gross[rows[1]] - plan$cost * turnover[k] * base
  }
  list(gross = gross, net = net, turnover = turnover)
}

# A row for each window and estimator. `gross` and `turnover` have a column for each estimator.
window_table <- function(results, gross, turnover, periods) {
  windows <- do.call(rbind, lapply(results, `[[`, "scores"))
  window_of <- rep(seq_along(results), windows$rows[windows$estimator == colnames(gross)[1]])
  realised <- apply(gross, 2, tapply, window_of, stats::sd)
  windows$volatility <- sqrt(periods) * c(t(realised))
  windows$forecast <- sqrt(periods) * windows$forecast
  windows$turnover <- c(t(turnover))
  windows
}

summarise_backtest <- function(windows, gross, net, periods) {
  parts <- split(windows, factor(windows$estimator, colnames(net)))
  known <- function(value) if (is.nan(value)) NA_real_ else value
  mean_likelihood <- function(part) {
    known(stats::weighted.mean(part$log_likelihood, part$rows, na.rm = TRUE))
  }
  bias <- function(name) {
    forecast <- rep(parts[[name]]$forecast, parts[[name]]$rows)
    surprise <- gross[, name] - mean(gross[, name], na.rm = TRUE)
    known(sqrt(periods * mean((surprise / forecast)^2, na.rm = TRUE)))
  }
  data.frame(
    estimator = colnames(net), volatility = sqrt(periods) * apply(net, 2, stats::sd, na.rm = TRUE),
    log_likelihood = vapply(parts, mean_likelihood, 0),
    failed = vapply(parts, function(part) sum(!is.na(part$error)), 0L),
    mean = periods * colMeans(net, na.rm = TRUE),
    turnover = vapply(parts, function(part) mean(stats::na.omit(part$turnover)[-1]), 0),
    bias = vapply(colnames(net), bias, 0), row.names = NULL
  )
}

# A row for each estimator and kind of warning, or NULL if there were none.
tally_warnings <- function(results) {
  tally <- function(name) {
    messages <- unlist(lapply(results, function(result) result$warnings[[name]]))
    first <- messages[!duplicated(names(messages))]
    if (length(first) > 0) {
      counts <- c(table(names(messages))[names(first)])
      data.frame(
        estimator = name, kind = names(first), windows = counts, message = first, row.names = NULL
      )
    }
  }
  do.call(rbind, lapply(names(results[[1]]$warnings), tally))
}

warn_backtest <- function(result, values) {
  failed <- result$windows[!is.na(result$windows$error), ]
  if (nrow(failed) > 0) {
    warn(
      "backtest", "Some windows failed for ", enumerate(unique(failed$estimator)),
      "; see `windows` in the result. The first error:\n", failed$error[1]
    )
  }
  if (!is.null(result$warnings)) {
    warn(
      "estimator", "There were warnings from ", describe_warnings(result$warnings),
      "; see `warnings` in the result. The first:\n", result$warnings$message[1]
    )
  }
  # A late listing is expected to wait. A column lost to a stray missing value is not.
  labels <- column_labels(colnames(values), seq_len(ncol(values)))
  strays <- apply(!is.na(values), 2, function(seen) sum(rle(seen)$values) > 1)
  thin <- length(result$thin)
  dropped <- result$na == "drop" & labels %in% names(result$left_out)
  flag_columns(
    warn, "left_out", dropped & (strays | thin > 0), labels,
    paste0(
      if (thin > 0) paste0("In ", count_of(thin, "window"), " most columns are lost. "),
      "Missing values leave these columns out of some windows"
    ),
    "Use `na = \"keep\"`."
  )
}

describe_warnings <- function(warnings) {
  counts <- vapply(warnings$windows, count_of, "", "window")
  enumerate(paste0(warnings$estimator, " (", warnings$kind, ") in ", counts))
}
