#' Surrogate variables
#'
#' Columns to add to the design of a test of many variables, so that hidden factors do not confound
#' it. Fit the data with the treatment and anything else that is known as `covariates`.
#'
#' The scores of such a fit are orthogonal to the covariates, and so remove no confounding. This
#' adds the covariates' effects on the factors. They come from a robust regression (an MM-estimate)
#' of the effects on the loadings, in which the variables that really respond are outliers
#' (Wang, Zhao, Hastie and Owen 2017). **It assumes that most variables do not respond.** Like all
#' scores they take each row as it is, so set wrong values to `NA`, even in a robust fit.
#'
#' @param fit A [factor_fit] made with `covariates`.
#' @inheritParams factor_scores
#' @return A matrix with a row for each row of the data, and a column for each factor.
#' @references Wang, J., Zhao, Q., Hastie, T. and Owen, A. B. (2017). Confounder adjustment in
#'   multiple hypothesis testing. *Annals of Statistics*, 45, 1863-1894.
#' @seealso `vignette("gene-expression")`
#' @examples
#' half <- gl(2, 126)
#' fit <- unalce(us_stocks$returns, covariates = half)
#' summary(lm(us_stocks$returns[, "AAPL"] ~ half + surrogate_variables(fit)))
#' @export
surrogate_variables <- function(fit, ..., control = NULL) {
  check_dots(...)
  control <- method_control(fit, control)
  if (!is_adjusted(fit)) {
    abort(
      "argument", "Surrogate variables need a fit that is adjusted for the treatment.\n",
      "Fit with `covariates = `, and do not call `include_covariates()`."
    )
  }
  scored <- score_rows(fit, NULL, "bartlett", control)
  on_factors <- call_core(
    core_effects_on_factors, fit$model, contrasts_of(scored$means), control = control
  )
  # The loadings hold none of the effects' noise, so these shrink as the scores of new rows do.
  slopes <- tcrossprod(on_factors, score_shrinkage(fit, "bartlett", control)$rescaling)
  added <- added_by(scored$means, slopes)
  scored$scores <- scored$scores + sweep(added, 2, colMeans(added, na.rm = TRUE))
  rotated_scores(fit, scored)
}

# The slopes, with each group's offset taken from that of the first. A variable that responds in
# one group is then an outlier in that one alone.
contrasts_of <- function(means) {
  is_offset <- seq_len(nrow(means$slopes)) > ncol(means$covariates)
  means$slopes - outer(is_offset, means$slopes[which(is_offset)[1], ])
}
