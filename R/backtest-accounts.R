# What a backtest's portfolios earned and traded, and the tables that sum that up.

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

# The `gross` and `net` return of each row, and the `turnover` of each window, for the `weights`
# of each window. A failed window has none, and keeps the holdings before it.
keep_accounts <- function(weights, gains, plan) {
  gross <- net <- stats::setNames(rep(NA_real_, nrow(gains)), rownames(gains))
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
      if (plan$drift) held <- if (gross[t] > -1) {
        held * (1 + gains[t, ]) / (1 + gross[t])
      } else {
        0 * held
      }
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

describe_warnings <- function(warnings) {
  counts <- vapply(warnings$windows, count_of, "", "window")
  enumerate(paste0(warnings$estimator, " (", warnings$kind, ") in ", counts))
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
  flag_columns(
    warn, "left_out",
    (strays | thin > 0) & labels %in% names(result$left_out) & result$na == "drop",
    labels,
    paste0(
      if (thin > 0) paste0("In ", count_of(thin, "window"), " most columns are lost. "),
      "Missing values leave these columns out of some windows"
    ),
    "Use `na = \"keep\"`."
  )
}
