#' @rdname factor_fit
#' @importFrom stats update
#' @export
update.factor_fit <- function(object, ...) {
  changes <- list(...)
  if (sum(nzchar(names(changes))) < length(changes)) {
    abort("argument", "The arguments of `update()` must be named, as in `update(fit, rank = 2)`.")
  }
  arguments <- object$arguments
  call <- object$call
  if (any(c("x", "covmat") %in% names(changes))) {
    arguments$n.obs <- NULL
    call <- call[!names(call) %in% c("x", "covmat", "n.obs")]
  } else if (is.null(object$data)) {
    caller <- parent.frame()
    arguments$covmat <- tryCatch(eval(call$covmat, caller), error = function(error) {
      abort("needs_data", "The `covmat` of this fit cannot be found.\nPass it to `update()`.")
    })
  } else {
    arguments$x <- object$data
  }
  expressions <- match.call(expand.dots = FALSE)$...
  for (name in names(changes)) {
    arguments[[name]] <- changes[[name]]
    call <- call[names(call) != name]
    if (!is.null(changes[[name]])) call[[name]] <- expressions[[name]]
  }
  # Thresholds given for a fit that chose to scale are in the units of its own.
  thresholds <- unlist(changes[c("psi", "rho", "constant")])
  if (isTRUE(object$auto_scaled) && !is.null(thresholds) && !"scale" %in% names(changes)) {
    arguments$scale <- call$scale <- TRUE
  }
  fit <- do.call(class(object)[1], arguments)
  fit$call <- compact_call(call, if (identical(fit$unshrink, 0)) "alce" else class(object)[1])
  fit
}
