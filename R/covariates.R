# Known covariates in an estimator's input, and in the methods of its fit.

# `input` with the centred `covariates` of the rows that are used, the `variances` that they leave,
# and the `design` that a fit keeps.
with_design <- function(input, covariates, control) {
  require_data(input, "`covariates`", "leave that out")
  frame <- covariate_frame(covariates, input$data)
  design <- covariate_coding(frame)
  terms <- expand_covariates(frame, design)
  used <- terms[input$rows %||% TRUE, , drop = FALSE]
  weights <- input$weights %||% rep(1, input$n)
  decomposition <- qr(cbind(1, used))
  refuse_saturated(decomposition$rank, input)
  design$terms <- colnames(terms)
  design$kept <- sort(decomposition$pivot[seq_len(decomposition$rank)])[-1] - 1
  flag_columns(
    warn, "collinear", setdiff(seq_len(ncol(terms)), design$kept), design$terms,
    "Some covariates are constant or combinations of others, and are dropped",
    "Their effects are NA."
  )
  design$means <- (colSums(weights * used) / sum(weights))[design$kept]
  design$values <- centred_terms(terms, design)
  input$design <- design
  input$covariates <- design$values[input$rows %||% TRUE, , drop = FALSE]
  left <- call_core(core_adjusted_variances, input, control = control)
  flag_columns(
    abort, "covariates", (left < explained_share * input$variances) %in% TRUE, input$names,
    "`covariates` explain some columns of `x` exactly", "Drop them from one or the other."
  )
  input$variances <- ifelse(is.na(left), input$variances, left)
  input
}

# Numerical. Less than this share of a variance is rounding error.
explained_share <- 1e-13

centred_terms <- function(terms, design) {
  sweep(terms[, design$kept, drop = FALSE], 2, design$means)
}

refuse_saturated <- function(terms, input) {
  rows <- if (isTRUE(input$counts)) min(input$n, sum(input$weights)) else input$n
  if (rows - terms < 2) {
    abort(
      "covariates", "`covariates` make ", count_of(terms, "term"),
      " with the intercept, which leaves ",
      "too few of the ", rows, " rows.\nUse fewer, and no column that only labels the rows."
    )
  }
}

# The number of covariates that a fit or an input has, after any were dropped.
count_covariates <- function(fit) {
  length(fit[["design"]]$kept)
}

# The table of coef(lm()), from the core's `estimate`.
effects_table <- function(estimate, input) {
  design <- input$design
  if (!is.null(design)) {
    effects <- matrix(NA_real_, length(design$terms) + 1, input$p)
    intercepts <- estimate$center - c(design$means %*% estimate$slopes)
    effects[c(1, design$kept + 1), ] <- rbind(intercepts, estimate$slopes)
    with_names(effects, c("(Intercept)", design$terms), input$names)
  }
}

# Whether the fit describes what covariates leave.
is_adjusted <- function(fit) {
  !is.null(fit[["design"]]) && is.null(fit[["observed"]])
}

# The means of the rows of `data` as the core takes them. They are the fit's `own` rows, or else
# need their `covariates`.
row_means <- function(fit, data, covariates, own) {
  means <- list(center = as.double(fit_center(fit)))
  if (!is_adjusted(fit)) {
    if (!is.null(covariates)) {
      abort("argument", "This fit is not adjusted for covariates.\nLeave out `covariates`.")
    }
    return(means)
  }
  design <- fit$design
  if (is.null(covariates) && !own) {
    abort(
      "covariates", "The fit has covariates, so new rows need theirs: ",
      enumerate(design$variables),
      ".\nGive `covariates`; or, for scores of the rows as they are, `adjust = FALSE`."
    )
  }
  values <- if (is.null(covariates)) design$values else new_terms(covariates, data, design)
  c(means, list(covariates = values, slopes = fit$effects[design$kept + 1, , drop = FALSE]))
}

new_terms <- function(covariates, data, design) {
  if (all(design$variables %in% colnames(covariates))) {
    wanted <- colnames(covariates) %in% design$variables
    if (is.data.frame(covariates)) {
      covariates <- as.data.frame(covariates)
      wanted <- wanted | vapply(covariates, inherits, TRUE, c("Date", "POSIXt"))
    }
    covariates <- covariates[, wanted, drop = FALSE]
  }
  frame <- covariate_frame(covariates, data)
  unnamed <- function(names) all(grepl("^covariates[0-9]*$", names))
  by_position <- unnamed(names(frame)) || unnamed(design$variables)
  if (by_position && ncol(frame) == length(design$variables)) {
    names(frame) <- design$variables
  }
  flag_columns(
    abort, "covariates", !design$variables %in% names(frame), design$variables,
    "`covariates` lacks covariates of the fit", "Add them."
  )
  centred_terms(expand_covariates(frame, design), design)
}

# The `means` of `n` rows as a matrix.
mean_matrix <- function(means, n) {
  constant <- matrix(rep(means$center, each = n), n, length(means$center))
  if (is.null(means$covariates)) constant else constant + unname(means$covariates %*% means$slopes)
}

describe_covariates <- function(fit) {
  if (!is.null(fit[["design"]])) {
    paste0(
      enumerate(fit$design$variables, 5), " (", count_of(count_covariates(fit), "term"), "), ",
      if (is_adjusted(fit)) "regressed out" else "included as the first factors"
    )
  }
}

warn_risk_left_out <- function(fit) {
  if (is_adjusted(fit)) {
    warn(
      "covariates", "This fit describes what its covariates leave, so their risk is left out.\n",
      "Use `include_covariates(fit)` for the whole covariance."
    )
  }
}

# Wide data shows if covariates were regressed out beforehand.
warn_lost_freedom <- function(input, control) {
  if (is_sparse(input$x) || input$p <= input$n) {
    return(invisible())
  }
  complete <- list(
    columns = if (anyNA(input$x)) which(!is.na(colSums(input$x))) else seq_len(input$p)
  )
  lost <- within_memory(call_core(core_lost_rows, input$x, complete, control = control))
  if (isTRUE(lost > 0)) {
    warn(
      "adjusted", "The rows of `x` have lost ", count_of(lost, "degree"),
      " of freedom, as residuals ",
      "and batch-corrected data do. Variances are then too small, and tests too confident.\n",
      "Fit the original data, with what was removed as `covariates`.", fields = list(lost = lost)
    )
  }
}
