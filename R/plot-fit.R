#' Pictures of a fit
#'
#' * `"scree"`: the eigenvalues from which the rank was estimated, and the level that the
#'   last one above the noise had to pass. Any that were left to \eqn{S} as groups of
#'   variables are grey. Without a rank estimate, as for given thresholds, it shows
#'   the sample eigenvalues, or from `covmat` those of \eqn{C - S} that passed `psi`.
#' * `"loadings"`: one panel for each factor, all on one scale. Where there are too many variables
#'   to label, each panel names its leading ones.
#' * `"scores"`: Bartlett's scores, as a line over time if the rows have a time index and no
#'   `groups`, and otherwise as points.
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

check_factors <- function(factors, fit, argument = "factors") {
  if (!is.numeric(factors) || !all(factors %in% seq_len(fit$rank))) {
    bad_argument(argument, paste("among the", count_of(fit$rank, "factor"), "of the fit"), factors)
  }
  factors
}

# The `order` that puts groups together, the last position of each, and where their labels go.
arrange_variables <- function(fit, groups) {
  order <- if (is.null(groups)) seq_len(fit$p) else order(groups)
  ends <- if (!is.null(groups)) cumsum(table(groups))
  middles <- (c(0, utils::head(ends, -1)) + ends + 1) / 2
  list(order = order, ends = ends, middles = middles, names = fit$variables[order])
}
