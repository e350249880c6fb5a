#' @rdname plot.factor_fit
#' @importFrom stats screeplot
#' @export
screeplot.factor_fit <- function(x, npcs = NULL, type = "lines", ..., main = NULL) {
  npcs <- npcs %||% max(20, x$rank + 5, x[["count"]]$rank + x[["count"]]$local + 5)
  scree <- scree_values(x, check_count(npcs, 1))
  values <- scree$values
  main <- main %||% paste0(
    "Scree plot: ", count_of(x$rank, "factor"),
    if (isTRUE(scree$rank != x$rank)) paste0(", from ", scree$rank, " above the noise")
  )
  if (length(values) == 0) {
    plot_nothing(main)
    return(invisible(x))
  }
  settings <- list(...)
  settings$type <- switch(type, lines = , line = "b", barplot = , bar = "h", type)
  bars <- settings$type == "h"
  colours <- ifelse(
    seq_along(values) <= (scree$rank %||% x$rank), settings[["col"]][1] %||% ink[["blue"]], "white"
  )
  colours[colours == "white" & seq_along(values) %in% scree$groups] <- "grey45"
  # One dominant factor would flatten the part that decides.
  steep <- !bars && min(values) > 0 && max(values) > 10 * min(values)
  log <- settings$log %||% if (steep) "y" else ""
  do.call(graphics::plot, c(list(seq_along(values), values), overridden(list(
    pch = 21, bg = colours, col = if (bars) sub("white", "grey70", colours) else "black",
    lwd = if (bars) max(1, 200 / length(values)) else 1, lend = 1, log = log, main = main,
    ylim = range(values, scree$level, if (!grepl("y", log)) 0), xlab = "Component",
    ylab = scree$label,
    xaxt = "n"
  ), settings)))
  ticks <- unique(pmax(1, round(pretty(seq_along(values)))))
  do.call(graphics::axis, c(list(1, ticks), axis_settings(settings)))
  if (!is.null(scree$level)) {
    graphics::lines(rep_len(scree$level, length(values)), col = ink[["orange"]], lty = 2, lwd = 2)
    keys <- seq_len(1 + any(colours == "grey45"))
    graphics::legend(
      "topright", c(scree$level_label, "Groups of variables, left to S")[keys], bty = "n",
      col = c(ink[["orange"]], "grey45"), lty = c(2, 0), lwd = 2, pch = c(NA, 19)
    )
  }
  invisible(x)
}

# The leading eigenvalues, what they are, and the level that decided the rank if one did.
scree_values <- function(fit, count) {
  if (!is.null(fit[["count"]])) {
    above_noise <- fit$count$rank + fit$count$local
    return(list(
      values = utils::head(fit$count$spectrum$eigenvalue, count), rank = fit$base_rank,
      label = "Eigenvalue of the noise-standardised data",
      groups = fit$count$rank + seq_len(fit$count$local),
      level = noise_level(fit$count$spectrum, above_noise),
      level_label = "Threshold for a factor"
    ))
  }
  if (!is.null(fit$data)) {
    input <- fitted_input(fit)
    count <- as.integer(min(count, nrow(input$x) - 1, ncol(input$x)))
    values <- call_core(core_eigenvalues, input, count, control = method_control(fit))
    return(list(values = values, label = "Sample eigenvalue"))
  }
  loadings <- fit$model$loadings / shown_units(fit)
  values <- utils::head(sort(colSums(loadings^2), decreasing = TRUE), count)
  if (is.na(fit$psi) || fit_variant(fit) != "plain") {
    return(list(values = values, label = "Eigenvalue of L"))
  }
  values <- values + (1 - fit$unshrink) * fit$psi
  list(values = values, label = "Eigenvalue of C - S", level = fit$psi, level_label = "psi")
}

# One level with the first `count` eigenvalues above it and the others below. Each has a level of
# its own, but those before the last count because the last does.
noise_level <- function(spectrum, count) {
  values <- c(Inf, spectrum$eigenvalue, 0)[count + 1:2]
  levels <- spectrum$level[count + 0:1]
  c(levels[which(levels < values[1] & levels >= values[2])], sqrt(prod(values)))[1]
}
