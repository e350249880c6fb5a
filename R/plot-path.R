#' @rdname summary.unalce_path
#' @export
plot.unalce_path <- function(x, ...) {
  settings <- list(...)
  old <- graphics::par("mfrow", "cex", "mar", "oma", "mgp")
  on.exit(graphics::par(old))
  graphics::par(
    mfrow = c(1, 3), cex = 0.75, mai = c(2.3, 0.95, 0.35, 0.08), mgp = c(5, 0.5, 0),
    omi = c(0, 0, if (is.null(settings$main)) 0 else 0.35, 0)
  )
  criterion <- c(mc = "MC criterion", cv = "Held-out likelihood")[[x$select]]
  map_grid(x, x$grid$rank, "Rank", settings, kept = 0:1)
  map_grid(x, 100 * x$grid$nonzero, "Non-zeros in S (%)", settings)
  map_grid(x, x$grid[[x$select]], criterion, settings)
  graphics::title(settings$main, outer = TRUE)
  invisible(x)
}

# A point that a search skipped takes the value of the next one fitted at a larger `psi`.
between_fitted <- function(values, height) {
  c(apply(matrix(values, height), 2, function(column) {
    at <- which(!is.na(column))
    replace(column[at[findInterval(seq_len(height) - 1, at) + 1]], seq_len(height) < at[1], NA)
  }))
}

# One panel. The colours follow quantiles, since a few extreme points would flatten the rest. Each
# of the `kept` values that occurs has a colour of its own.
map_grid <- function(path, values, title, settings, kept = NULL) {
  fitted <- !is.na(path$grid$rank)
  values <- between_fitted(values, length(path$psi))
  known <- sort(unique(signif(values, 6)))
  others <- setdiff(known, kept)
  count <- 7 - length(intersect(kept, known)) - is.null(kept)
  levels <- c(
    intersect(kept, known), others[unique(ceiling(seq_len(count) * length(others) / count))]
  )
  palette <- settings[["col"]] %||% grDevices::hcl.colors(6, "YlGnBu", rev = TRUE)
  colours <- grDevices::colorRampPalette(palette)(max(length(levels), 2))
  shades <- findInterval(signif(values, 6), levels, left.open = TRUE) + 1
  at <- lapply(path[c("psi", "rho")], seq_along)
  fixed <- list(col = colours, main = title, log = "")
  do.call(graphics::image, overridden(overridden(list(
    x = c(0, at$psi) + 0.5, y = c(0, at$rho) + 0.5, z = matrix(shades, length(at$psi)),
    breaks = 0:length(colours) + 0.5, axes = FALSE, xlab = "psi", ylab = "rho"
  ), settings), fixed))
  for (side in 1:2) {
    ticks <- list(
      side = side, at = at[[side]], labels = sprintf("%.2g", path[[names(at)[side]]]), las = 2,
      tick = FALSE
    )
    do.call(graphics::axis, overridden(ticks, axis_settings(settings)))
  }
  points <- expand.grid(at)
  blank <- as.matrix(points[is.na(values), ])
  graphics::rect(
    blank[, 1] - 0.5, blank[, 2] - 0.5, blank[, 1] + 0.5, blank[, 2] + 0.5,
    col = "grey88", border = NA
  )
  graphics::box()
  if (!all(fitted)) graphics::points(points[fitted, ], pch = 20, cex = 0.3)
  graphics::points(points[best_points(path), ], pch = 21, bg = "white", cex = 0.7)
  graphics::points(points[path$grid$chosen, ], pch = 21, bg = "red", col = "white", cex = 2)
  if (length(levels) > 0) {
    below <- graphics::grconvertY(graphics::grconvertY(0, "npc", "inches") - 1, "inches")
    graphics::legend(
      graphics::grconvertX(0, "npc"), below, fill = colours, bty = "n", xpd = NA,
      legend = paste0(if (length(known) > length(levels)) "up to ", format_distinct(levels))
    )
  }
}
