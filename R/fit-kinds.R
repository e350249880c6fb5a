# What kind of fit this is. Methods ask here, so that none needs to know which element or class
# shows it. Some elements are read with `[[`, as `$` would take `counts` for a missing `count`.

# A saved fit can include its covariates and lack the class, so generics dispatch on this. The
# estimator stays the first class, which update() calls.
with_included_class <- function(fit) {
  if (includes_covariates(fit)) {
    class(fit) <- union(setdiff(class(fit), "factor_fit"), c("included_fit", "factor_fit"))
  }
  fit
}

is_fit <- function(x) {
  inherits(x, "factor_fit")
}

is_poet <- function(fit) {
  inherits(fit, "poet")
}

is_risk_model <- function(fit) {
  inherits(fit, "risk_model")
}

# What follows the solver: nothing, the refit, or the covariance for new rows.
fit_variant <- function(fit) {
  if (isTRUE(fit$predictive)) "predictive" else if (isTRUE(fit$refit)) "refit" else "plain"
}

# A fit from `covmat` has none.
has_data <- function(fit) {
  !is.null(fit$data)
}

# A fit from `covmat` has none without `n.obs`.
has_sample_size <- function(fit) {
  !is.na(fit$n)
}

is_from_covmat <- function(fit) {
  !has_data(fit) && !is.null(fit$call$covmat)
}

# A user may take the data out of a fit, to save it.
refuse_lost_data <- function(fit) {
  if (!has_data(fit) && !is_from_covmat(fit)) {
    abort("needs_data", "This needs the fit's data, which was removed from it.\nFit `x` again.")
  }
}

is_of_correlations <- function(fit) {
  is_from_covmat(fit) && all(abs(total_variances(fit) - 1) < unit_variance_tolerance)
}

# Numerical. A refit or a repair moves a variance of one by less.
unit_variance_tolerance <- 0.1

# Whether the weights of a fit or an input count how often each row occurred.
has_counts <- function(fit) {
  isTRUE(fit$counts)
}

has_rank_estimate <- function(fit) {
  !is.null(fit[["count"]])
}

# Whether the last column of the model's loadings is the allowance for estimation error.
has_allowance <- function(fit) {
  isTRUE(fit$calibration$variance > 0)
}

# Whether the fit describes what covariates leave.
is_adjusted <- function(fit) {
  has_covariates(fit) && !includes_covariates(fit)
}

# Of a fit or an input.
has_covariates <- function(fit) {
  !is.null(fit[["design"]])
}

includes_covariates <- function(fit) {
  !is.null(fit[["observed"]])
}

# By rotate_factors(). Included covariates have a rotation matrix too, but no method.
is_rotated <- function(fit) {
  !is.null(fit$rotation$method)
}

# Numerical. A smaller correlation of two factors is rounding error.
least_factor_correlation <- 1e-8

is_oblique <- function(fit) {
  max(0, abs(factor_correlation(fit) - diag(fit$rank))) > least_factor_correlation
}
