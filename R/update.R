#' @rdname factor_fit
#' @importFrom stats update
#' @export
update.factor_fit <- function(object, ..., evaluate = TRUE) {
  expressions <- match.call(expand.dots = FALSE)$...
  if (sum(nzchar(names(expressions))) < length(expressions)) {
    abort("argument", "The arguments of `update()` must be named, as in `update(fit, rank = 2)`.")
  }
  implied <- implied_scale(object, expressions)
  new_data <- any(c("x", "covmat") %in% names(expressions))
  dropped <- if (new_data) data_arguments(object, names(expressions))
  if ("covariates" %in% names(expressions) && !inherits(list(...)$covariates, "formula")) {
    dropped <- c(dropped, "data")
  }
  call <- changed(as.list(object$call), c(expressions, implied), dropped)
  if (!check_flag(evaluate)) {
    if ("unshrink" %in% names(call)) call[[1]] <- as.name(class(object)[1])
    return(as.call(call))
  }
  arguments <- changed(object$arguments, c(list(...), implied), dropped)
  if (!new_data) {
    arguments <- c(arguments, original_data(object, parent.frame()))
  } else if (!is.null(arguments[["x"]])) {
    arguments$x <- as_observations(arguments$x, known = stored_reading(object))
  }
  fit <- do.call(class(object)[1], arguments)
  estimator <- if (identical(fit$unshrink, 0)) "alce" else class(object)[1]
  fit$call <- compact_call(as.call(call), estimator)
  finished_like(fit, object)
}

# `fit` with the rotation of the `earlier` one, and with its covariates included if that had them.
finished_like <- function(fit, earlier) {
  if (is_rotated(earlier)) fit <- rotated_again(fit, rotation_recipe(earlier))
  if (includes_covariates(earlier) && is_adjusted(fit)) include_covariates(fit) else fit
}

# The arguments that go when those `changed` bring new data. The `n.obs` of a covariance matrix goes
# with it. That of counts stays as long as they do.
data_arguments <- function(fit, changed) {
  counted <- has_counts(fit) && !any(c("weights", "covmat") %in% changed)
  c("x", "covmat", if (!counted) "n.obs")
}

rotated_again <- function(fit, recipe) {
  tryCatch(rotated_by(fit, recipe), unalce_error_names = function(error) {
    warn("names", "The new fit is not rotated, as ", conditionMessage(error))
    fit
  })
}

# Thresholds given for a fit that chose to scale are in the units of its own.
implied_scale <- function(fit, changes) {
  thresholds <- unlist(changes[c("psi", "rho", "constant")])
  chose <- fit$scale && is.null(fit$arguments$scale)
  if (chose && has_units(thresholds) && !"scale" %in% names(changes)) list(scale = TRUE)
}

# `arguments` without those `dropped`, and with the `changes`; a change to NULL drops too.
changed <- function(arguments, changes, dropped) {
  arguments[c(dropped, names(changes))] <- NULL
  c(arguments, Filter(Negate(is.null), changes))
}

original_data <- function(object, caller) {
  refuse_lost_data(object)
  if (has_data(object)) {
    return(list(x = object$data))
  }
  list(covmat = tryCatch(eval(object$call$covmat, caller), error = function(error) {
    abort("needs_data", "The `covmat` of this fit cannot be found.\nPass it to `update()`.")
  }))
}
