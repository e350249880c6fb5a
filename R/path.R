#' UNALCE over a grid of thresholds
#'
#' Fits every pair of a `psi` and a `rho`, each from the solution at its
#' neighbour. A point that fails is recorded, and the others are kept.
#'
#' @inheritParams unalce
#' @param x The data, as for [unalce()].
#' @param psi,rho The values to try. `NULL` gives a grid around the noise level.
#' @param select The criterion that marks the best point; see [unalce()].
#' @param ... Must be empty.
#' @return An object of class `unalce_path`, which keeps its data; see [summary.unalce_path()].
#' @examples
#' path <- unalce_path(us_stocks$returns)
#' path
#' plot(path)
#' update(path, point = 1)
#' @export
unalce_path <- function(x = NULL, psi = NULL, rho = NULL, ..., select = c("mc", "cv"),
                        unshrink = 1, scale = NULL,
                        covmat = NULL, n.obs = NULL, # nolint: object_name_linter.
                        na = c("fail", "omit", "pairwise", "impute"), folds = 5,
                        weights = NULL, robust = FALSE, covariates = NULL, data = NULL,
                        control = unalce_control()) {
  check_dots(...)
  control <- check_control(control)
  select <- check_choice(select, c("mc", "cv"))
  input <- prepare_input(
    x, covmat, n.obs, scale, na, control, c(psi, rho), weights, robust,
    covariates = covariates, sheet = data
  )
  options <- unalce_options(input, psi, rho, select, unshrink, folds)
  result <- call_core(core_path, input, options, control = control)
  warn_unconverged_em(result$imputation)
  path <- new_path(result$path, input, select)
  path$source <- if (is.null(covmat)) list(x = input$data) else list(covmat = covmat, n.obs = n.obs)
  path$arguments <- path_arguments(input, options, na, environment())
  path
}

new_path <- function(result, input, select) {
  grid <- data.frame(
    psi = rep(result$psi, length(result$rho)), rho = rep(result$rho, each = length(result$psi)),
    rank = as.integer(result$rank), theta = result$theta,
    nonzero = result$pairs / choose(input$p, 2), mc = result$mc
  )
  grid$cv <- result$held_out
  grid$gap <- result$gap
  grid[is.na(grid)] <- NA
  # A point that a search fitted roughly, or not at all, has neither converged nor failed.
  grid$converged <- ifelse(is.na(grid$gap) & result$error == "", NA, result$converged %in% 1)
  grid$error <- ifelse(result$error == "", NA_character_, result$error)
  grid$chosen <- seq_len(nrow(grid)) %in% result$best
  if (!all(grid$converged, na.rm = TRUE)) {
    warn(
      "path", sum(!grid$converged, na.rm = TRUE), " of ", count_of(nrow(grid), "grid point"),
      " failed or did not converge.\nSee `converged` and `error` in `as.data.frame()` of the path."
    )
  }
  structure(
    list(grid = grid, psi = result$psi, rho = result$rho, select = select), class = "unalce_path"
  )
}

# The arguments with which update() fits a point of a path. `given` holds those of the call.
path_arguments <- function(input, options, na, given) {
  c(variant_flags(options$variant), options[c("unshrink", "ensure_pd")], list(
    scale = input$scale, na = na, weights = given$weights, robust = input$robust,
    covariates = kept_covariates(given), data = given$data,
    n.obs = if (has_counts(input)) given$n.obs, control = named_settings(given$control)
  ))
}

warn_grid_edge <- function(path) {
  edges <- grid_edges(path)
  if (length(edges) > 0) {
    warn(
      "grid_edge", "The best point is on the edge of the grid, at the ", enumerate(edges), ".\n",
      "See `plot(fit$path)`, and ?unalce before you widen the grid."
    )
  }
}

#' Work with a path
#'
#' `summary()` says what each rank takes and how well it does, `plot()` maps the rank, the
#' sparsity and the criterion, and `update()` gives the fit at any point. The chosen point is
#' red in the maps, and any that tie with it are white. Where a search skipped points, dots mark
#' those that it fitted, the others take the colour to their right, and grey ones were ruled out.
#'
#' @param x,object A path from [unalce_path()], or its summary.
#' @param point A row number of `as.data.frame(object)`; by default the chosen one.
#' @param ... For `update()`, further arguments of [unalce()]. A path that is part of a fit
#'   holds no data, and needs `x` or `covmat`. For `plot()`, graphical arguments.
#' @param row.names,optional Ignored.
#' @return `as.data.frame()` gives a row for each point, with `psi`, `rho`, `rank`, the
#'   latent variance share `theta`, the `nonzero` share of \eqn{S} off the diagonal, `mc`,
#'   the held-out log-likelihood of a row `cv` if asked for, `gap`, `converged`, any `error`,
#'   and whether it was `chosen`. In the path of a fit, `converged` is `NA` where the search
#'   needed only a coarse fit, and the other figures are `NA` too where it needed none. `summary()`
#'   gives a list with the `best` rows of that, which are several in a tie, and a table of the
#'   `ranks`.
#' @examples
#' path <- unalce_path(us_stocks$returns)
#' summary(path)
#' update(path, point = which(as.data.frame(path)$rank == 3)[1])
#' @export
summary.unalce_path <- function(object, ...) {
  check_dots(...)
  best_of <- if (object$select == "mc") min else max
  describe <- function(part) {
    scores <- stats::na.omit(part[[object$select]])
    data.frame(
      rank = part$rank[1], points = nrow(part), psi_from = min(part$psi), psi_to = max(part$psi),
      best = if (length(scores) > 0) best_of(scores) else NA_real_
    )
  }
  ranks <- do.call(rbind, unname(lapply(split(object$grid, object$grid$rank), describe)))
  result <- list(
    best = object$grid[best_points(object), ], ranks = ranks, printed = format_path(object),
    select = object$select
  )
  structure(result, class = "summary.unalce_path")
}

#' @rdname summary.unalce_path
#' @export
print.unalce_path <- function(x, ...) {
  writeLines(format_path(x))
  invisible(x)
}

format_path <- function(path) {
  grid <- path$grid
  size <- paste0(
    "UNALCE path over ", length(path$psi), " psi by ", length(path$rho), " rho; ",
    if (anyNA(grid$converged)) {
      paste("a search fitted", sum(!is.na(grid$rank)), "of them, most only coarsely")
    } else {
      paste(sum(grid$converged), "of", count_of(nrow(grid), "fit"), "converged")
    }
  )
  if (!any(grid$chosen)) {
    return(c(size, "No point has a finite criterion."))
  }
  edges <- grid_edges(path)
  columns <- c("psi", "rho", "rank", "theta", "nonzero", path$select)
  ties <- length(best_points(path))
  c(
    size, paste("Ranks", enumerate(sort(unique(grid$rank)))),
    paste0(
      "Best by ", toupper(path$select),
      if (length(edges) > 0) paste(", on the edge of the grid at the", enumerate(edges)), ":"
    ),
    utils::capture.output(print(grid[grid$chosen, columns], digits = 3)),
    if (ties > 1) paste0("The best value is a tie of ", ties, " points, and this is the first.")
  )
}

# The ends of the grid that the chosen point touches. A diagonal S cannot get sparser, so
# the largest `rho` is then no edge.
grid_edges <- function(path) {
  if (!any(path$grid$chosen)) {
    return(character())
  }
  best <- path$grid[path$grid$chosen, ]
  ends <- function(name) length(path[[name]]) > 1 & best[[name]] == range(path[[name]])
  touched <- c(ends("psi"), ends("rho") & c(TRUE, best$nonzero > 0))
  c("smallest `psi`", "largest `psi`", "smallest `rho`", "largest `rho`")[touched]
}

#' @rdname summary.unalce_path
#' @export
print.summary.unalce_path <- function(x, ...) {
  writeLines(x$printed)
  if (!is.null(x$ranks)) {
    cat("\nFor each rank, its points and its best ", toupper(x$select), ":\n", sep = "")
    print(x$ranks, digits = 4, row.names = FALSE)
  }
  invisible(x)
}

#' @rdname summary.unalce_path
#' @export
as.data.frame.unalce_path <- function(x, row.names = NULL, # nolint: object_name_linter.
                                      optional = FALSE, ...) {
  x$grid
}

#' @rdname summary.unalce_path
#' @export
update.unalce_path <- function(object, point = NULL, ...) {
  point <- check_count(point %||% which(object$grid$chosen), 1, nrow(object$grid), "point")
  changes <- list(...)
  source <- if (!any(c("x", "covmat") %in% names(changes))) {
    object$source %||% abort(
      "needs_data", "This path holds no data.\nPass `x` or `covmat` to `update()`."
    )
  }
  thresholds <- as.list(object$grid[point, c("psi", "rho")])
  known <- Filter(Negate(is.null), object$arguments)
  do.call("unalce", changed(c(source, thresholds, known), changes, NULL))
}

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
  draw_with(graphics::image, list(), list(
    x = c(0, at$psi) + 0.5, y = c(0, at$rho) + 0.5, z = matrix(shades, length(at$psi)),
    breaks = 0:length(colours) + 0.5, axes = FALSE, xlab = "psi", ylab = "rho"
  ), settings, fixed = list(col = colours, main = title, log = ""))
  for (side in 1:2) {
    labels <- sprintf("%.2g", path[[names(at)[side]]])
    draw_axis(side, settings, at = at[[side]], labels = labels, las = 2, tick = FALSE)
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

# A point that a search skipped takes the value of the next one fitted at a larger `psi`.
between_fitted <- function(values, height) {
  c(apply(matrix(values, height), 2, function(column) {
    at <- which(!is.na(column))
    replace(column[at[findInterval(seq_len(height) - 1, at) + 1]], seq_len(height) < at[1], NA)
  }))
}

# Numerical. Scores that differ by less than this share differ by rounding error.
tie_tolerance <- 1e-7

# The chosen point, and those that tie with it.
best_points <- function(path) {
  scores <- if (!is.null(path)) path$grid[[path$select]] else numeric()
  best <- scores[path$grid$chosen]
  which(abs(scores - best) <= tie_tolerance * abs(best))
}
