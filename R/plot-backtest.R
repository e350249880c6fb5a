#' @rdname summary.backtest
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
