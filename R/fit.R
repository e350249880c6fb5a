#' Fitted factor models
#'
#' [unalce()], [alce()], [poet()] and [risk_model()] return a `factor_fit`: a plain list
#' that [saveRDS()] keeps whole and that holds no dense \eqn{p \times p} matrix.
#'
#' @section Elements:
#' \describe{
#'   \item{`rank`, `n`, `p`}{The numbers of factors, observations used and variables.}
#'   \item{`weights`, `effective_n`}{Any unequal weights of those rows, and the number of
#'     equally weighted rows that would hold as much information.}
#'   \item{`loadings`}{\eqn{B}, also given by [loadings()] and `coef()`. Its columns
#'     are in decreasing order of size, each with a positive sum.}
#'   \item{`psi`, `rho`, `constant`}{The thresholds; `NA` where they do not apply.}
#'   \item{`converged`, `gap`, `objective`, `iterations`}{The state of the ALCE
#'     solver at its last pair of thresholds. `gap` is the relative duality gap.}
#'   \item{`repair`}{The variables whose residual variance was `floored`, how many
#'     had their covariances `shrunk`, the least `shrinkage` factor, and the share of
#'     the absolute covariances that was `kept`. `NULL` with `ensure_pd = FALSE`.}
#'   \item{`count`}{If the factors were counted: the `rank` found, and the `spectrum` with
#'     each `eigenvalue`, the `noise` under it and the `level` that it had to pass.}
#'   \item{`scale`, `auto_scaled`}{Whether the correlation matrix was fitted, and whether
#'     the package chose that.}
#'   \item{`center`, `variables`}{The means and names of the variables.}
#'   \item{`missing`}{If there were gaps: the `na` method, the number of rows
#'     `dropped`, the `share` of missing cells in the rest, and the positions of variables
#'     with `short` histories.}
#'   \item{`reading`}{How each column was read, which [unalce_input] explains.}
#'   \item{`notes`}{What was made of the input, such as the column that became the index.}
#'   \item{`tests`, `rmsr`}{For a fit from `covmat`, what [residual_pairs()] and [summary()] need
#'     in its place.}
#'   \item{`path`}{After a choice by MC or cross-validation, the [unalce_path()].}
#'   \item{`format_version`}{The layout of this list, now 3.}
#' }
#'
#' @param object A fit.
#' @param standardize Whether to divide each variable's loadings by its standard
#'   deviation, which gives the loadings of the correlation matrix.
#' @param evaluate `FALSE` returns the new call in place of the new fit.
#' @param ... For `update()`, arguments of the estimator to change; `NULL` restores
#'   the default. The data comes from the fit. Otherwise must be empty.
#' @return `coef()` gives the loadings as a plain matrix, `nobs()` the number of
#'   rows used, and `update()` a new fit.
#' @seealso [summary.factor_fit()], [cov_total()], [factor_scores()],
#'   [logLik.factor_fit()], [plot.factor_fit()], [rotate_factors()], [tidy.factor_fit()]
#' @examples
#' fit <- unalce(us_stocks$returns)
#' head(coef(fit))
#' update(fit, rank = 1)
#' @name factor_fit
NULL

format_version <- 3L

# `frame` is that of the estimator, from which update() gets the values of its arguments.
new_fit <- function(estimator, estimate, details, input, call, frame) {
  arguments <- mget(setdiff(names(call)[-1], c("x", "covmat")), frame)
  arguments$control <- named_settings(frame$control)
  warn_unobserved(estimate$unobserved, input$names)
  warn_heywood(estimate, input)
  estimate <- with_short_histories(estimate, input, frame$control)
  names <- if (is.null(input$data)) input$names else input$data$names
  fit <- list(
    rank = ncol(estimate$model$loadings),
    n = if (isTRUE(input$counts)) sum(input$weights) else input[["n"]] %||% NA_integer_,
    p = nrow(estimate$model$loadings),
    psi = NA_real_, rho = NA_real_, constant = NA_real_, converged = TRUE, gap = NA_real_,
    loadings = NULL,
    model = estimate$model, repair = estimate$repair, distance = estimate$distance,
    center = estimate$center %||% input$center, variables = names, scale = input$scale,
    auto_scaled = input$auto_scaled, notes = input$notes,
    reading = input$data$reading %||% input$reading, counts = input$counts,
    weights = input$weights, robust = input$robust, effective_n = estimate$observations,
    data = input$data, rows = input$rows, missing = input$missing,
    arguments = arguments, call = compact_call(call, estimator), format_version = format_version
  )
  fit[names(details)] <- details
  fit$loadings <- as_loadings(fit$model$loadings, fit)
  if (fit$scale) fit$scaled_distance <- estimate$scaled_distance
  if (!is.null(fit$center)) {
    names(fit$center) <- names
  }
  fit$tests <- kept_tests(fit, input, frame$control)
  fit$rmsr <- if (!is.null(fit$tests)) unexplained(fit, input, frame$control)
  structure(fit, class = c(estimator, "factor_fit"))
}

# do.call() leaves whole matrices in the call.
compact_call <- function(call, estimator) {
  call[[1]] <- as.name(estimator)
  for (name in intersect(names(call), c("x", "covmat"))) {
    if (!is.language(call[[name]]) && !is.null(call[[name]])) {
      call[[name]] <- as.name(paste0("<", name, ">"))
    }
  }
  call
}

residual_variances <- function(fit) {
  fit$model$values[fit$model$starts[-1]]
}

total_variances <- function(fit) {
  rowSums(fit$model$loadings^2) + residual_variances(fit)
}

uniquenesses <- function(fit) {
  residual_variances(fit) / total_variances(fit)
}

# The number of non-zero entries of S above the diagonal.
count_pairs <- function(fit) {
  length(fit$model$values) - fit$p
}

# A uniqueness below this is rounding error.
least_uniqueness <- 1e-11

warn_heywood <- function(estimate, input) {
  flagged <- residual_variances(estimate) <= least_uniqueness * input$variances
  flagged <- flagged & is.null(estimate$repair)
  flagged[estimate$repair$floored] <- TRUE
  repaired <- !is.null(estimate$repair)
  flag_columns(
    warn, "heywood", flagged, input$names,
    "The residual variance cannot be told from zero, or is negative (a Heywood case), for",
    paste0(
      if (repaired) "It was raised. Try a lower `rank`" else "Use `ensure_pd = TRUE`",
      if (!input$scale) " or `scale = TRUE`", ", or drop variables that are combinations of others."
    )
  )
}

# `pairs` holds the positions of the two variables of each pair in turn.
warn_unobserved <- function(pairs, names) {
  if (length(pairs) > 0) {
    labels <- matrix(column_labels(names, pairs), 2)
    warn(
      "no_overlap",
      "Some variables share fewer than two rows, so their covariance was taken as 0: ",
      enumerate(paste(labels[1, ], "with", labels[2, ]), 5), ".\nDrop one of each pair."
    )
  }
}

# Checks `fit`, and returns the control settings for a method of it.
method_control <- function(fit, control = NULL) {
  check_fit(fit)
  check_control(control %||% fit$arguments$control)
}

check_fit <- function(fit) {
  if (!inherits(fit, "factor_fit")) {
    bad_argument("fit", "a fit from unalce() or poet()", fit)
  }
  # A fit read from a file can hold sparse data before Matrix is loaded.
  if (isS4(fit$data$values)) loadNamespace("Matrix")
  if (!isTRUE(fit$format_version <= format_version)) {
    abort("format", "This fit was saved by a later version of unalce.\nUpdate the package.")
  }
}

#' @rdname factor_fit
#' @importFrom stats nobs
#' @export
nobs.factor_fit <- function(object, ...) {
  object$n
}
