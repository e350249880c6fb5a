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
                        weights = NULL, robust = FALSE, covariates = NULL,
                        control = unalce_control()) {
  check_dots(...)
  control <- check_control(control)
  select <- check_choice(select, c("mc", "cv"))
  input <- prepare_input(
    x, covmat, n.obs, scale, na, control, c(psi, rho), weights, robust, covariates = covariates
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

# The ends of the grid that the chosen point touches. A diagonal S cannot get sparser, so
# the largest `rho` is then no edge.
grid_edges <- function(path) {
  if (is.null(path) || !any(path$grid$chosen)) {
    return(character())
  }
  best <- path$grid[path$grid$chosen, ]
  ends <- function(name) length(path[[name]]) > 1 & best[[name]] == range(path[[name]])
  touched <- c(ends("psi"), ends("rho") & c(TRUE, best$nonzero > 0))
  c("smallest `psi`", "largest `psi`", "smallest `rho`", "largest `rho`")[touched]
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
