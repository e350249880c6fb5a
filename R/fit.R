# Making a fit. Its fields are described in R/fit-help.R.

# Format 4 adds covariates. A fit without them is still written in format 3, which older versions
# read.
format_version <- 4L

# The fields that only some estimators fill, with their values in the fits of the others.
method_fields <- list(
  psi = NA_real_, rho = NA_real_, constant = NA_real_, converged = TRUE, gap = NA_real_,
  objective = NULL, iterations = NULL, base_rank = NULL, count = NULL, chosen_by = NULL,
  path = NULL,
  unshrink = NULL, refit = NULL, predictive = NULL, tests = NULL,
  threshold = NULL, target = NULL, cv = NULL,
  half_lives = NULL, calibration = NULL, hedged = NULL, cash = NULL, untradable = NULL,
  collapsed = NULL
)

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
    format_version = if (is.null(input$design)) 3L else format_version
  )
  fit$converged <- fit$converged && !isFALSE(estimate$imputation$converged)
  fit$design <- input$design
  fit$effects <- effects_table(estimate, input)
  fit$loadings <- as_loadings(fit$model$loadings, fit)
  if (!is.null(fit$center)) names(fit$center) <- fit$variables
  if (fit$scale) fit$scaled_distance <- estimate$scaled_distance
  if (is.null(fit$data)) {
    fit$tests <- kept_tests(fit, input, control)
    fit$rmsr <- if (!is.null(fit$tests)) unexplained(fit, input, control)
    fit$discrepancy <- if (!is.na(fit$n)) {
      tryCatch(
        within_memory(discrepancy(fit, input, control)), unalce_error_not_definite = \(e) NULL
      )
    }
  }
  validate_fit(structure(fit, class = c(origin$estimator, "factor_fit")))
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
    n = if (isTRUE(input$counts)) sum(input$weights) else input[["n"]] %||% NA_integer_,
    variables = input$names,
    scale = input$scale, auto_scaled = input$auto_scaled, notes = input$notes,
    reading = input$data$reading %||% input$reading, counts = input$counts,
    weights = input$weights, robust = input$robust,
    data = input$data, rows = input$rows, missing = input$missing
  )
}

# What update() needs: the `call`, and the `values` of the arguments that it names, but for the
# data.
fit_origin <- function(estimator, call, values) {
  arguments <- values[setdiff(names(call)[-1], c("x", "covmat"))]
  arguments$control <- named_settings(values$control)
  list(estimator = estimator, arguments = arguments, call = compact_call(call, estimator))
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
