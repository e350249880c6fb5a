#' Fit indices
#'
#' The likelihood-ratio test of a refit against the saturated model, and the indices that journals
#' ask for. They are lavaan's: the statistic is \eqn{n} times the discrepancy. Each pair of \eqn{S}
#' takes a degree of freedom.
#'
#' That test rejects true models too often unless there are very many rows for each variable.
#' **Report `p.value.bartlett`**, which multiplies the discrepancy by
#' \eqn{n - 1 - (2p + 5) / 6 - 2r / 3} for \eqn{p} variables and rank \eqn{r}, as [factanal()] does.
#' It holds its level from about five rows for each variable. Both tests assume independent Gaussian
#' rows. **Pairs that were chosen from the same data make the p-values and the indices optimistic**,
#' as does a rank. To compare ranks, fit with `rho = Inf`.
#'
#' With `covariates`, the test and the indices describe what those leave. \eqn{n} is then the number
#' of rows less the number of coefficients of a variable, the intercept aside, and the baseline
#' model has the same covariates.
#'
#' A warning says that the statistic is too large if the fit is not the maximum of the likelihood
#' (see `fit$maximum` in [unalce()]). A model with no degrees of freedom has no test; its RMSEA is 0
#' and its TLI 1, as in lavaan. One with fewer is not identified, and gets a warning too.
#'
#' @param fit A fit from `unalce(refit = TRUE)`, to complete data or to a covariance matrix.
#' @return A data frame of one row: the `statistic`, its `df` and `p.value`; the root mean square
#'   error of approximation `rmsea`, with its 90% interval `rmsea.low` and `rmsea.high`; the
#'   Tucker-Lewis index `tli`; the comparative fit index `cfi`; the standardised root mean
#'   square residual `srmr`; and `p.value.bartlett`. [summary()] and `glance()` have them too, for
#'   up to 1,000 variables.
#' @examplesIf requireNamespace("GPArotation", quietly = TRUE)
#' fit <- unalce(covmat = Harman74.cor, rank = 4, refit = TRUE)
#' fit_indices(fit)
#' print(summary(rotate_factors(fit, GPArotation::geominQ))$loadings, cutoff = 0.3)
#' residual_pairs(fit)
#' @export
fit_indices <- function(fit) {
  indices <- indices_of(fit)
  warn_of_doubts(fit, indices)
  indices
}

warn_of_doubts <- function(fit, indices) {
  doubts <- doubts_about_indices(fit, indices)
  Map(warn, names(doubts), doubts)
}

indices_of <- function(fit) {
  control <- method_control(fit)
  refuse_indices(fit)
  refuse_lost_data(fit)
  found <- if (has_data(fit)) discrepancy(fit, fitted_input(fit), control) else fit$discrepancy
  if (is.null(found$baseline)) {
    abort("indices", if (is.null(found)) {
      "This fit keeps no likelihood, so it has no fit indices.\nFit it again."
    } else {
      "A singular sample covariance has no fit indices.\nDrop variables that combine others."
    })
  }
  n <- residual_rows(fit)
  freedom <- choose(fit$p + 1, 2) - count_covariance_parameters(fit)
  statistic <- n * max(found$log_ratio + found$trace - fit$p, 0)
  bartlett <- (n - 1 - (2 * fit$p + 5) / 6 - 2 * fit$rank / 3) / n
  p_value <- function(statistic) {
    if (freedom > 0) stats::pchisq(statistic, freedom, lower.tail = FALSE) else NA_real_
  }
  off_diagonal <- (fit$rmsr %||% unexplained(fit))[["fit"]]^2 * choose(fit$p, 2)
  data.frame(
    statistic, df = freedom, p.value = p_value(statistic),
    approximate_fit(statistic, freedom, n, c(n * found$baseline, choose(fit$p, 2))),
    srmr = sqrt((off_diagonal + (found$variance_errors %||% 0)) / choose(fit$p + 1, 2)),
    p.value.bartlett = p_value(bartlett * statistic)
  )
}

residual_rows <- function(fit) {
  (fit$effective_n %||% fit$n) - count_covariates(fit)
}

# The RMSEA, TLI and CFI. `baseline` has the statistic and degrees of freedom of independence.
approximate_fit <- function(statistic, freedom, n, baseline) {
  if (freedom < 0) {
    none <- NA_real_
    return(list(rmsea = none, rmsea.low = none, rmsea.high = none, tli = none, cfi = none))
  }
  excess <- max(statistic - freedom, 0)
  cfi <- 1 - if (excess > 0) excess / max(excess, -diff(baseline)) else 0
  if (freedom == 0) {
    return(list(rmsea = 0, rmsea.low = 0, rmsea.high = 0, tli = 1, cfi = cfi))
  }
  rmsea <- sqrt(c(excess, noncentrality(statistic, freedom, c(0.95, 0.05))) / (n * freedom))
  ratio <- baseline[1] / baseline[2]
  tli <- (ratio - statistic / freedom) / (ratio - 1)
  list(rmsea = rmsea[1], rmsea.low = rmsea[2], rmsea.high = rmsea[3], tli = tli, cfi = cfi)
}

# What to tell the user, by the kind of warning.
doubts_about_indices <- function(fit, indices) {
  # Refits that lack `maximum` fitted their pairs by least squares.
  maximum <- fit$maximum %||% if (count_pairs(fit) > 0) "least_squares" else "interior"
  shortfall <- switch(maximum,
    boundary = "a residual variance is at its bound (a Heywood case).\nTry a lower `rank`.",
    large_set = "pairs link too many variables for the likelihood.\nTry `rho = Inf`.",
    unbounded = "the likelihood has no maximum.\nDrop variables that combine others.",
    unconverged = "the steps ran out before the maximum.\nTry a lower `rank`, or `rho = Inf`.",
    least_squares = "this fit's pairs are least-squares estimates.\nFit it again with update()."
  )
  c(
    not_identified = if (indices$df < 0) {
      paste0(
        "The model is not identified: it has ", count_of(-indices$df, "parameter"), " more than ",
        "there are variances and covariances.\nUse a lower `rank`."
      )
    },
    not_maximum = if (!is.null(shortfall)) paste("The statistic may be too large, as", shortfall)
  )
}

refuse_indices <- function(fit) {
  UseMethod("refuse_indices", with_included_class(fit))
}

#' @export
refuse_indices.included_fit <- function(fit) {
  abort_included("have no fit indices")
}

#' @export
refuse_indices.factor_fit <- function(fit) {
  rows <- residual_rows(fit)
  obstacle <- if (fit_variant(fit) != "refit") {
    "need maximum likelihood, which this fit is not.\nUse `unalce(x, refit = TRUE)`."
  } else if (isTRUE(fit$missing$share > 0)) {
    "need complete data.\nFit with `na = \"omit\"`."
  } else if (rows <= fit$p) {
    paste0(
      "need more rows than variables, and this fit has ", round(rows), " for ", fit$p,
      ".\nUse fewer variables, or judge it by `summary(fit)$rmsr` and `logLik(fit, newdata)`."
    )
  }
  if (!is.null(obstacle)) abort("indices", "Fit indices ", obstacle)
}

# Numerical. Beyond this many variables the sample's determinant takes longer than a fit.
most_indexed <- 1000

# The indices of a refit that has them and is not too large, and otherwise NULL.
ready_indices <- function(fit) {
  if (fit_variant(fit) == "refit" && fit$p <= most_indexed) {
    tryCatch(indices_of(fit), unalce_error = function(error) NULL)
  }
}

# What the likelihood needs of the sample covariance C of the `input`: the `trace` of the fit's
# inverse times C. For a refit also the `log_ratio` of their determinants, the `baseline`
# discrepancy of independence, and the sum of the squared relative `variance_errors`.
discrepancy <- function(fit, input, control) {
  input$scale <- TRUE
  options <- list(determinant = fit_variant(fit) == "refit" && fit$n > fit$p)
  found <- call_core(core_discrepancy, input, fit$model, options, control = control)
  if (is.null(found$log_determinant)) {
    return(found["trace"])
  }
  own <- call_core(core_log_determinant, fit$model, control = control)
  baseline <- -found$log_determinant
  list(
    trace = found$trace, log_ratio = own - sum(log(found$variances)) + baseline,
    baseline = baseline, variance_errors = sum((total_variances(fit) / found$variances - 1)^2)
  )
}

# The noncentralities at which the `statistic` has these `levels` of the chi-squared distribution.
noncentrality <- function(statistic, freedom, levels) {
  vapply(levels, function(level) {
    # R's series for the distribution function fails far out, where it is normal.
    below <- function(ncp) {
      if (statistic < 1e5) return(stats::pchisq(statistic, freedom, ncp) - level)
      stats::pnorm(statistic, freedom + ncp, sqrt(2 * freedom + 4 * ncp)) - level
    }
    if (below(0) <= 0) {
      return(0)
    }
    stats::uniroot(below, c(0, statistic + 10 * sqrt(statistic) + 50), tol = 1e-8)$root
  }, 0)
}

# What a summary says beside the `indices`.
comment_on_indices <- function(fit, indices) {
  c(
    if (!is.null(indices)) sub("\n", " ", doubts_about_indices(fit, indices)),
    if (has_pairs_for_factor(fit)) {
      "The pairs may do the work of a further factor. To compare ranks, fit with `rho = Inf`."
    }
  )
}

# Whether the rank estimate finds more factors than a refit with pairs has.
has_pairs_for_factor <- function(fit) {
  fit_variant(fit) == "refit" && count_pairs(fit) > 0 && isTRUE(fit[["count"]]$rank > fit$rank)
}

describe_indices <- function(indices, comments) {
  if (is.null(indices)) {
    return(strwrap(comments, 80))
  }
  # A summary that was saved without the corrected p-value shows the other.
  p_value <- indices$p.value.bartlett %||% indices$p.value
  c(
    "", paste0(
      sprintf("Chi-squared %.1f on %.0f degrees of freedom", indices$statistic, indices$df),
      if (indices$df > 0) paste(", p-value", format.pval(p_value, 2)),
      if (indices$df > 0 && !is.null(indices$p.value.bartlett)) " with Bartlett's correction"
    ),
    if (indices$df >= 0) {
      do.call(sprintf, c(
        "RMSEA %.3f (90%% interval %.3f to %.3f), TLI %.3f, CFI %.3f, SRMR %.3f", indices[4:9]
      ))
    },
    strwrap(comments, 80)
  )
}
