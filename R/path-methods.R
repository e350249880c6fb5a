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

# The chosen point, and those that differ from it by no more than rounding.
best_points <- function(path) {
  scores <- if (!is.null(path)) path$grid[[path$select]] else numeric()
  best <- scores[path$grid$chosen]
  which(abs(scores - best) <= 1e-7 * abs(best))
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

#' @rdname summary.unalce_path
#' @export
print.unalce_path <- function(x, ...) {
  writeLines(format_path(x))
  invisible(x)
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
