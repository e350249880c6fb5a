# Loadings and scores: a panel for each factor above a shared axis.

# Two columns of six panels are still legible on an ordinary page.
most_panels <- 12

# The panels stand in columns of up to six.
panel_grid <- function(count) {
  columns <- ceiling(count / 6)
  c(ceiling(count / columns), columns)
}

# `panel(k, top, bottom)` draws factor k, and is told if it is at the top or the bottom of a
# column. The axes have `depths` inches above and below.
plot_panels <- function(factors, main, depths, settings, panel, right = 0) {
  grid <- panel_grid(length(factors))
  xlab <- settings$xlab %||% ""
  graphics::par(
    mfcol = grid, cex = 0.85, mai = c(0.06, 0.9, 0.06, 0.25),
    omi = c(depths[2] + 0.25 * nzchar(xlab), 0, depths[1] + 0.4, right)
  )
  for (at in seq_along(factors)) {
    panel(factors[at], (at - 1) %% grid[1] == 0, at %% grid[1] == 0 || at == length(factors))
    graphics::abline(h = 0, col = "grey40")
    short <- graphics::par("pin")[2] < 0.65
    label <- settings$ylab %||% sub("Factor", if (short) "F" else "Factor ", names(factors)[at])
    graphics::title(ylab = label, line = 4.1)
  }
  per_line <- graphics::par("cin")[2] * graphics::par("cex")
  graphics::title(main, outer = TRUE, line = (depths[1] + 0.1) / per_line)
  graphics::title(xlab = xlab, outer = TRUE, line = depths[2] / per_line)
}

draw_panel <- function(x, y, defaults, settings) {
  fixed <- list(xlab = "", ylab = "", xaxt = "n")
  defaults <- c(defaults, list(las = 1, lab = c(5, 3, 7)))
  do.call(graphics::plot, c(list(x, y), overridden(overridden(defaults, settings), fixed)))
}

plot_loadings <- function(fit, factors, groups, main, settings) {
  graphics::par(cex = 0.85)
  layout <- arrange_variables(fit, groups)
  loadings <- (stats::coef(fit) / shown_units(fit))[layout$order, , drop = FALSE]
  size <- graphics::par("din")
  span <- size[1] / panel_grid(length(factors))[2] - 1.15
  plan <- function(labels, at, share) {
    plan_labels(labels, at, fit$p, span, share * size[2], settings = settings)
  }
  below <- plan(layout$names, seq_len(fit$p), if (is.null(groups)) 0.3 else 0.22)
  above <- plan(names(layout$ends), layout$middles, if (is.null(below)) 0.3 else 0.15)
  unlabelled <- is.null(below)
  if (unlabelled) {
    below <- above
    above <- NULL
  }
  palette <- settings[["col"]] %||% if (is.null(groups)) {
    ink[["blue"]]
  } else {
    group_colours(nlevels(groups))
  }
  by_group <- !is.null(groups) && length(palette) != fit$p
  settings[["col"]] <- if (by_group) {
    rep_len(palette, nlevels(groups))[sort(groups)]
  } else {
    rep_len(palette, fit$p)[layout$order]
  }
  depths <- c(above$depth %||% 0, below$depth %||% 0.4)
  plot_panels(factors, main, depths, settings, function(k, top, bottom) {
    draw_panel(seq_len(fit$p), loadings[, k], list(
      type = "h", lwd = max(1, min(12, 45 * span / fit$p)), lend = 1, xaxs = "i",
      xlim = c(0.5, fit$p + 0.5), ylim = range(0, loadings[, factors]) * (1 + 0.3 * unlabelled)
    ), settings)
    if (unlabelled) name_leading(loadings[, k], column_labels(fit$variables, layout$order), span)
    if (bottom) draw_labels(1, below, settings)
    if (top && !is.null(above)) draw_labels(3, above, settings)
  })
}

# Marks the largest loadings of a panel that is `span` inches wide, and names them at its edges.
name_leading <- function(loadings, labels, span) {
  cex <- 0.8
  count <- max(2, min(5, span %/% 0.9))
  leading <- utils::head(order(-abs(loadings)), count)
  for (sign in c(1, -1)) {
    at <- sort(leading[sign * loadings[leading] > 0])
    if (length(at) == 0) next
    text <- shortened(labels[at], 0.9 * span / count, cex)
    width <- 1.1 * max(graphics::strwidth(text, cex = cex))
    x <- spread_out(at, width, c(width / 2, length(loadings) - width / 2))
    y <- graphics::grconvertY(
      (1 + sign) / 2, "npc"
    ) - sign * 1.6 * graphics::strheight("A", cex = cex)
    graphics::segments(at, loadings[at], x, y, col = ink[["orange"]])
    graphics::text(x, y, text, cex = cex, adj = c(0.5, if (sign > 0) -0.2 else 1.2))
  }
}

plot_scores <- function(fit, factors, groups, main, settings) {
  scores <- factor_scores(fit)
  timed <- !is.null(row_times(fit$data$index))
  time <- time_axis(fit$data$index, nrow(scores))
  order <- order(time)
  settings$xlab <- settings$xlab %||% if (!timed) "Row"
  look <- row_look(groups, settings[["col"]], settings$pch, nrow(scores))
  settings[c("col", "pch")] <- list(look$col[order], look$pch[order])
  defaults <- list(type = if (timed && is.null(groups)) "l" else "p", cex = look$cex)
  room <- if (is.null(groups)) 0 else legend_inches(look$key$legend) - 0.3
  plot_panels(factors, main, c(0, 0.4), settings, right = room, function(k, top, bottom) {
    draw_panel(time[order], scores[order, k], defaults, settings)
    if (bottom) do.call(graphics::Axis, c(list(time, side = 1), axis_settings(settings)))
  })
  if (!is.null(groups)) {
    corner <- list(graphics::grconvertX(1, "npc"), graphics::grconvertY(1, "nic"))
    do.call(graphics::legend, c(corner, look$key, bty = "n", xpd = NA, cex = 0.85))
  }
}
