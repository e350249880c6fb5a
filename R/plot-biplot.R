#' @rdname plot.factor_fit
#' @importFrom stats biplot
#' @export
biplot.factor_fit <- function(x, factors = 1:2, ..., choices = factors, groups = NULL, scale = 1,
                              pc.biplot = FALSE) { # nolint: object_name_linter.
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

  loadings <- (stats::coef(x) / shown_units(x))[, choices]
  lengths <- row_lengths(t(loadings))^(1 - check_number(scale, 0, 1))
  scores <- sweep(factor_scores(x)[, choices], 2, lengths, "*")
  loadings <- sweep(loadings, 2, lengths, "/")
  titles <- sprintf(
    "%s (%.1f%% of the variance)", colnames(scores), 100 * factor_shares(x)[choices]
  )
  rows <- row_look(groups, if (is.null(groups)) look$col[1], settings$pch, nrow(scores))
  # The axes take turns, since all the longest arrows can lie along one.
  longest <- utils::head(unique(c(t(apply(-abs(loadings), 2, order)))), most_arrows)
  labels <- if (length(look$ylabs) == x$p) look$ylabs[longest] else look$ylabs
  labels <- shortened(
    labels %||% column_labels(x$variables, longest), 0.18 * graphics::par("fin")[1], look$cex[2]
  )
  reach <- max(abs(scores), na.rm = TRUE)
  stretch <- 0.9 * look$expand * reach / max(abs(loadings))

  # The labels stand beside the points, on the side to which their arrows point.
  sides <- ifelse(loadings[longest, 1] < 0, -1, 1)
  widths <- rep_len(inches_wide(labels, look$cex[2]), length(sides)) + 0.1
  room <- c(max(0, widths[sides < 0]), max(0, widths[sides > 0]))
  old <- graphics::par(mai = c(0.85, 0.85, 0.9, 0.3))
  on.exit(graphics::par(old))
  draw_with(graphics::plot, list(scores), list(
    xlim = 1.05 * reach * c(-1, 1) * (1 + 2 * room / max(graphics::par("pin")[1] - sum(room), 1)),
    xlab = titles[1], ylab = titles[2], ylim = c(-reach, reach),
    las = 1, col = rows$col, cex = look$cex[1],
    pch = if (is.null(groups)) 1 else rows$pch, type = if (is.null(look$xlabs)) "p" else "n"
  ), settings[!names(settings) %in% c(names(look), "main", if (!is.null(groups)) "pch")])
  if (!is.null(look$xlabs)) {
    graphics::text(scores, labels = look$xlabs, col = rows$col, cex = look$cex[1])
  }
  if (!is.null(groups)) {
    do.call(graphics::legend, c(list(emptiest_corner(scores)), rows$key, cex = 0.8, bg = "white"))
  }
  graphics::title(settings$main, line = 2.8)
  ticks <- pretty(graphics::par("usr")[1:2] / stretch)
  graphics::axis(3, stretch * ticks, ticks, col.axis = look$col[2], cex.axis = 0.8)
  tips <- stretch * loadings[longest, , drop = FALSE]
  draw_arrows(tips, look)
  for (side in unique(sides)) {
    own <- sides == side
    label_tips(tips[own, , drop = FALSE], labels[own], side, room[1.5 + side / 2], scores, look)
  }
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

draw_arrows <- function(tips, look) {
  visible <- rowSums(abs(tips)) > 0.01 * diff(graphics::par("usr")[1:2])
  if (look$var.axes && any(visible)) {
    graphics::arrows(0, 0, tips[visible, 1], tips[visible, 2], look$arrow.len, col = look$col[2])
  }
}

# Like loadings lie close together, so their labels stand in a column, `width` inches wide at one
# `side` of the plot. A dotted line leads to each tip, and leaves a gap at any of the `scores`.
label_tips <- function(tips, labels, side, width, scores, look) {
  limits <- graphics::par("usr")
  per_inch <- diff(limits)[c(1, 3)] / graphics::par("pin")
  edge <- limits[1.5 + side / 2] - side * width * per_inch[1]
  order <- order(tips[, 2])
  gap <- 1.2 * line_inches(look$cex[2]) * per_inch[2]
  heights <- spread_out(tips[order, 2], gap, limits[3:4] + c(gap, -gap) / 2)
  points <- t(stats::na.omit(scores)) / per_inch
  for (k in seq_along(order)) {
    ends <- cbind(tips[order[k], ], c(edge, heights[k])) / per_inch
    along <- seq(0, 1, length.out = 2 + sqrt(sum((ends[, 2] - ends[, 1])^2)) / 0.04)
    dots <- ends %*% rbind(1 - along, along)
    clear <- apply(dots, 2, function(dot) all(colSums((points - dot)^2) > 0.07^2))
    dots <- dots[, clear, drop = FALSE] * per_inch
    graphics::segments(dots[1, ], dots[2, ], dots[1, ] + 0.01 * per_inch[1], col = look$col[2])
  }
  graphics::text(
    edge, heights, labels[order], pos = 3 + side, offset = 0.2, col = look$col[2], cex = look$cex[2]
  )
}
