#' @rdname unalce_path
#' @export
plot.unalce_path <- function(x, ...) {
  old <- graphics::par(mfrow = c(1, 3), mar = c(7, 5.5, 2.5, 0.8), mgp = c(4.2, 0.7, 0))
  on.exit(graphics::par(old))
  criterion <- c(mc = "MC criterion", cv = "Held-out log-likelihood")[[x$select]]
  map_grid(x, x$grid$rank, "Rank")
  map_grid(x, 100 * x$grid$nonzero, "Non-zeros in S (%)")
  map_grid(x, x$grid[[x$select]], criterion)
  invisible(x)
}

# One panel. The colours follow quantiles, since a few extreme points would flatten the rest.
map_grid <- function(path, values, title) {
  known <- sort(unique(signif(values, 6)))
  levels <- known[unique(ceiling(seq_len(7) * length(known) / 7))]
  colours <- grDevices::hcl.colors(max(length(levels), 2), "YlGnBu", rev = TRUE, alpha = 0.8)
  shades <- findInterval(signif(values, 6), levels, left.open = TRUE) + 1
  at <- lapply(path[c("psi", "rho")], seq_along)
  graphics::image(
    c(0, at$psi) + 0.5, c(0, at$rho) + 0.5, matrix(shades, length(at$psi)),
    col = colours, breaks = 0:length(colours) + 0.5, axes = FALSE,
    xlab = "psi", ylab = "rho", main = title
  )
  for (side in 1:2) {
    graphics::axis(side, at[[side]], signif(path[[names(at)[side]]], 2), las = 2, tick = FALSE)
  }
  graphics::box()
  graphics::points(
    expand.grid(at)[path$grid$chosen, ], pch = 21, bg = "red", col = "white", cex = 2
  )
  if (length(levels) > 0) {
    graphics::legend(
      "bottomleft", format(levels, digits = 3), fill = colours, bg = "#FFFFFFCC", cex = 0.8,
      title = if (length(known) > length(levels)) "up to"
    )
  }
}
