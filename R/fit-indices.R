#' Fit indices
#'
#' The likelihood-ratio test of a refit against the saturated model, and the indices that journals
#' ask for. They are lavaan's: the statistic is \eqn{n} times the discrepancy, without the
#' correction of Bartlett that [factanal()] applies. Each pair of \eqn{S} takes a degree of freedom.
#'
#' The test assumes independent Gaussian rows, and many more of them than variables. **Pairs that
#' were chosen from the same data make the p-value and the indices optimistic**, as does a rank.
#'
#' @param fit A fit from `unalce(refit = TRUE)`, to complete data or to a covariance matrix.
#' @return A data frame of one row: the `statistic`, its `df` and `p.value`; the root mean square
#'   error of approximation `rmsea`, with its 90% interval `rmsea.low` and `rmsea.high`; the
#'   Tucker-Lewis index `tli`; the comparative fit index `cfi`; and the standardised root mean
#'   square residual `srmr`. [summary()] and `glance()` have them too, for up to 1,000 variables.
#' @examplesIf requireNamespace("GPArotation", quietly = TRUE)
#' fit <- unalce(covmat = Harman74.cor, rank = 4, refit = TRUE)
#' fit_indices(fit)
#' print(summary(rotate_factors(fit, GPArotation::geominQ))$loadings, cutoff = 0.3)
#' residual_pairs(fit)
#' @export
fit_indices <- function(fit) {
  control <- method_control(fit)
  refuse_indices(fit)
  found <- if (is.null(fit$data)) fit$discrepancy else discrepancy(fit, fitted_input(fit), control)
  if (is.null(found$baseline)) {
    abort("indices", if (is.null(found)) {
      "This fit keeps no likelihood, so it has no fit indices.\nFit it again."
    } else {
      "A singular sample covariance has no fit indices.\nDrop variables that combine others."
    })
  }
  n <- (fit$effective_n %||% fit$n) - count_covariates(fit)
  freedom <- choose(fit$p + 1, 2) - count_covariance_parameters(fit)
  statistic <- n * max(found$log_ratio + found$trace - fit$p, 0)
  baseline <- c(statistic = n * found$baseline, freedom = choose(fit$p, 2))
  # A saturated model has no test, and fits perfectly.
  tested <- if (freedom > 0) freedom else NA
  excess <- max(statistic - freedom, 0)
  rmsea <- sqrt(c(excess, noncentrality(statistic, tested, c(0.95, 0.05))) / (n * tested))
  ratio <- baseline[[1]] / baseline[[2]]
  rmsr <- (fit$rmsr %||% unexplained(fit))[["fit"]]
  data.frame(
    statistic, df = freedom, p.value = stats::pchisq(statistic, tested, lower.tail = FALSE),
    rmsea = rmsea[1], rmsea.low = rmsea[2], rmsea.high = rmsea[3],
    tli = (ratio - statistic / tested) / (ratio - 1),
    cfi = 1 - if (excess > 0) excess / max(excess, -diff(baseline)) else 0,
    srmr = rmsr * sqrt((fit$p - 1) / (fit$p + 1))
  )
}

refuse_indices <- function(fit) {
  refuse_included(fit, "have no fit indices")
  rows <- (fit$effective_n %||% fit$n) - count_covariates(fit)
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
    tryCatch(fit_indices(fit), unalce_error = function(error) NULL)
  }
}

# What the likelihood needs of the sample covariance C of the `input`: the `trace` of the fit's
# inverse times C. For a refit also the `log_ratio` of their determinants, and the `baseline`
# discrepancy of independence.
discrepancy <- function(fit, input, control) {
  input$scale <- TRUE
  options <- list(determinant = fit_variant(fit) == "refit" && fit$n > fit$p)
  found <- call_core(core_discrepancy, input, fit$model, options, control = control)
  if (is.null(found$log_determinant)) {
    return(found["trace"])
  }
  # A refit has the sample's variances.
  own <- call_core(core_log_determinant, fit$model, control = control)
  baseline <- -found$log_determinant
  log_ratio <- own - sum(log(total_variances(fit))) + baseline
  list(trace = found$trace, log_ratio = log_ratio, baseline = baseline)
}

# The noncentralities at which the `statistic` has these `levels` of the chi-squared distribution.
noncentrality <- function(statistic, freedom, levels) {
  vapply(levels, function(level) {
    # R's series for the distribution function fails far out, where it is normal.
    below <- function(ncp) {
      if (statistic < 1e5) return(stats::pchisq(statistic, freedom, ncp) - level)
      stats::pnorm(statistic, freedom + ncp, sqrt(2 * freedom + 4 * ncp)) - level
    }
    if (is.na(freedom) || below(0) <= 0) {
      return(0 * freedom)
    }
    stats::uniroot(below, c(0, statistic + 10 * sqrt(statistic) + 50), tol = 1e-8)$root
  }, 0)
}

describe_indices <- function(indices) {
  if (!is.null(indices)) {
    c(
      "", sprintf(
        "Chi-squared %.1f on %d degrees of freedom, p-value %s", indices$statistic,
        as.integer(indices$df), format.pval(indices$p.value, 2)
      ),
      do.call(sprintf, c(
        "RMSEA %.3f (90%% interval %.3f to %.3f), TLI %.3f, CFI %.3f, SRMR %.3f", indices[-(1:3)]
      ))
    )
  }
}
