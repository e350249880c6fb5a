#' Rotate the factors
#'
#' Rotates the loadings, and with them the scores, towards a simple structure or
#' towards a `target`. The fitted covariance does not change, and `update()` rotates its new
#' fit in the same way. The allowance of a [risk_model()] is not rotated.
#'
#' Promax and oblimin let the factors correlate. The loadings \eqn{\Lambda} are then a
#' pattern matrix, and \eqn{L = \Lambda \Phi \Lambda'} for the factor correlations
#' \eqn{\Phi}. Each criterion is minimised by gradient projection from several starts. The
#' factors come in decreasing order of variance, each with a positive sum of loadings.
#'
#' A `target` fixes the factors' order and sign. Without a `method`, the loadings are rotated
#' as near to it as they can be in least squares. With one, that method's factors are only
#' reordered and reflected to match it.
#'
#' @param fit A [factor_fit]. If it is rotated already, that rotation is replaced.
#' @param method Varimax with Kaiser's normalisation and promax, as in [stats::varimax()], or
#'   direct oblimin (quartimin), as in the package GPArotation. `"none"` undoes a rotation. Or a
#'   function of the loadings, such as `GPArotation::geominQ` or
#'   `function(loadings) GPArotation::cfT(loadings, kappa = 0.2)`, which decides its own starts.
#' @param ... Must be empty.
#' @param target A fit, or a matrix of loadings in which `NA` is a free loading. Variables are
#'   matched by name, and those that only one side has are ignored. Factors that it lacks are free.
#' @param oblique Whether the factors may correlate in the rotation to a `target`. By default
#'   only if that is an obliquely rotated fit. The size of each of its columns is then free, so
#'   a pattern of ones and zeros will do.
#' @param standardize Whether a matrix `target` holds standardised loadings, and not ones in the
#'   units of the data. The standardised loadings are then rotated, as those of a scaled fit
#'   always are.
#' @return The fit with new `loadings`, the `factor_correlation` \eqn{\Phi}, and a
#'   `rotation` with the `method` and its `matrix`.
#' @examples
#' fit <- rotate_factors(unalce(us_stocks$returns, rank = 3), "promax")
#' fit$factor_correlation
#' later <- rotate_factors(unalce(us_stocks$returns[127:252, ], rank = 3), target = fit)
#' diag(cor(coef(fit), coef(later)))
#' @export
rotate_factors <- function(fit, method = c("varimax", "promax", "oblimin", "none"), ...,
                           target = NULL, oblique = NULL, standardize = FALSE) {
  check_dots(...)
  check_fit(fit)
  if (missing(method) && !is.null(target)) method <- "none"
  # The default of version 0.1.0, which a caller may have passed on.
  if (identical(method, c("varimax", "promax", "none"))) method <- "varimax"
  recipe <- list(
    method = rotation_name(method, substitute(method)),
    oblique = check_flag(
      oblique %||% (inherits(target, "factor_fit") && is_oblique(target)), "oblique"
    ),
    standardize = check_flag(standardize)
  )
  if (!is.null(oblique) && (is.null(target) || recipe$method != "none")) {
    abort("argument", "`oblique` goes with a `target` alone.\nLeave it out, or leave out `method`.")
  }
  if (inherits(target, "factor_fit")) {
    recipe$standardize <- standardize || fit$scale
    target <- stats::coef(target, recipe$standardize)
  }
  recipe$rotator <- if (is.function(method)) method
  recipe$target <- if (!is.null(target)) check_target(target)
  rotated_by(fit, recipe)
}

rotation_name <- function(method, expression) {
  known <- c("varimax", "promax", "oblimin", "none")
  if (!is.function(method)) {
    return(check_choice(method, known))
  }
  name <- deparse(expression)[1]
  if (grepl("^[[:alnum:]._:]+$", name) && name != "none") sub(".*:", "", name) else "a function"
}

check_target <- function(target) {
  values <- if (is.data.frame(target)) as.matrix(target) else unclass(target)
  usable <- is.matrix(values) && (is.numeric(values) || is.logical(values))
  if (!usable || any(is.infinite(values)) || (length(values) > 0 && all(is.na(values)))) {
    bad_argument("target", "a fit, or a matrix of loadings that are finite or NA", target)
  }
  values + 0
}

# What rotate_factors() was asked for. Formats 1 and 2 kept no target, so their result stands in.
rotation_recipe <- function(fit) {
  if (is.null(fit$rotation) || !is.null(fit$rotation$recipe)) {
    return(fit$rotation$recipe)
  }
  if (fit$rotation$method != "a target") {
    return(list(method = fit$rotation$method, standardize = FALSE))
  }
  list(method = "none", oblique = is_oblique(fit), standardize = FALSE, target = stats::coef(fit))
}

rotated_by <- function(fit, recipe) {
  refuse_included(fit, "cannot be rotated")
  fit$rotation <- fit$factor_correlation <- NULL
  turn <- diag(fit$rank)
  estimated <- seq_len(fit$rank - has_allowance(fit))
  if ((recipe$method != "none" || !is.null(recipe$target)) && length(estimated) > 0) {
    loadings <- fit$model$loadings[, estimated, drop = FALSE]
    plan <- rotation_plan(fit, recipe)
    found <- rotate_loadings(loadings, sqrt(total_variances(fit)), plan, method_control(fit))
    if (!found$converged) {
      warn("convergence", "The rotation did not converge.\nTry another method, or a lower `rank`.")
    }
    turn[estimated, estimated] <- arranged(found$matrix, loadings / shown_units(fit), plan)
    method <- if (recipe$method == "none") "a target" else recipe$method
    fit$rotation <- list(method = method, matrix = turn, recipe = recipe)
    names <- factor_names(fit)
    fit$factor_correlation <- with_names(solve(crossprod(turn)), names, names)
  }
  fit$loadings <- as_loadings(fit$model$loadings %*% turn, fit)
  fit
}

# The `recipe` for this fit: whether it works on `standard` loadings, and the `goal` on that scale,
# with a row for each variable and a column for each factor, of which the first `fixed` were given.
rotation_plan <- function(fit, recipe) {
  plan <- list(
    method = recipe$method, rotator = recipe$rotator, oblique = isTRUE(recipe$oblique),
    standard = recipe$standardize || fit$scale, fixed = 0
  )
  target <- recipe$target
  if (is.null(target)) {
    return(plan)
  }
  at <- if (!is.null(rownames(target)) && !is.null(fit$variables)) {
    match(fit$variables, rownames(target))
  } else if (nrow(target) == fit$p) {
    seq_len(fit$p)
  }
  rank <- fit$rank - has_allowance(fit)
  if (sum(!is.na(at)) < rank) {
    abort(
      "names", "`target` shares ", count_of(sum(!is.na(at)), "variable"),
      " with `fit`, too few for ",
      count_of(rank, "factor"), ".\nGive it the same row names, or a row for each variable."
    )
  }
  plan$fixed <- min(ncol(target), rank)
  # The factors that the target lacks are free, or match no factor of a `method`.
  rest <- matrix(if (plan$method == "none") NA else 0, nrow(target), rank - plan$fixed)
  goal <- cbind(target[, seq_len(plan$fixed), drop = FALSE], rest)[at, , drop = FALSE]
  plan$goal <- goal / if (recipe$standardize) 1 else shown_units(fit)
  plan
}

# The rotation `matrix` of `loadings`, whose variables have the standard deviations `sds`.
rotate_loadings <- function(loadings, sds, plan, control, start = NULL) {
  if (plan$standard) loadings <- loadings / sds
  options <- list(method = plan$method, oblique = plan$oblique, start = start)
  if (plan$method == "none") options$target <- plan$goal
  found <- if (is.null(plan$rotator)) {
    call_core(core_rotate, loadings, options, control = control)
  } else {
    rotate_with(plan$rotator, loadings, start)
  }
  if (!all(is.finite(found$matrix)) || rcond(found$matrix) < sqrt(.Machine$double.eps)) {
    abort(
      "collinear", "This rotation makes the factors collinear.\nTry varimax, or a lower `rank`."
    )
  }
  if (!is.null(plan$goal)) {
    rotated <- loadings %*% found$matrix
    found$matrix <- found$matrix %*% if (plan$method == "none") {
      diag(ifelse(colSums(rotated * plan$goal, na.rm = TRUE) < 0, -1, 1), ncol(rotated))
    } else {
      matching(rotated, plan$goal)
    }
  }
  found
}

# By a function like GPArotation's. With a `start`, the factors are matched to those that it gives.
rotate_with <- function(rotator, loadings, start) {
  if (ncol(loadings) < 2) {
    return(list(matrix = diag(ncol(loadings)), converged = TRUE))
  }
  # Such functions stop by an absolute tolerance, so they get loadings of about the usual size.
  loadings <- loadings / 10^round(log10(2 * sqrt(mean(rowSums(loadings^2)))))
  warm <- !is.null(start) && "Tmat" %in% names(formals(rotator))
  result <- if (warm) rotator(loadings, Tmat = t(solve(start))) else rotator(loadings)
  turn <- rotation_between(loadings, unclass(if (is.list(result)) result[["loadings"]] else result))
  if (rcond(turn) > 0) turn <- sweep(turn, 2, sqrt(rowSums(solve(turn, tol = 0)^2)), "*")
  if (!is.null(start)) turn <- turn %*% matching(loadings %*% turn, loadings %*% start)
  list(matrix = turn, converged = !is.list(result) || !isFALSE(result[["convergence"]]))
}

rotation_between <- function(loadings, rotated) {
  usable <- is.numeric(rotated) && identical(dim(rotated), dim(loadings)) && all(is.finite(rotated))
  turn <- if (usable) unname(qr.coef(qr(loadings), rotated))
  if (!usable || !isTRUE(max(abs(loadings %*% turn - rotated)) < 1e-6 * max(abs(rotated)))) {
    abort(
      "argument", "`method` did not return a rotation of the loadings.\n",
      "It must give them as a matrix, or as `loadings` in a list."
    )
  }
  turn
}

# `turn` with the factors that the target leaves open in order of variance, and with positive sums.
arranged <- function(turn, loadings, plan) {
  open <- seq_len(ncol(turn)) > plan$fixed
  if (plan$method == "none" && !plan$oblique && any(open)) {
    turn[, open] <- turn[, open, drop = FALSE] %*% svd(loadings %*% turn[, open])$v
  }
  rotated <- loadings %*% turn
  signed <- if (is.null(plan$goal)) FALSE else colSums(plan$goal != 0, na.rm = TRUE) > 0
  variances <- colSums(rotated * rotated %*% solve(crossprod(turn)))
  turn <- sweep(turn, 2, ifelse(colSums(rotated) < 0 & !signed, -1, 1), "*")
  turn[, order(open, -variances * open), drop = FALSE]
}

is_oblique <- function(fit) {
  !is.null(fit$factor_correlation) && max(abs(fit$factor_correlation - diag(fit$rank))) > 1e-8
}

# The signed permutation that pairs the columns, the most congruent first. Beside zeros alone, the
# free loadings of a column are its large ones.
matching <- function(loadings, goal) {
  marked <- colSums(goal != 0, na.rm = TRUE) == 0
  goal[is.na(goal)] <- (marked[col(goal)] & rowSums(!is.na(goal)) > 0)[is.na(goal)]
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
