# The map of the residual correlations.

plot_residual <- function(fit, groups, main, settings) {
  layout <- arrange_variables(fit, groups)
  tests <- nonzero_tests(fit)
  pairs <- nonzero_pairs(fit, tests)
  noise <- (pairs$q.value > default_fdr) %in% TRUE
  place <- order(layout$order)
  cells <- residual_cells(pairs[order(noise), ], place)
  only_noise <- !is.na(cells) & is.na(residual_cells(pairs[!noise, ], place))
  edges <- seq(0.5, fit$p + 0.5, length.out = nrow(cells) + 1)
  zlim <- settings$zlim %||% (c(-1, 1) * max(abs(cells), 0.01, na.rm = TRUE))
  # Even the weakest non-zero gets a clear colour.
  colours <- settings[["col"]] %||% grDevices::hcl.colors(16, "Blue-Red 2")[-(7:10)]

  size <- graphics::par("fin")
  titles <- 0.3 * nzchar(c(settings$xlab %||% "", settings$ylab %||% ""))
  plan <- function(depth, flat) {
    span <- min(size - depth - c(0.9, 0.8) - rev(titles))
    labels <- if (is.null(groups)) layout$names else names(layout$ends)
    at <- if (is.null(groups)) seq_len(fit$p) else layout$middles
    plan_labels(labels, at, fit$p, span, 0.3 * min(size), flat, axis_settings(settings))
  }
  depth <- plan(0.3, FALSE)$depth %||% 0.55
  if (is.null(plan(depth, FALSE))) depth <- 0.55
  old <- graphics::par(mai = c(depth + titles, 0.8, 0.9), pty = "s")
  on.exit(graphics::par(old))
  do.call(graphics::image, overridden(list(
    x = edges, y = edges, z = pmin(pmax(cells, zlim[1]), zlim[2]), zlim = zlim, col = colours,
    ylim = rev(range(edges)), axes = FALSE, ann = FALSE
  ), settings))
  if (any(only_noise)) {
    graphics::image(edges, edges, ifelse(only_noise, 1, NA), 0:1, col = "grey82", add = TRUE)
  }
  per_line <- graphics::par("csi")
  graphics::title(main, line = 0.4 / per_line)
  graphics::title(xlab = settings$xlab, ylab = settings$ylab, line = depth / per_line)
  verdict <- if (anyNA(pairs$q.value)) {
    ", not tested"
  } else if (nrow(pairs) > 0) {
    paste0(
      ": ", if (is.null(tests$census) && any(noise)) "at least ",
      format(sum(!noise), big.mark = ","), " significant", if (any(noise)) ", others grey"
    )
  }
  graphics::mtext(
    paste0(count_of(nrow(pairs), "non-zero pair"), " in S", verdict),
    cex = 0.8 * graphics::par("cex"), line = 0.4
  )
  graphics::abline(h = layout$ends + 0.5, v = layout$ends + 0.5, col = "grey60")
  graphics::abline(0, 1, col = "grey85")
  for (side in 1:2) draw_labels(side, plan(depth, side == 1), settings)
  graphics::box()
  colour_key(zlim, colours)
}

# A bar in the right margin.
colour_key <- function(zlim, colours) {
  x <- graphics::grconvertX(graphics::grconvertX(1, "npc", "inches") + c(0.12, 0.27), "inches")
  height <- function(value) graphics::grconvertY((value - zlim[1]) / diff(zlim), "npc")
  steps <- height(seq(zlim[1], zlim[2], length.out = length(colours) + 1))
  graphics::rect(
    x[1], steps[-1], x[2], utils::head(steps, -1), col = colours, border = NA, xpd = NA
  )
  ticks <- pretty(zlim)
  ticks <- ticks[ticks >= zlim[1] - 1e-12 & ticks <= zlim[2] + 1e-12]
  graphics::text(x[2], height(ticks), format(ticks, trim = TRUE), pos = 4, cex = 0.8, xpd = NA)
}

# The correlation of the first of the `pairs` in each cell of a grid; `place` is each variable's
# position.
residual_cells <- function(pairs, place, most = 150) {
  size <- min(length(place), most)
  cell <- ceiling(place * size / length(place))
  pairs <- pairs[rev(seq_len(nrow(pairs))), ]
  cells <- matrix(NA_real_, size, size)
  at <- rbind(cell[pairs$row], cell[pairs$column])
  cells[t(matrix(rbind(at, at[2:1, , drop = FALSE]), 2))] <- rep(pairs$correlation, each = 2)
  cells
}
