# A fit: its elements, how it is made and checked, and the quantities that many methods need.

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
#'   \item{`count`}{If the rank was estimated: the `rank` found, and the `spectrum` with
#'     each `eigenvalue`, the `noise` under it and the `level` that it had to pass.}
#'   \item{`scale`, `auto_scaled`}{Whether the correlation matrix was fitted, and whether
#'     the package chose that.}
#'   \item{`center`, `variables`}{The means and names of the variables.}
#'   \item{`effects`, `design`}{With `covariates`: their coefficients, as in `coef(lm())`, and how
#'     they were expanded. After [include_covariates()], `observed` names their factors.}
#'   \item{`missing`}{If values were missing: the `na` method, the `factors` that imputed them,
#'     the number of rows `dropped`, the `share` of missing cells in the rest, and the positions
#'     of variables with `short` histories.}
#'   \item{`reading`}{How each column was read, which [unalce_input] explains.}
#'   \item{`notes`}{What was made of the input, such as the column that became the index.}
#'   \item{`tests`, `rmsr`, `discrepancy`}{For a fit from `covmat`, what the methods need in its
#'     place. A refit keeps the test that chose its pairs.}
#'   \item{`maximum`}{For a refit, whether it reached the maximum of the likelihood; see
#'     [unalce()].}
#'   \item{`path`}{After a choice by MC or cross-validation, the [unalce_path()].}
#'   \item{`format_version`}{The layout of this list, 5 with covariates, and otherwise 3.}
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

# The fields that only some estimators fill, with their values in the fits of the others.
method_fields <- list(
  psi = NA_real_, rho = NA_real_, constant = NA_real_, converged = TRUE, gap = NA_real_,
  objective = NULL, iterations = NULL, base_rank = NULL, count = NULL, chosen_by = NULL,
  path = NULL,
  unshrink = NULL, refit = NULL, predictive = NULL, tests = NULL, maximum = NULL,
  threshold = NULL, target = NULL, cv = NULL,
  half_lives = NULL, calibration = NULL, hedged = NULL, cash = NULL, untradable = NULL,
  collapsed = NULL
)

# Formats 4 and 5 have covariates. A fit without them is still written in format 3, which older
# versions read.
format_version <- 5L

# `estimate` comes from the core, and `input` from prepare_input(). `method` holds some of the
# `method_fields`, `origin` comes from fit_origin(), and `control` from check_control().
new_fit <- function(estimate, input, method, origin, control) {
  stopifnot(names(method) %in% names(method_fields))
  warn_unconverged_em(estimate$imputation)
  warn_heywood(estimate, input)
  if (!is.null(input$missing)) input$missing$factors <- estimate$imputation$factors
  fit <- c(
    model_fields(estimate, input),
    Filter(Negate(is.null), replace(method_fields, names(method), method)),
    input_fields(input), origin[c("arguments", "call")],
    format_version = if (has_covariates(input)) format_version else 3L
  )
  fit$converged <- fit$converged && !isFALSE(estimate$imputation$converged)
  if (has_covariates(input)) fit <- with_effects(fit, estimate$slopes, input, control)
  fit <- with_loadings(fit)
  if (!is.null(fit$center)) names(fit$center) <- fit$variables
  if (fit$scale) fit$scaled_distance <- estimate$scaled_distance
  if (!has_data(fit)) {
    fit$tests <- kept_tests(fit, input, control) %||% fit$tests
    fit$rmsr <- if (!is.null(fit$tests)) unexplained(fit, input, control)
    fit$discrepancy <- if (has_sample_size(fit)) {
      tryCatch(
        within_memory(discrepancy(fit, input, control)), unalce_error_not_definite = \(e) NULL
      )
    }
  }
  validate_fit(structure(fit, class = c(origin$estimator, "factor_fit")))
}

# A uniqueness below this is rounding error.
least_uniqueness <- 1e-11

warn_heywood <- function(estimate, input) {
  repaired <- !is.null(estimate$repair)
  flagged <- !repaired & residual_variances(estimate) <= least_uniqueness * input$variances
  flagged[estimate$repair$floored] <- TRUE
  flag_columns(
    warn, "heywood", flagged, input$names,
    "The residual variance cannot be told from zero, or is negative (a Heywood case), for",
    paste0(
      if (repaired) "It was raised. Try a lower `rank`" else "Use `ensure_pd = TRUE`",
      if (!input$scale) " or `scale = TRUE`", ", or drop variables that are combinations of others."
    )
  )
}

model_fields <- function(estimate, input) {
  list(
    rank = ncol(estimate$model$loadings), p = nrow(estimate$model$loadings),
    model = estimate$model, repair = estimate$repair, distance = estimate$distance,
    center = estimate$center %||% input$center, effective_n = estimate$observations
  )
}

input_fields <- function(input) {
  list(
    n = if (has_counts(input)) sum(input$weights) else input[["n"]] %||% NA_integer_,
    variables = input$names,
    scale = input$scale, auto_scaled = input$auto_scaled, notes = input$notes,
    reading = input$data$reading %||% input$reading, counts = input$counts,
    weights = input$weights, robust = input$robust,
    data = input$data, rows = input$rows, missing = input$missing
  )
}

# What every method relies on. A failure is a fault of the package, not of its input.
validate_fit <- function(fit) {
  model <- fit$model
  holds <- c(
    loadings = identical(dim(model$loadings), c(fit$p, fit$rank)),
    residual = length(model$starts) == fit$p + 1 && length(model$values) == model$starts[fit$p + 1],
    center = length(fit$center) %in% c(0, fit$p),
    variables = length(fit$variables) %in% c(0, fit$p),
    converged = isTRUE(fit$converged) || isFALSE(fit$converged),
    scale = isTRUE(fit$scale) || isFALSE(fit$scale)
  )
  if (!all(holds)) {
    abort(
      "internal", "The fit has invalid ", enumerate(names(holds)[!holds]), ".\nPlease report it."
    )
  }
  fit
}

# What update() needs: the `call`, and the `values` of the arguments that it names, but for the
# data.
fit_origin <- function(estimator, call, values) {
  arguments <- values[setdiff(names(call)[-1], c("x", "covmat"))]
  arguments$control <- named_settings(values$control)
  arguments$covariates <- kept_covariates(values)
  list(estimator = estimator, arguments = arguments, call = compact_call(call, estimator))
}

# The `covariates` among the arguments that were `given`, as a fit or a path keeps them.
kept_covariates <- function(given) {
  covariates <- given$covariates
  if (inherits(covariates, "formula")) {
    self_contained(covariates, colnames(given$data))
  } else {
    covariates
  }
}

# do.call() leaves whole matrices in the call, and the environment of a formula.
compact_call <- function(call, estimator) {
  call[[1]] <- as.name(estimator)
  if (inherits(call$covariates, "formula")) attributes(call$covariates) <- NULL
  for (name in intersect(names(call), c("x", "covmat", "covariates", "data"))) {
    if (!is.language(call[[name]]) && !is.null(call[[name]])) {
      call[[name]] <- as.name(paste0("<", name, ">"))
    }
  }
  call
}

# Checks `fit`, and returns the control settings for a method of it.
method_control <- function(fit, control = NULL) {
  check_fit(fit)
  check_control(control %||% fit$arguments$control)
}

check_fit <- function(fit) {
  if (!is_fit(fit)) {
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

factor_correlation <- function(fit) {
  fit$factor_correlation %||% diag(fit$rank)
}

uniquenesses <- function(fit) {
  residual_variances(fit) / total_variances(fit)
}

total_variances <- function(fit) {
  rowSums(fit$model$loadings^2) + residual_variances(fit)
}

residual_variances <- function(fit) {
  fit$model$values[fit$model$starts[-1]]
}

# The number of non-zero entries of S above the diagonal.
count_pairs <- function(fit) {
  length(fit$model$values) - fit$p
}
