#' Rotate the factors
#'
#' Rotates the loadings, and with them the scores, towards a simple structure or
#' towards a `target`. The fitted covariance does not change.
#'
#' Promax and oblimin let the factors correlate. The loadings \eqn{\Lambda} are then a
#' pattern matrix, and \eqn{L = \Lambda \Phi \Lambda'} for the factor correlations
#' \eqn{\Phi}. A scaled fit is rotated on the scale of correlations.
#'
#' A `target` keeps the factors' order and sign from one fit to the next. Without a
#' `method`, the loadings are turned as near to it as they can be, and obliquely if it is
#' an obliquely rotated fit. With one, that method's factors are only reordered and
#' reflected to match it.
#'
#' @param fit A [factor_fit]. If it is rotated already, that rotation is replaced.
#' @param method See [stats::varimax()], [stats::promax()] and, for `"oblimin"`, the package
#'   GPArotation. `"none"` undoes a rotation.
#' @param ... Must be empty.
#' @param target A fit, or a matrix of loadings in the units of the data. Variables are
#'   matched by name, and those that only one side has are ignored.
#' @return The fit with new `loadings`, the `factor_correlation` \eqn{\Phi}, and a
#'   `rotation` with the `method` and its `matrix`.
#' @examples
#' fit <- rotate_factors(unalce(us_stocks$returns, rank = 3), "promax")
#' fit$factor_correlation
#' later <- rotate_factors(unalce(us_stocks$returns[127:252, ], rank = 3), target = fit)
#' diag(cor(coef(fit), coef(later)))
#' @export
rotate_factors <- function(fit, method = c("varimax", "promax", "oblimin", "none"), ...,
                           target = NULL) {
  check_dots(...)
  check_fit(fit)
  free <- missing(method) && !is.null(target)
  # The default of version 0.1.0, which a caller may have passed on.
  if (identical(method, c("varimax", "promax", "none"))) method <- "varimax"
  method <- check_choice(method, c("varimax", "promax", "oblimin", "none"))
  loadings <- fit$model$loadings
  fit$rotation <- fit$factor_correlation <- NULL
  if ((method != "none" || !is.null(target)) && fit$rank > 0) {
    shown <- loadings / shown_units(fit)
    turn <- if (free) diag(fit$rank) else rotation_matrix(shown, method)
    if (!is.null(target)) {
      goal <- check_target(target, fit)
      own <- shown[goal$rows, , drop = FALSE] %*% turn
      turn <- turn %*% if (free) {
        procrustes(own, goal$loadings, goal$oblique)
      } else {
        matching(own, goal$loadings)
      }
    }
    loadings <- loadings %*% turn
    fit$rotation <- list(
      method = if (free || method == "none") "a target" else method, matrix = turn
    )
    names <- factor_names(fit$rank)
    fit$factor_correlation <- with_names(solve(crossprod(turn)), names, names)
  }
  fit$loadings <- as_loadings(loadings, fit)
  fit
}

# The rotated factors come in decreasing order of size, each with a positive sum.
rotation_matrix <- function(loadings, method) {
  if (ncol(loadings) == 1 || method == "none") {
    return(diag(ncol(loadings)))
  }
  # The criteria take fourth powers, and some divide by the lengths of the rows.
  loadings <- loadings / max(abs(loadings))
  loadings <- loadings[rowSums(loadings^2) > 0, , drop = FALSE]
  turn <- switch(method,
    varimax = stats::varimax(loadings)$rotmat,
    promax = stats::promax(loadings)$rotmat,
    oblimin = oblimin_matrix(loadings)
  )
  rotated <- loadings %*% turn
  turn <- sweep(turn, 2, ifelse(colSums(rotated) < 0, -1, 1), "*")
  turn[, order(-colSums(rotated^2))]
}

oblimin_matrix <- function(loadings) {
  if (!is_installed("GPArotation")) {
    abort("package", "Oblimin needs the package GPArotation.\nInstall it, or use \"promax\".")
  }
  # Its tolerance is absolute, so the criterion is brought to the size that a short test has.
  loadings <- loadings / sum(rowSums(loadings^2)^2)^0.25
  start <- stats::varimax(loadings)$rotmat
  trial <- attempt(GPArotation::oblimin(loadings, Tmat = start, maxit = 5000))
  if (!isTRUE(trial$value$convergence)) {
    warn(
      "convergence", "The oblimin rotation did not converge.\nTry \"promax\", or a lower `rank`."
    )
  }
  t(solve(trial$value$Th %||% start))
}

# The target's `loadings` on the scale that is rotated, with a column for each factor of `fit`,
# and the `rows` of `fit` that they belong to.
check_target <- function(target, fit) {
  is_fit <- inherits(target, "factor_fit")
  goal <- if (is_fit) stats::coef(target, standardize = fit$scale) else unclass(target)
  if (!is.matrix(goal) || !is.numeric(goal) || !all(is.finite(goal))) {
    bad_argument("target", "a fit, or a finite matrix of loadings", target)
  }
  by_name <- !is.null(rownames(goal)) && !is.null(fit$variables)
  at <- if (by_name) {
    match(fit$variables, rownames(goal))
  } else if (nrow(goal) == fit$p) {
    seq_len(fit$p)
  }
  rows <- which(!is.na(at))
  if (length(rows) < fit$rank) {
    abort(
      "names", "`target` shares ", count_of(length(rows), "variable"), " with `fit`, too few for ",
      count_of(fit$rank, "factor"), ".\nGive it the same row names, or a row for each variable."
    )
  }
  goal <- goal[at[rows], , drop = FALSE] / if (is_fit) 1 else shown_units(fit)[rows]
  padded <- cbind(goal, matrix(0, length(rows), fit$rank))[, seq_len(fit$rank), drop = FALSE]
  oblique <- is_fit && is_oblique(target)
  list(loadings = padded, rows = rows, oblique = oblique)
}

is_oblique <- function(fit) {
  !is.null(fit$factor_correlation) && max(abs(fit$factor_correlation - diag(fit$rank))) > 1e-8
}

# The turn that takes `loadings` nearest to `goal`, with factors of variance one.
procrustes <- function(loadings, goal, oblique) {
  turn <- if (oblique) attempt(qr.solve(loadings, goal))$value
  if (!is.null(turn) && rcond(turn) > 1e-6) {
    return(sweep(turn, 2, sqrt(diag(solve(crossprod(turn)))), "*"))
  }
  parts <- svd(crossprod(loadings, goal))
  tcrossprod(parts$u, parts$v)
}

# The signed permutation that pairs the columns, the most congruent first.
matching <- function(loadings, goal) {
  sizes <- tcrossprod(row_lengths(t(loadings)), row_lengths(t(goal)))
  congruence <- crossprod(loadings, goal) / pmax(sizes, 1e-300)
  turn <- 0 * congruence
  for (at in order(-abs(congruence))) {
    if (all(turn[row(turn)[at], ] == 0, turn[, col(turn)[at]] == 0)) {
      turn[at] <- if (congruence[at] < 0) -1 else 1
    }
  }
  unname(turn)
}
