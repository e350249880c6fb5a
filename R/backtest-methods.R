#' Print, summarise and plot a backtest
#'
#' `summary()` says whether each estimator's volatility differs from that of a reference
#' by more than chance. It resamples the same circular blocks of rows from both, which
#' keeps their correlation and the clustering of volatility. The blocks have as many rows
#' as the cube root of their number, or a holding period if that is longer and there are
#' at least ten.
#'
#' `plot()` draws the volatility to date, the wealth, and the volatility that was forecast for
#' each window against the one that was realised.
#'
#' @param x,object A [backtest()], or its summary.
#' @param which The panels to draw.
#' @param reference The name of an estimator; by default the first.
#' @param replicates The number of bootstrap samples.
#' @param seed Their seed. R's random state is left alone.
#' @param ... For `plot()`, graphical arguments. Must be empty for `summary()`.
#' @return `summary()` returns a list with the `table` of figures and the `comparison`: for
#'   each other estimator the `ratio` of its volatility to the reference's, a 95% interval
#'   from `lower` to `upper`, and a two-sided `p_value`.
#' @examples
#' result <- backtest(us_stocks$returns, list(risk = risk_model, sample = cov), 126, 21)
#' summary(result)
#' @export
summary.backtest <- function(object, ..., reference = NULL, replicates = 1000, seed = 1) {
  check_dots(...)
  estimators <- colnames(object$returns)
  reference <- reference %||% estimators[1]
  if (!isTRUE(reference %in% estimators)) {
    bad_argument("reference", enumerate(dQuote(estimators, FALSE), last = "or"), reference)
  }
  replicates <- check_count(replicates, 20)
  compare <- function(name) {
    pair <- stats::na.omit(object$returns[, c(name, reference), drop = FALSE])
    data.frame(estimator = name, with_seed(seed, compare_volatility(pair, object$hold, replicates)))
  }
  result <- list(
    table = object$summary,
    comparison = do.call(rbind, lapply(setdiff(estimators, reference), compare)),
    reference = reference, printed = format_backtest(object)
  )
  structure(result, class = "summary.backtest")
}

# Conventional. The level of the comparison, and the fewest rows that a bootstrap needs.
comparison_level <- 0.05
fewest_compared_rows <- 20

compare_volatility <- function(pair, hold, replicates) {
  n <- nrow(pair)
  if (n < fewest_compared_rows) {
    return(list(ratio = NA_real_, lower = NA_real_, upper = NA_real_, p_value = NA_real_))
  }
  log_ratio <- function(rows) log(stats::sd(pair[rows, 1]) / stats::sd(pair[rows, 2]))
  size <- ceiling(max(n^(1 / 3), min(hold, n / fewest_blocks)))
  observed <- log_ratio(seq_len(n))
  errors <- replicate(replicates, log_ratio(resample_rows(n, size))) - observed
  reach <- stats::quantile(abs(errors), 1 - comparison_level, names = FALSE, na.rm = TRUE)
  list(
    ratio = exp(observed), lower = exp(observed - reach), upper = exp(observed + reach),
    p_value = (1 + sum(abs(errors) >= abs(observed), na.rm = TRUE)) / (1 + replicates)
  )
}

#' @rdname summary.backtest
#' @export
print.summary.backtest <- function(x, ...) {
  writeLines(x$printed)
  if (!is.null(x$comparison)) {
    rows <- x$comparison
    side <- ifelse(rows$ratio < 1, "lower", "higher")
    verdicts <- sprintf(
      "%s  %.3f (95%%: %.3f to %.3f, p = %.3f): %s", format(rows$estimator), rows$ratio, rows$lower,
      rows$upper, rows$p_value,
      ifelse(rows$p_value < comparison_level, paste(side, "by more than chance"), "could be chance")
    )
    unknown <- is.na(rows$ratio)
    verdicts[unknown] <- paste(format(rows$estimator)[unknown], " too few rows to tell")
    title <- paste0("Volatility relative to ", x$reference, ", by a block bootstrap:")
    writeLines(c("", title, paste(" ", verdicts)))
  }
  invisible(x)
}

#' @rdname summary.backtest
#' @export
print.backtest <- function(x, ...) {
  writeLines(format_backtest(x))
  invisible(x)
}

format_backtest <- function(x) {
  table <- x$summary
  for (name in intersect(c("volatility", "mean"), names(table))) {
    table[[name]] <- format_volatility(table[[name]], x)
  }
  c(
    paste0(
      "Minimum-variance backtest: ", count_of(length(unique(x$windows$start)), "window"), " of ",
      x$window, " rows, each held for ", x$hold
    ),
    "", utils::capture.output(print(table, digits = 4, row.names = FALSE)),
    "", strwrap(describe_backtest(x), 90, exdent = 2)
  )
}

describe_backtest <- function(x) {
  warned <- unique(x$windows$estimator[!is.na(x$windows$warning)])
  c(
    paste0(
      "Annualised by ", x$periods, " periods a year",
      if (!is.null(x$periods_source)) paste0(", ", x$periods_source), "."
    ),
    paste0(
      "`x` is taken as ", x$input_returns %||% "simple", " returns. ", if (isTRUE(x$drift)) {
        "Shares are held through each window, so the weights drift."
      } else {
        "The weights are reset after every row, at no cost; see `drift`."
      }
    ),
    if (!is.null(x$summary$bias)) "Bias is realised over forecast volatility; 1 is right.",
    if (isTRUE(x$cost > 0)) paste("Returns are after a cost of", x$cost, "for each unit traded."),
    if (isFALSE(x$fractions)) {
      "Volatility is in the units of `x`, which look like per cent or larger, not like fractions."
    },
    if (length(x$notes) > 0) paste0("Input: ", paste(x$notes, collapse = "; "), "."),
    if (length(x$left_out) > 0) {
      paste0(
        count_of(length(x$left_out), "column"), " left out of some windows, for missing values or ",
        "for not trading: ", enumerate(names(x$left_out), 5), ". See `$left_out`",
        if (x$na == "drop") ", and `na = \"keep\"` in ?backtest", "."
      )
    },
    if (length(x$thin) > 0) paste0(
      "In ", count_of(length(x$thin), "window"), " most columns were lost."
    ),
    if (any(x$summary$failed > 0)) {
      "Failed windows are left out, so those rows cover other periods than the rest."
    },
    if (!is.null(x$warnings)) {
      paste0("There were warnings from ", describe_warnings(x$warnings), "; see `$warnings`.")
    } else if (length(warned) > 0) {
      paste0("There were warnings from ", enumerate(warned), "; see `$windows$warning`.")
    }
  )
}

#' @rdname summary.backtest
#' @export
plot.backtest <- function(x, ..., which = c("volatility", "wealth", "forecast")) {
  panels <- backtest_panels(x, which)
  settings <- list(...)
  count <- ncol(x$returns)
  look <- list(col = group_colours(count), lty = rep_len(1:4, count), lwd = 2)
  look <- overridden(look, settings[names(settings) %in% names(look)])
  labels <- paste0(
    shortened(x$summary$estimator, 1.3, 0.85), " (", format_volatility(x$summary$volatility, x), ")"
  )
  old <- graphics::par("mfrow", "cex", "mar", "oma", "mgp")
  if (length(panels) == 1) old <- old[c("mar", "mgp")]
  on.exit(graphics::par(old))
  if (length(panels) > 1) {
    graphics::layout(if (length(panels) == 3) rbind(1, 2:3) else cbind(1:2))
  }
  for (panel in panels) {
    first <- panel == panels[1]
    graphics::par(
      mai = c(0.6, 0.8, 0.4, if (first) legend_inches(labels) else 0.2), mgp = c(3, 0.6, 0)
    )
    specific <- names(settings) %in% c("main", "ylab", "xlim", "ylim", "log")
    own <- if (first) settings else settings[!specific]
    if (panel == "forecast") plot_forecasts(x, look, own) else plot_history(x, panel, look, own)
    symbols <- if ("forecast" %in% panels) list(pch = group_symbols(seq_len(count)))
    if (first) side_legend(c(list(legend = labels), look, symbols))
  }
  invisible(x)
}

backtest_panels <- function(x, which) {
  panels <- vapply(which, check_choice, "", c("volatility", "wealth", "forecast"), "which")
  # A backtest of format 2 has no forecasts.
  no_forecasts <- is.null(x$windows$forecast)
  if (no_forecasts && length(panels) > 1) panels <- setdiff(panels, "forecast")
  only_forecasts <- identical(unname(panels), "forecast")
  if (!any(is.finite(volatility_to_date(x))) || (only_forecasts && no_forecasts)) {
    abort("backtest", "This backtest has nothing to plot there.\nSee `windows` in the result.")
  }
  panels
}

format_volatility <- function(volatility, result) {
  text <- if (isFALSE(result$fractions)) {
    format(volatility, digits = 4)
  } else {
    sprintf("%.2f%%", 100 * volatility)
  }
  replace(text, is.na(volatility), NA)
}

plot_forecasts <- function(x, look, settings) {
  forecast <- in_per_cent(x, x$windows$forecast)
  realised <- in_per_cent(x, x$windows$volatility)
  limits <- range(0, forecast, realised, finite = TRUE)
  open_panel(forecast, realised, settings, list(
    xlim = limits, ylim = limits, main = "Volatility in each window",
    xlab = volatility_label(x, "Forecast"), ylab = volatility_label(x, "Realised")
  ))
  graphics::abline(0, 1, col = "grey60")
  estimator <- match(x$windows$estimator, colnames(x$returns))
  colours <- rep_len(look$col, ncol(x$returns))
  graphics::points(forecast, realised, col = colours[estimator], pch = group_symbols(estimator))
}

plot_history <- function(x, panel, look, settings) {
  gains <- replace(x$returns, is.na(x$returns), 0)
  shown <- if (panel == "volatility") {
    list(
      values = volatility_to_date(x), main = "Minimum-variance portfolios",
      ylab = volatility_label(x, "Volatility to date")
    )
  } else if (isFALSE(x$fractions)) {
    list(values = apply(gains, 2, cumsum), main = "Sum of the returns", ylab = "In the units of x")
  } else {
    list(values = apply(1 + gains, 2, cumprod), main = "Wealth", ylab = "Value of 1 invested")
  }
  values <- shown$values
  time <- row_times(x$index) %||% seq_len(nrow(values))
  # Wealth compounds, so once it has doubled only a log axis shows its early years.
  compounds <- shown$main == "Wealth" && min(values) > 0 && max(values) > 2 * min(values)
  open_panel(time, values[, 1], settings, list(
    log = if (compounds) "y" else "",
    ylim = range(values, finite = TRUE), main = shown$main, ylab = shown$ylab,
    xlab = if (is.integer(time)) "Rows out of sample" else ""
  ))
  do.call(
    graphics::matlines, c(list(as.numeric(time), values, type = settings$type %||% "l"), look)
  )
}

volatility_to_date <- function(x) {
  known <- !is.na(x$returns)
  running <- function(values) apply(replace(values, !known, 0), 2, cumsum)
  count <- running(known + 0)
  variance <- (running(x$returns^2) - running(x$returns)^2 / count) / (count - 1)
  # The first few estimates swing too widely to share an axis with the rest.
  early <- count < max(2, min(20, nrow(count) / 4))
  replace(in_per_cent(x, sqrt(x$periods * pmax(variance, 0))), early, NA)
}

in_per_cent <- function(x, values) {
  values * if (isFALSE(x$fractions)) 1 else 100
}

volatility_label <- function(x, label) {
  paste0(label, if (!isFALSE(x$fractions)) " (%)")
}

open_panel <- function(x, y, settings, defaults) {
  draw_with(graphics::plot, list(x, y), c(defaults, las = 1), settings, list(type = "n", xlab = ""))
  graphics::title(xlab = overridden(defaults, settings)$xlab, line = 1.9)
}
