#' Pictures of a fit
#'
#' * `"scree"`: the spectrum on which the factors were counted, and the level that
#'   each eigenvalue had to pass. Without a count, as for given thresholds, it shows
#'   the sample eigenvalues, or from `covmat` those of \eqn{C - S} that passed `psi`.
#' * `"loadings"`: one panel for each factor.
#' * `"scores"`: Bartlett's scores along the time index.
#' * `"residual"`: the non-zero residual correlations, red if positive and blue if
#'   negative. Above 250 variables, each cell shows the strongest of several.
#'
#' `biplot()` shows the scores with the 15 longest rows of the loadings.
#'
#' @param x A [factor_fit].
#' @param which The picture to draw.
#' @param groups A label for each variable, such as its sector, matched by name if
#'   it has names. The variables are sorted and marked by it.
#' @param factors The factors to show; by default up to the first four, or the first
#'   two for `biplot()`.
#' @param npcs The number of eigenvalues to show.
#' @param main The title.
#' @param ... Must be empty, except for `biplot()`, which passes it on.
#' @return `x`, invisibly.
#' @examples
#' fit <- unalce(us_stocks$returns)
#' screeplot(fit)
#' plot(fit, "loadings", groups = us_stocks$sector)
#' plot(fit, "residual", groups = us_stocks$sector)
#' @export
plot.factor_fit <- function(x, which = c("scree", "loadings", "scores", "residual"), ...,
                            groups = NULL, factors = NULL, main = NULL) {
  check_dots(...)
  check_fit(x)
  groups <- check_groups(groups, x)
  factors <- check_factors(factors %||% seq_len(min(x$rank, 4)), x)
  switch(check_choice(which, c("scree", "loadings", "scores", "residual")),
    scree = screeplot(x, main = main),
    loadings = plot_loadings(x, factors, groups, main %||% "Loadings"),
    scores = plot_scores(x, factors, main %||% "Factor scores"),
    residual = plot_residual(x, groups, main %||% "Residual correlations")
  )
  invisible(x)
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

check_factors <- function(factors, fit) {
  if (!is.numeric(factors) || !all(factors %in% seq_len(fit$rank))) {
    bad_argument("factors", paste("among the", count_of(fit$rank, "factor"), "of the fit"), factors)
  }
  factors
}

#' @rdname plot.factor_fit
#' @importFrom stats screeplot
#' @export
screeplot.factor_fit <- function(x, npcs = max(20, x$rank + 5), ..., main = NULL) {
  check_dots(...)
  scree <- scree_values(x, check_count(npcs, 1))
  values <- scree$values
  main <- main %||% paste("Scree plot:", count_of(x$rank, "factor"))
  if (length(values) == 0) {
    plot_nothing(main)
    return(invisible(x))
  }
  graphics::plot(
    values, type = "b", pch = 21, bg = ifelse(seq_along(values) <= x$rank, "#0072B2", "white"),
    ylim = range(values, scree$level), log = if (all(values > 0)) "y" else "",
    xlab = "Component", xaxt = "n", main = main, ylab = scree$label
  )
  graphics::axis(1, unique(pmax(1, round(pretty(seq_along(values))))))
  if (!is.null(scree$level)) {
    graphics::lines(rep_len(scree$level, length(values)), col = "#D55E00", lty = 2)
  }
  invisible(x)
}

# The leading eigenvalues, what they are, and the level that decided the rank if one did.
scree_values <- function(fit, count) {
  if (!is.null(fit[["count"]])) {
    spectrum <- utils::head(fit$count$spectrum, count)
    return(list(
      values = spectrum$eigenvalue, level = spectrum$level, label = "Eigenvalue of the evened data"
    ))
  }
  if (!is.null(fit$data)) {
    input <- list(
      x = used_rows(fit)[, !seq_len(fit$p) %in% fit$missing$short], scale = fit$scale,
      weights = fit$weights, robust = fit$robust
    )
    count <- as.integer(min(count, fit$n - 1, ncol(input$x)))
    values <- call_core(core_eigenvalues, input, count, control = method_control(fit))
    return(list(values = values, label = "Sample eigenvalue"))
  }
  loadings <- fit$model$loadings / if (fit$scale) sqrt(total_variances(fit)) else 1
  values <- utils::head(sort(colSums(loadings^2), decreasing = TRUE), count)
  if (is.na(fit$psi) || fit$refit) {
    return(list(values = values, label = "Eigenvalue of L"))
  }
  values <- values + (1 - fit$unshrink) * fit$psi
  list(values = values, level = fit$psi, label = "Eigenvalue of C - S")
}

#' @rdname plot.factor_fit
#' @importFrom stats biplot
#' @export
biplot.factor_fit <- function(x, factors = 1:2, ...) {
  if (x$rank < 2) {
    abort(
      "rank", "A biplot needs two factors, and this fit has ", x$rank,
      ".\nUse `plot(fit, \"loadings\")`."
    )
  }
  if (length(check_factors(factors, x)) != 2) {
    bad_argument("factors", "two factors", factors)
  }
  scores <- stats::na.omit(factor_scores(x)[, factors])
  loadings <- stats::coef(x)[, factors]
  rownames(loadings) <- x$variables %||% seq_len(x$p)
  longest <- utils::head(order(-rowSums(loadings^2)), 15)
  defaults <- list(xlabs = rep("o", nrow(scores)), col = c("grey65", "#D55E00"), cex = c(0.5, 0.75))
  do.call(biplot, c(list(scores, loadings[longest, ]), utils::modifyList(defaults, list(...))))
  invisible(x)
}

plot_nothing <- function(main) {
  graphics::plot.new()
  graphics::title(main)
  graphics::text(0.5, 0.5, "The fit has no factors.")
}

# One panel for each factor above a shared axis, which `finish` draws.
plot_panels <- function(factors, main, bottom, panel, finish) {
  if (length(factors) == 0) {
    return(plot_nothing(main))
  }
  old <- graphics::par(
    mfrow = c(length(factors), 1), cex = 0.85,
    mar = c(0.4, 5.5, 0.4, 1), oma = c(bottom, 0, 3, 0)
  )
  on.exit(graphics::par(old))
  for (k in factors) {
    panel(k)
    graphics::abline(h = 0, col = "grey40")
    graphics::title(ylab = paste("Factor", k), line = 4.3)
  }
  finish()
  graphics::title(main, outer = TRUE)
}

# The order that puts groups together, and the last position of each group.
arrange_variables <- function(fit, groups) {
  list(
    order = if (is.null(groups)) seq_len(fit$p) else order(groups),
    ends = if (!is.null(groups)) cumsum(table(groups))
  )
}

# Names of the variables while they fit, or else numbers. Groups take their place, or go below.
variable_axis <- function(side, fit, layout, names = TRUE) {
  named <- names && fit$p <= 60 && !is.null(fit$variables)
  if (named) {
    labels <- fit$variables[layout$order]
    graphics::axis(
      side, seq_len(fit$p), labels, las = 2, tick = FALSE, cex.axis = min(0.8, 28 / fit$p),
      line = -0.6, gap.axis = -1
    )
  }
  if (!is.null(layout$ends)) {
    middles <- (c(0, utils::head(layout$ends, -1)) + layout$ends + 1) / 2
    graphics::axis(
      side, middles, wrap_labels(names(layout$ends)), tick = FALSE, line = if (named) 1.2 else -0.5,
      cex.axis = 0.85, las = if (names) 1 else 2, padj = if (names) 1 else 0.5, gap.axis = -1
    )
  } else if (!named) {
    graphics::axis(side)
  }
}

wrap_labels <- function(labels) {
  vapply(strwrap(labels, 13, simplify = FALSE), paste, "", collapse = "\n")
}

plot_loadings <- function(fit, factors, groups, main) {
  layout <- arrange_variables(fit, groups)
  loadings <- stats::coef(fit)[layout$order, , drop = FALSE]
  colours <- "#0072B2"
  if (!is.null(groups)) {
    colours <- grDevices::hcl.colors(nlevels(groups), "Dark 3")[sort(groups)]
  }
  panel <- function(k) {
    graphics::plot(
      loadings[, k], type = "h", col = colours, lwd = max(1, min(6, 250 / fit$p)), lend = 1,
      ylim = range(0, loadings[, k]), xaxt = "n", xlab = "", ylab = "", las = 1
    )
  }
  plot_panels(factors, main, 5, panel, function() variable_axis(1, fit, layout))
}

plot_scores <- function(fit, factors, main) {
  scores <- factor_scores(fit)
  time <- time_axis(fit$data$index, nrow(scores))
  panel <- function(k) {
    graphics::plot(
      time[order(time)], scores[order(time), k], type = "l", col = "#0072B2", xaxt = "n",
      xlab = "", ylab = "", las = 1
    )
  }
  plot_panels(factors, main, 3, panel, function() graphics::Axis(time, side = 1))
}

# Row names are plotted as dates if they are dates, and as row numbers if not.
time_axis <- function(index, n) {
  row_times(index) %||% seq_len(n)
}

plot_residual <- function(fit, groups, main) {
  layout <- arrange_variables(fit, groups)
  cells <- residual_cells(fit, order(layout$order))
  edges <- seq(0.5, fit$p + 0.5, length.out = nrow(cells) + 1)
  margin <- if (is.null(groups)) 4 else 5.5
  old <- graphics::par(mar = c(margin, margin, 3.5, 1), pty = "s")
  on.exit(graphics::par(old))
  # Even the weakest non-zero gets a clear colour.
  colours <- grDevices::hcl.colors(16, "Blue-Red 2")[-(7:10)]
  top <- max(abs(cells), 1e-12, na.rm = TRUE)
  graphics::image(
    edges, edges, cells, zlim = c(-top, top), col = colours, ylim = rev(range(edges)),
    axes = FALSE, xlab = "", ylab = ""
  )
  graphics::title(main, line = 1.8)
  strongest <- if (count_pairs(fit) > 0) paste(", up to", format(top, digits = 2), "in size")
  graphics::mtext(
    paste0(count_of(count_pairs(fit), "non-zero pair"), strongest), cex = 0.8, line = 0.4
  )
  graphics::abline(h = layout$ends + 0.5, v = layout$ends + 0.5, col = "grey60")
  graphics::abline(0, 1, col = "grey85")
  for (side in 1:2) variable_axis(side, fit, layout, names = is.null(groups))
  graphics::box()
}

# The strongest residual correlation in each cell of a grid; `place` is each variable's position.
residual_cells <- function(fit, place, most = 250) {
  size <- min(fit$p, most)
  cell <- ceiling(place * size / fit$p)
  row <- fit$model$rows + 1
  column <- rep(seq_len(fit$p), diff(fit$model$starts))
  deviation <- sqrt(pmax(residual_variances(fit), 1e-6 * abs(total_variances(fit))))
  correlation <- fit$model$values / deviation[row] / deviation[column]
  drawn <- order(abs(correlation))
  drawn <- drawn[row[drawn] != column[drawn]]
  cells <- matrix(NA_real_, size, size)
  at <- rbind(cell[row[drawn]], cell[column[drawn]])
  cells[t(matrix(rbind(at, at[2:1, , drop = FALSE]), 2))] <- rep(correlation[drawn], each = 2)
  cells
}
