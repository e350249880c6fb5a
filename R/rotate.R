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
#'   It gets the standardised loadings of a scaled fit, and otherwise the loadings over the root
#'   mean variance. If it aims at a target, give that as `target` too: it then gets the loadings of
#'   an unscaled fit in their own units, and the target's order and signs are kept.
#' @param ... Must be empty.
#' @param target A fit, or a matrix of loadings in which `NA` is a free loading. Variables are
#'   matched by name, and those that only one side has are ignored. Factors that it lacks are free.
#'   If it has more than the fit, those that the fit spans best are used, and a warning names the
#'   rest.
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
    oblique = check_flag(oblique %||% (is_fit(target) && is_oblique(target)), "oblique"),
    standardize = check_flag(standardize)
  )
  if (!is.null(oblique) && (is.null(target) || recipe$method != "none")) {
    abort("argument", "`oblique` goes with a `target` alone.\nLeave it out, or leave out `method`.")
  }
  if (is_fit(target)) {
    recipe$standardize <- standardize || fit$scale
    estimated <- seq_len(target$rank - has_allowance(target))
    target <- stats::coef(target, recipe$standardize)[, estimated, drop = FALSE]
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
  all_free <- usable && length(values) > 0 && all(is.na(values))
  if (!usable || all_free || any(is.infinite(values))) {
    bad_argument("target", "a fit, or a matrix of loadings that are finite or NA", target)
  }
  values + 0
}

# What a rotated fit was asked for. Formats 1 and 2 kept no target, so their result stands in.
rotation_recipe <- function(fit) {
  if (!is.null(fit$rotation$recipe)) {
    return(fit$rotation$recipe)
  }
  if (fit$rotation$method != "a target") {
    return(list(method = fit$rotation$method, standardize = FALSE))
  }
  list(method = "none", oblique = is_oblique(fit), standardize = FALSE, target = stats::coef(fit))
}

rotated_by <- function(fit, recipe) {
  UseMethod("rotated_by", with_included_class(fit))
}

#' @export
rotated_by.included_fit <- function(fit, recipe) {
  abort_included("cannot be rotated")
}

#' @export
rotated_by.factor_fit <- function(fit, recipe) {
  fit[c("rotation", "factor_correlation")] <- NULL
  estimated <- seq_len(fit$rank - has_allowance(fit))
  undoes <- recipe$method == "none" && is.null(recipe$target)
  if (undoes || length(estimated) == 0) {
    return(with_loadings(fit))
  }
  loadings <- fit$model$loadings[, estimated, drop = FALSE]
  plan <- rotation_plan(fit, recipe)
  if (length(plan$unmatched) > 0) {
    warn(
      "unmatched", "`target` has more factors than `fit`, which has no match for ",
      enumerate(plan$unmatched), ". The others keep their order.\nFit with a higher `rank`."
    )
  }
  found <- rotate_loadings(loadings, sqrt(total_variances(fit)), plan, method_control(fit))
  if (!found$converged) {
    warn("convergence", "The rotation did not converge.\nTry another method, or a lower `rank`.")
  }
  turn <- diag(fit$rank)
  turn[estimated, estimated] <- arranged(found$matrix, loadings / shown_units(fit), plan)
  method <- if (recipe$method == "none") "a target" else recipe$method
  recipe$rotator <- if (!is.null(recipe$rotator)) self_contained(recipe$rotator)
  fit$rotation <- list(method = method, matrix = turn, recipe = recipe)
  with_loadings(fit)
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
  goal <- target[at, , drop = FALSE] / if (recipe$standardize) 1 else shown_units(fit)
  loadings <- fit$model$loadings[, seq_len(rank), drop = FALSE]
  matched <- best_spanned(goal, loadings / if (plan$standard) sqrt(total_variances(fit)) else 1)
  plan$unmatched <- column_labels(colnames(target), setdiff(seq_len(ncol(goal)), matched))
  plan$fixed <- length(matched)
  # The factors that the target lacks are free, or match no factor of a `method`.
  rest <- matrix(if (plan$method == "none") NA else 0, fit$p, rank - plan$fixed)
  plan$goal <- cbind(goal[, matched, drop = FALSE], rest)
  plan
}

# The columns of `goal` that lie nearest to the span of the `loadings`, and no more than those have.
best_spanned <- function(goal, loadings) {
  shared <- rowSums(!is.na(goal)) > 0
  goal <- with_free_loadings(goal)[shared, , drop = FALSE]
  left <- colSums(qr.resid(qr(loadings[shared, , drop = FALSE]), goal)^2) / colSums(goal^2)
  sort(utils::head(order(left), ncol(loadings)))
}

# `goal` with a number for each NA. Beside zeros alone, the free loadings of a column are its large
# ones.
with_free_loadings <- function(goal) {
  marked <- colSums(goal != 0, na.rm = TRUE) == 0
  replace(goal, is.na(goal), (marked[col(goal)] & rowSums(!is.na(goal)) > 0)[is.na(goal)])
}

# The rotation `matrix` of `loadings`, whose variables have the standard deviations `sds`.
rotate_loadings <- function(loadings, sds, plan, control, start = NULL) {
  if (plan$standard) loadings <- loadings / sds
  options <- list(method = plan$method, oblique = plan$oblique, start = start)
  if (plan$method == "none") options$target <- plan$goal
  found <- if (is.null(plan$rotator)) {
    call_core(core_rotate, loadings, options, control = control)
  } else {
    # Such functions expect loadings of the size of correlations, unless they aim at a target.
    keeps_units <- plan$standard || !is.null(plan$goal)
    rotate_with(plan$rotator, loadings / if (keeps_units) 1 else sqrt(mean(sds^2)), start)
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
  warm <- !is.null(start) && "Tmat" %in% names(formals(rotator))
  result <- if (warm) rotator(loadings, Tmat = t(solve(start))) else rotator(loadings)
  turn <- rotation_between(loadings, unclass(if (is.list(result)) result[["loadings"]] else result))
  if (rcond(turn) > 0) turn <- sweep(turn, 2, sqrt(rowSums(solve(turn, tol = 0)^2)), "*")
  if (!is.null(start)) turn <- turn %*% matching(loadings %*% turn, loadings %*% start)
  list(matrix = turn, converged = !is.list(result) || !isFALSE(result[["convergence"]]))
}

# Numerical. The relative error within which a function's result is a rotation.
rotation_tolerance <- 1e-6

rotation_between <- function(loadings, rotated) {
  usable <- is.numeric(rotated) && identical(dim(rotated), dim(loadings)) && all(is.finite(rotated))
  turn <- if (usable) unname(qr.coef(qr(loadings), rotated))
  error <- if (usable) max(abs(loadings %*% turn - rotated)) / max(abs(rotated))
  if (!isTRUE(error < rotation_tolerance)) {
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

# The signed permutation that pairs the columns, the most congruent first.
matching <- function(loadings, goal) {
  goal <- with_free_loadings(goal)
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
