#' @rdname summary.backtest
#' @export
plot.backtest <- function(x, ...) {
  known <- !is.na(x$returns)
  running <- function(values) apply(replace(values, !known, 0), 2, cumsum)
  count <- running(known + 0)
  variance <- (running(x$returns^2) - running(x$returns)^2 / count) / (count - 1)
  fractions <- !isFALSE(x$fractions)
  volatility <- sqrt(x$periods * pmax(variance, 0)) * if (fractions) 100 else 1
  # The first few estimates swing too widely to share an axis with the rest.
  volatility[count < max(2, min(20, nrow(count) / 4))] <- NA
  if (!any(is.finite(volatility))) {
    abort(
      "backtest", "Every window failed, so there is nothing to plot.\nSee `windows` in the result."
    )
  }
  time <- time_axis(x$index, nrow(volatility))
  settings <- list(...)
  look <- list(col = grDevices::hcl.colors(ncol(volatility), "Dark 3"), lty = 1, lwd = 2)
  look <- overridden(look, settings[names(settings) %in% names(look)])
  labels <- paste0(
    shortened(x$summary$estimator, 1.3, 0.85), " (", format_volatility(x$summary$volatility, x), ")"
  )
  old <- graphics::par(mai = c(graphics::par("mai")[1:3], legend_inches(labels)))
  on.exit(graphics::par(old))
  do.call(graphics::plot, c(list(time, volatility[, 1]), overridden(overridden(list(
    ylim = range(volatility, finite = TRUE), las = 1, main = "Minimum-variance portfolios",
    xlab = if (is.integer(time)) "Rows out of sample" else "",
    ylab = paste0("Annualised volatility to date", if (fractions) " (%)")
  ), settings), list(type = "n"))))
  do.call(
    graphics::matlines, c(list(as.numeric(time), volatility, type = settings$type %||% "l"), look)
  )
  do.call(side_legend, c(list(labels), look))
  invisible(x)
}
