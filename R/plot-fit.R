#' Pictures of a fit
#'
#' * `"scree"`: the eigenvalues from which the rank was estimated, and the level that the
#'   last one above the noise had to pass. Any that were left to \eqn{S} as groups of
#'   variables are grey. Without a rank estimate, as for given thresholds, it shows
#'   the sample eigenvalues, or from `covmat` those of \eqn{C - S} that passed `psi`.
#' * `"loadings"`: one panel for each factor, all on one scale. Where there are too many variables
#'   to label, each panel names its leading ones.
#' * `"scores"`: Bartlett's scores, as a line over time with a 95% band if the rows have a time
#'   index and no `groups`, and otherwise as points.
#' * `"residual"`: the non-zeros of \eqn{S} as correlations: in colour if they pass the test
#'   of [residual_pairs()] at 5%, and grey if not. Above 150 variables, each cell shows the
#'   strongest of several.
#'
#' `biplot()` shows the scores, and arrows for the 15 variables that lead the two factors. The
#' loadings of a scaled fit are drawn on the scale of correlations.
#'
#' @param x A [factor_fit].
#' @param which The picture to draw.
#' @param groups For the loadings and the residual map, a label for each variable, such as its
#'   sector, by which they are sorted and marked. For the scores and `biplot()`, a label for each
#'   row, by which they are coloured. Matched by name if it has names.
#' @param factors,choices The factors to show; by default up to the first twelve, or the
#'   first two for `biplot()`.
#' @param npcs The number of eigenvalues to show; by default at least 20.
#' @param type `"lines"` or `"barplot"`.
#' @param scale,pc.biplot As for [prcomp()]'s biplot: 1 gives scores of variance one, and 0 loadings
#'   of length one. `pc.biplot` is ignored, as the scores have that variance already.
#' @param main The title.
#' @param ... Graphical arguments such as `col`, `las`, `xlab` or `log`, which replace
#'   the defaults. For the residual map `col`
#'   is the palette, and `zlim` its range, which lets several maps share one scale.
#'   `biplot()` takes two values of `col` and `cex`, and the `xlabs`, `ylabs`,
#'   `var.axes`, `expand` and `arrow.len` of [stats::biplot()].
#' @return `x`, invisibly.
#' @examples
#' fit <- unalce(us_stocks$returns)
#' screeplot(fit)
#' plot(fit, "loadings", groups = us_stocks$sector)
#' plot(fit, "residual", groups = us_stocks$sector, zlim = c(-0.6, 0.6))
#' biplot(fit, choices = 2:3)
#' biplot(unalce(mtcars, rank = 2, scale = TRUE), groups = mtcars$cyl)
#' @export
plot.factor_fit <- function(x, which = c("scree", "loadings", "scores", "residual"), ...,
                            groups = NULL, factors = NULL, main = NULL) {
  check_fit(x)
  which <- check_choice(which, c("scree", "loadings", "scores", "residual"))
  groups <- if (which == "scores") check_row_groups(groups, x) else check_groups(groups, x)
  factors <- check_factors(factors %||% seq_len(min(x$rank, most_panels)), x)
  names(factors) <- factor_names(x)[factors]
  panels <- function(draw, title) {
    shown <- if (length(factors) < x$rank) paste0(": ", length(factors), " of ", x$rank, " factors")
    main <- main %||% paste0(title, shown)
    old <- graphics::par("mfrow", "cex", "mar", "oma")
    on.exit(graphics::par(old))
    if (length(factors) == 0) plot_nothing(main) else draw(x, factors, groups, main, list(...))
  }
  switch(which,
    scree = screeplot(x, ..., main = main),
    loadings = panels(plot_loadings, if (x$scale) "Standardised loadings" else "Loadings"),
    scores = panels(plot_scores, "Factor scores"),
    residual = plot_residual(x, groups, main %||% "Residual correlations", list(...))
  )
  invisible(x)
}

# Two columns of six panels are still legible on an ordinary page.
most_panels <- 12

check_row_groups <- function(groups, fit) {
  if (is.null(groups)) {
    return(NULL)
  }
  data <- new_observations(fit, NULL)
  n <- nrow(data$values)
  labels <- row_labels(data$index)
  if (all(!is.null(labels), labels %in% names(groups), !anyDuplicated(labels))) {
    groups <- groups[labels]
  }
  # One call may pass the groups of the variables to every picture.
  if (length(groups) != n && length(groups) == fit$p) {
    return(NULL)
  }
  if (!is.atomic(groups) || length(groups) != n) {
    bad_argument("groups", paste("a label for each of the", n, "rows"), groups)
  }
  groups <- addNA(factor(groups), ifany = TRUE)
  `levels<-`(groups, replace(levels(groups), is.na(levels(groups)), "(missing)"))
}

check_groups <- function(groups, fit) {
  if (is.null(groups)) {
    return(NULL)
  }
  if (!is.null(names(groups))) {
    groups <- groups[variable_order(fit, names(groups), "groups")]
  }
  if (!is.atomic(groups) || length(groups) != fit$p || anyNA(groups)) {
    bad_argument("groups", paste("a label for each of the", fit$p, "variables"), groups)
  }
  factor(groups)
}

check_factors <- function(factors, fit, argument = "factors") {
  if (!is.numeric(factors) || !all(factors %in% seq_len(fit$rank))) {
    bad_argument(argument, paste("among the", count_of(fit$rank, "factor"), "of the fit"), factors)
  }
  factors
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
  variable_labels <- plan(layout$names, seq_len(fit$p), if (is.null(groups)) 0.3 else 0.22)
  unlabelled <- is.null(variable_labels)
  group_labels <- plan(names(layout$ends), layout$middles, if (unlabelled) 0.3 else 0.15)
  below <- variable_labels %||% group_labels
  above <- if (!unlabelled) group_labels
  palette <- settings[["col"]] %||% group_colours(max(1, nlevels(groups)))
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
    edge <- graphics::grconvertY((1 + sign) / 2, "npc")
    y <- edge - sign * 1.6 * graphics::strheight("A", cex = cex)
    graphics::segments(at, loadings[at], x, y, col = ink[["orange"]])
    graphics::text(x, y, text, cex = cex, adj = c(0.5, if (sign > 0) -0.2 else 1.2))
  }
}

plot_scores <- function(fit, factors, groups, main, settings) {
  scores <- factor_scores(fit)
  dates <- row_times(fit$data$index)
  timed <- !is.null(dates)
  time <- dates %||% seq_len(nrow(scores))
  order <- order(time)
  settings$xlab <- settings$xlab %||% if (!timed) "Row"
  look <- row_look(groups, settings[["col"]], settings$pch, nrow(scores))
  settings[c("col", "pch")] <- list(look$col[order], look$pch[order])
  defaults <- list(type = if (timed && is.null(groups)) "l" else "p", cex = look$cex)
  errors <- if (defaults$type == "l") plotted_errors(fit)
  room <- if (is.null(groups)) 0 else legend_inches(look$key$legend) - 0.3
  plot_panels(factors, main, c(0, 0.4), settings, right = room, function(k, top, bottom) {
    band <- if (!is.null(errors)) score_band(time[order], scores[order, k], errors[order, k])
    draw_panel(time[order], scores[order, k], c(defaults, band), settings)
    if (bottom) do.call(graphics::Axis, c(list(time, side = 1), axis_settings(settings)))
  })
  if (!is.null(groups)) side_legend(look$key, "nic")
}

# NULL for a fit that has none.
plotted_errors <- function(fit) {
  tryCatch(stats::predict(fit, se.fit = TRUE)$se.fit, unalce_error = function(error) NULL)
}

# The arguments of plot() that draw 95% intervals behind a line.
score_band <- function(time, scores, errors) {
  known <- !is.na(scores + as.numeric(time))
  reach <- stats::qnorm(0.975) * errors
  # One polygon for each run of known scores, with NA between them.
  runs <- split(which(known), cumsum(!known)[known])
  outline <- function(lower, upper) unlist(lapply(runs, \(at) c(lower[at], rev(upper[at]), NA)))
  heights <- outline(scores - reach, scores + reach)
  edge <- outline(as.numeric(time), as.numeric(time))
  shade <- as.call(list(graphics::polygon, edge, heights, col = "grey85", border = NA))
  list(ylim = range(heights, na.rm = TRUE), panel.first = shade)
}

# A panel for each factor above a shared axis. `panel(k, top, bottom)` draws factor k, and is told
# if it is at the top or the bottom of a column. The axes have `depths` inches above and below.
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

# The panels stand in columns of up to six.
panel_grid <- function(count) {
  columns <- ceiling(count / 6)
  c(ceiling(count / columns), columns)
}

draw_panel <- function(x, y, defaults, settings) {
  fixed <- list(xlab = "", ylab = "", xaxt = "n")
  defaults <- c(defaults, list(las = 1, lab = c(5, 3, 7)))
  draw_with(graphics::plot, list(x, y), defaults, settings, fixed)
}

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
  draw_with(graphics::image, list(), list(
    x = edges, y = edges, z = pmin(pmax(cells, zlim[1]), zlim[2]), zlim = zlim, col = colours,
    ylim = rev(range(edges)), axes = FALSE, ann = FALSE
  ), settings)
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

# The `order` that puts groups together, the last position of each, and where their labels go.
arrange_variables <- function(fit, groups) {
  order <- if (is.null(groups)) seq_len(fit$p) else order(groups)
  ends <- if (!is.null(groups)) cumsum(table(groups))
  middles <- (c(0, utils::head(ends, -1)) + ends + 1) / 2
  list(order = order, ends = ends, middles = middles, names = fit$variables[order])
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
  draw_with(graphics::plot, list(seq_along(values), values), list(
    pch = 21, bg = colours, col = if (bars) sub("white", "grey70", colours) else "black",
    lwd = if (bars) max(1, 200 / length(values)) else 1, lend = 1, log = log, main = main,
    ylim = range(values, scree$level, if (!grepl("y", log)) 0), xlab = "Component",
    ylab = scree$label,
    xaxt = "n"
  ), settings)
  draw_axis(1, settings, at = unique(pmax(1, round(pretty(seq_along(values))))))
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
scree_values <- function(fit, npcs) {
  if (has_rank_estimate(fit)) {
    above_noise <- fit$count$rank + fit$count$local
    return(list(
      values = utils::head(fit$count$spectrum$eigenvalue, npcs), rank = fit$base_rank,
      label = "Eigenvalue of the noise-standardised data",
      groups = fit$count$rank + seq_len(fit$count$local),
      level = noise_level(fit$count$spectrum, above_noise),
      level_label = "Threshold for a factor"
    ))
  }
  if (has_data(fit)) {
    input <- fitted_input(fit)
    npcs <- as.integer(min(npcs, nrow(input$x) - 1, ncol(input$x)))
    values <- call_core(core_eigenvalues, input, npcs, control = method_control(fit))
    return(list(values = values, label = "Sample eigenvalue"))
  }
  loadings <- fit$model$loadings / shown_units(fit)
  values <- utils::head(sort(colSums(loadings^2), decreasing = TRUE), npcs)
  if (is_poet(fit) || fit_variant(fit) != "plain") {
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
