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
    if (first) do.call(side_legend, c(list(labels), look, symbols))
  }
  invisible(x)
}

backtest_panels <- function(x, which) {
  panels <- vapply(which, check_choice, "", c("volatility", "wealth", "forecast"), "which")
  # A backtest of format 2 has no forecasts.
  if (is.null(x$windows$forecast) && length(panels) > 1) panels <- setdiff(panels, "forecast")
  if (!any(is.finite(volatility_to_date(x))) || identical(unname(panels), "forecast") &&
        is.null(x$windows$forecast)) {
    abort("backtest", "This backtest has nothing to plot there.\nSee `windows` in the result.")
  }
  panels
}

in_per_cent <- function(x, values) {
  values * if (isFALSE(x$fractions)) 1 else 100
}

volatility_label <- function(x, label) {
  paste0(label, if (!isFALSE(x$fractions)) " (%)")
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

plot_history <- function(x, panel, look, settings) {
  gains <- replace(x$returns, is.na(x$returns), 0)
  shown <- if (panel == "volatility") {
    list(
      volatility_to_date(x), "Minimum-variance portfolios",
      volatility_label(x, "Volatility to date")
    )
  } else if (isFALSE(x$fractions)) {
    list(apply(gains, 2, cumsum), "Sum of the returns", "In the units of x")
  } else {
    list(apply(1 + gains, 2, cumprod), "Wealth", "Value of 1 invested")
  }
  values <- shown[[1]]
  time <- time_axis(x$index, nrow(values))
  # Wealth compounds, so once it has doubled only a log axis shows its early years.
  compounds <- shown[[2]] == "Wealth" && min(values) > 0 && max(values) > 2 * min(values)
  open_panel(time, values[, 1], settings, list(
    log = if (compounds) "y" else "",
    ylim = range(values, finite = TRUE), main = shown[[2]], ylab = shown[[3]],
    xlab = if (is.integer(time)) "Rows out of sample" else ""
  ))
  do.call(
    graphics::matlines, c(list(as.numeric(time), values, type = settings$type %||% "l"), look)
  )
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

open_panel <- function(x, y, settings, defaults) {
  chosen <- overridden(c(defaults, las = 1), settings)
  do.call(graphics::plot, c(list(x, y), overridden(chosen, list(type = "n", xlab = ""))))
  graphics::title(xlab = chosen$xlab, line = 1.9)
}
