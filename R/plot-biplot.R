#' @rdname plot.factor_fit
#' @importFrom stats biplot
#' @export
biplot.factor_fit <- function(x, factors = 1:2, ..., choices = factors, groups = NULL) {
  check_fit(x)
  if (x$rank < 2) {
    abort(
      "rank", "A biplot needs two factors, and this fit has ", x$rank,
      ".\nUse `plot(fit, \"loadings\")`."
    )
  }
  argument <- if (missing(choices)) "factors" else "choices"
  if (length(check_factors(choices, x, argument)) != 2) {
    bad_argument(argument, "two factors", choices)
  }
  groups <- check_row_groups(groups, x)
  look <- list(
    col = if (is.null(groups)) c("grey65", ink[["orange"]]) else "grey25",
    cex = c(if (is.null(groups)) 0.5 else 0.8, 0.75),
    xlabs = NULL, ylabs = NULL,
    var.axes = TRUE, expand = 1, arrow.len = 0.06
  )
  settings <- list(...)
  look <- overridden(look, settings[names(settings) %in% names(look)])
  look[c("col", "cex")] <- lapply(look[c("col", "cex")], rep_len, 2)

  scores <- factor_scores(x)[, choices]
  rows <- row_look(groups, if (is.null(groups)) look$col[1], settings$pch, nrow(scores))
  loadings <- (stats::coef(x) / shown_units(x))[, choices]
  # The axes take turns, since all the longest arrows can lie along one.
  longest <- utils::head(unique(c(t(apply(-abs(loadings), 2, order)))), most_arrows)
  labels <- if (length(look$ylabs) == x$p) look$ylabs[longest] else look$ylabs
  labels <- shortened(
    labels %||% column_labels(x$variables, longest), 0.18 * graphics::par("fin")[1], look$cex[2]
  )
  reach <- max(abs(scores), na.rm = TRUE)
  stretch <- 0.9 * look$expand * reach / max(abs(loadings))

  room <- max(inches_wide(labels, look$cex[2])) + 0.25
  old <- graphics::par(mai = c(0.85, 0.85, 0.9, room))
  on.exit(graphics::par(old))
  do.call(graphics::plot, c(list(scores), overridden(list(
    xlim = c(-reach, reach), ylim = c(-reach, reach), las = 1, col = rows$col, cex = look$cex[1],
    pch = if (is.null(groups)) 1 else rows$pch, type = if (is.null(look$xlabs)) "p" else "n"
  ), settings[!names(settings) %in% c(names(look), "main", if (!is.null(groups)) "pch")])))
  if (!is.null(look$xlabs)) {
    graphics::text(scores, labels = look$xlabs, col = rows$col, cex = look$cex[1])
  }
  if (!is.null(groups)) {
    do.call(graphics::legend, c(list(emptiest_corner(scores)), rows$key, cex = 0.8, bg = "white"))
  }
  graphics::title(settings$main, line = 2.8)
  ticks <- pretty(graphics::par("usr")[1:2] / stretch)
  graphics::axis(3, stretch * ticks, ticks, col.axis = look$col[2], cex.axis = 0.8)
  draw_arrows(stretch * loadings[longest, , drop = FALSE], labels, look)
  invisible(x)
}

# More labels than this crowd the margin of an ordinary page.
most_arrows <- 15

emptiest_corner <- function(points) {
  corners <- list(
    topleft = c(-1, 1), topright = c(1, 1), bottomleft = c(-1, -1), bottomright = c(1, -1)
  )
  names(which.min(vapply(corners, function(corner) max(points %*% corner, na.rm = TRUE), 0)))
}

# Like loadings lie close together, so their labels stand in a column, each with a line to its tip.
draw_arrows <- function(tips, labels, look) {
  colour <- look$col[2]
  limits <- graphics::par("usr")
  visible <- rowSums(abs(tips)) > 0.01 * diff(limits[1:2])
  if (look$var.axes && any(visible)) {
    graphics::arrows(0, 0, tips[visible, 1], tips[visible, 2], look$arrow.len, col = colour)
  }
  order <- order(tips[, 2])
  gap <- 1.2 * line_inches(look$cex[2]) * diff(limits[3:4]) / graphics::par("pin")[2]
  heights <- spread_out(tips[order, 2], gap, limits[3:4])
  graphics::segments(
    tips[order, 1], tips[order, 2], limits[2], heights, col = colour, lty = 3, lwd = 0.5
  )
  graphics::text(
    limits[2], heights, labels[order], pos = 4, col = colour, cex = look$cex[2], xpd = NA
  )
}
