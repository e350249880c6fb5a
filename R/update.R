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
  # The `n.obs` of a covariance matrix goes with it. That of counts stays as long as they do.
  counted <- isTRUE(object$counts) && !any(c("weights", "covmat") %in% names(expressions))
  dropped <- if (new_data) c("x", "covmat", if (!counted) "n.obs")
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
  if (!is.null(object$rotation$method)) fit <- rotated_again(fit, rotation_recipe(object))
  if (is.null(object[["observed"]]) || !is_adjusted(fit)) fit else include_covariates(fit)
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
  if (chose && length(thresholds) > 0 && !"scale" %in% names(changes)) list(scale = TRUE)
}

# `arguments` without those `dropped`, and with the `changes`; a change to NULL drops too.
changed <- function(arguments, changes, dropped) {
  arguments[c(dropped, names(changes))] <- NULL
  c(arguments, Filter(Negate(is.null), changes))
}

original_data <- function(object, caller) {
  if (!is.null(object$data)) {
    return(list(x = object$data))
  }
  list(covmat = tryCatch(eval(object$call$covmat, caller), error = function(error) {
    abort("needs_data", "The `covmat` of this fit cannot be found.\nPass it to `update()`.")
  }))
}
