#' Factor scores, fitted values and residuals
#'
#' For a centred row \eqn{z}, the scores \eqn{f} are
#' * Bartlett: \eqn{(B' S^{-1} B)^{-1} B' S^{-1} z}, which is unbiased if \eqn{B} is known;
#' * Thompson: \eqn{B' (B B' + S)^{-1} z}, which has the least squared error;
#' * OLS: \eqn{(B' B)^{-1} B' z}.
#'
#' A row with missing values is scored from its observed entries. Thompson's scores, which are the
#' factors' conditional means, are always defined. A Bartlett or OLS score is `NA` if the missing
#' values add more to its error variance than the factor has variance; the row's other scores stay.
#'
#' @section New rows:
#' With many more variables than rows, **the scores of new rows are smaller than those of the fitted
#' ones**, at worst a quarter. The estimated loadings hold the noise of the fitted rows, which adds
#' to those rows' scores and to no others. `rescale = TRUE` undoes that, by the eigenvalues of the
#' noise (Dey and Lee 2019). Rows that were fitted are left alone, also if `newdata` has exact
#' copies, but a rounded or filled copy counts as new, as does a row that the fit left out. A factor
#' without an eigengap is left alone too, with a warning, as its shrinkage cannot be told.
#'
#' With unequal `weights`, a fitted row of little weight shrinks like a new one. New rows are then
#' put on the mean scale of the fitted ones, whose own intervals are too narrow, and a warning says
#' so.
#'
#' @section Standard errors:
#' They are those of a row's noise, widened by the same shrinkage, and wider for a row with missing
#' values. That noise has the significant pairs of \eqn{S}, and not those that are there by chance,
#' which make the scores of wide data noisier than a refit's. For Thompson's scores they come from
#' the factors' conditional covariance.
#'
#' Scores estimate the factors up to a linear map, less what any covariates explain of them in the
#' fitted rows. The errors of that map and of the effects are not included. Rescaling and standard
#' errors need the data unless there are a hundred rows for each variable, and a [risk_model()] has
#' neither.
#'
#' @references Dey, R. and Lee, S. (2019). Asymptotic properties of principal component analysis and
#'   shrinkage-bias adjustment under the generalized spiked population model. *Journal of
#'   Multivariate Analysis*, 173, 145-164.
#' @param fit,object A [factor_fit].
#' @param newdata Rows to score, in any form that [unalce()] takes, or one row as a
#'   vector. Columns are matched by name, and extra ones are ignored. The rows are
#'   centred by the means of the fit. By default, the data of the fit.
#' @param method The kind of scores. `"regression"` and `"thomson"` also mean
#'   Thompson's.
#' @param type `"scores"`, or `"common"` for the common component \eqn{B f}.
#' @param ... Must be empty.
#' @param covariates For a fit with covariates, those of the new rows. They are joined by their
#'   dates or ids, and matched by name and level.
#' @param adjust `FALSE` scores the rows as they are, without taking off the effects of the
#'   covariates. As surrogate variables those take real effects for confounding whenever many of
#'   them point one way; use [surrogate_variables()].
#' @param rescale Whether to put new rows on the scale of the fitted ones. `NULL` does not, and
#'   warns if a factor's scores would then have under 0.8 of their size.
#' @param se.fit Whether to return a list of the scores `fit` and their standard errors `se.fit`.
#' @inheritParams cov_total
#' @return A matrix with a row for each observation, named by the time index or
#'   row names of the data. `fitted()` is the common component plus the means and the
#'   effects of any covariates, so that `fitted()` and `residuals()` add up to the data. In the
#'   place of a missing value it has what [fill_missing()] gives.
#' @examples
#' fit <- unalce(us_stocks$returns[1:200, ])
#' head(factor_scores(fit))
#' predict(fit, us_stocks$returns[201:203, ], method = "thompson", se.fit = TRUE)
#' @export
factor_scores <- function(fit, newdata = NULL, method = c("bartlett", "thompson", "ols"), ...,
                          covariates = NULL, adjust = TRUE, rescale = NULL, control = NULL) {
  check_dots(...)
  rotated_scores(fit, reported_scores(fit, newdata, method, control, covariates, adjust, rescale))
}

#' @rdname factor_scores
#' @importFrom stats predict
#' @export
predict.factor_fit <- function(object, newdata = NULL, type = c("scores", "common"),
                               method = c("bartlett", "thompson", "ols"), ...,
                               covariates = NULL, adjust = TRUE, rescale = NULL,
                               se.fit = FALSE, control = NULL) { # nolint: object_name_linter.
  check_dots(...)
  type <- check_choice(type, c("scores", "common"))
  if (check_flag(se.fit) && type != "scores") {
    abort("argument", "`se.fit` is for scores.\nLeave it out, or leave out `type`.")
  }
  scored <- reported_scores(object, newdata, method, control, covariates, adjust, rescale, se.fit)
  if (type == "common") {
    return(common_component(object, scored))
  }
  scores <- rotated_scores(object, scored)
  if (se.fit) list(fit = scores, se.fit = 0 * scores + scored$errors) else scores
}

rotated_scores <- function(fit, scored) {
  scores <- tcrossprod(scored$scores, score_axes(fit))
  scores[scored$undetermined > 0 | is.nan(scores)] <- NA
  with_names(scores, row_labels(scored$data$index), factor_names(fit))
}

# The rows of this matrix combine the model's factors into the rotated ones.
score_axes <- function(fit) {
  if (is.null(fit$rotation)) diag(fit$rank) else solve(fit$rotation$matrix)
}

#' @rdname factor_scores
#' @importFrom stats fitted
#' @export
fitted.factor_fit <- function(object, method = c("bartlett", "thompson", "ols"), ...) {
  check_dots(...)
  scored <- reported_scores(object, NULL, method)
  control <- method_control(object)
  values <- as_dense(object$data$values, control)
  with_expectations(fitted_rows(object, scored), values, object, scored$means, control)
}

#' @rdname factor_scores
#' @importFrom stats residuals
#' @export
residuals.factor_fit <- function(object, method = c("bartlett", "thompson", "ols"), ...,
                                 newdata = NULL, covariates = NULL) {
  check_dots(...)
  scored <- reported_scores(object, newdata, method, NULL, covariates, rescale = FALSE)
  fitted <- fitted_rows(object, scored)
  residuals <- as_dense(scored$data$values, method_control(object)) - fitted
  with_names(residuals, row_labels(scored$data$index), object$variables)
}

# As score_rows(), with what a user asks for beyond the formulas, and with warnings of their limits.
reported_scores <- function(fit, newdata, method, control = NULL, covariates = NULL, adjust = TRUE,
                            rescale = NULL, with_errors = FALSE) {
  control <- method_control(fit, control)
  method <- check_method(method)
  rescaled <- !is.null(rescale) && check_flag(rescale) && may_have_new_rows(fit, newdata)
  shrinkage <- if (rescaled || with_errors) score_shrinkage(fit, method, control)
  if (!is.null(shrinkage)) warn_unequal_weights(fit)
  error_axes <- if (with_errors) rbind(score_axes(fit) %*% shrinkage$widening, score_axes(fit))
  scored <- score_rows(fit, newdata, method, control, covariates, check_flag(adjust), error_axes)
  warn_score_units(fit, scored, method)
  warns <- would_warn_shrunk(fit, newdata, rescale)
  new <- if (any(rescaled, with_errors, warns)) new_rows(fit, scored, newdata)
  if (any(warns & new)) warn_shrunk(fit)
  if (any(rescaled & new)) {
    warn_without_gap(shrinkage$without_gap)
    scored$scores[new, ] <- tcrossprod(scored$scores[new, , drop = FALSE], shrinkage$rescaling)
  }
  if (with_errors) {
    # Scores that stay shrunk have the errors of the plain formula.
    shrunk <- which(new & !rescaled)
    factors <- seq_len(fit$rank)
    scored$errors[shrunk, factors] <- scored$errors[shrunk, fit$rank + factors]
    scored$errors <- scored$errors[, factors, drop = FALSE]
  }
  scored
}

# A user who gives `rescale` has decided about the shrinkage.
would_warn_shrunk <- function(fit, newdata, rescale) {
  is.null(rescale) && !is.null(newdata) && is_shrunk(fit)
}

may_have_new_rows <- function(fit, newdata) {
  !is.null(newdata) || length(unfitted_rows(fit)) > 0
}

# Whether each of the `scored` rows is one that the fit has not seen.
new_rows <- function(fit, scored, newdata) {
  if (is.null(newdata)) {
    return(seq_len(nrow(scored$scores)) %in% unfitted_rows(fit))
  }
  is_new(scored$data$values, fit)
}

# The `scores` before any rotation, which of the rotated ones are `undetermined`, and the `errors`
# along any `error_axes`, with the `data` and the `means` that they came from.
score_rows <- function(fit, newdata, method, control, covariates = NULL, adjust = TRUE,
                       error_axes = NULL) {
  control <- method_control(fit, control)
  data <- new_observations(fit, newdata, control)
  means <- if (adjust) row_means(fit, data, covariates, is.null(newdata)) else constant_means(fit)
  options <- list(
    method = check_method(method), axes = score_axes(fit), error_axes = error_axes,
    chance = if (!is.null(error_axes)) chance_part(fit)
  )
  values <- known_values(data$values, means)
  scored <- call_core(core_scores, fit$model, values, c(means, options), control = control)
  c(scored, list(data = data, means = means))
}

# The values of S, with zeros for its variances and its significant pairs.
chance_part <- function(fit) {
  model <- fit$model
  is_pair <- model$rows + 1L != rep(seq_len(fit$p), diff(model$starts))
  q_values <- if (fit_variant(fit) != "refit") nonzero_tests(fit)$nonzeros$q.value
  model$values * replace(is_pair, is_pair, seq_len(sum(is_pair)) %in% which(q_values > default_fdr))
}

warn_score_units <- function(fit, scored, method) {
  if (method == "ols" && fit$scale && length(unequal_variances(total_variances(fit))) > 0) {
    warn(
      "units", "OLS scores are in the units of the data, whose variances are unequal, so the ",
      "largest decide them.\nUse `method = \"bartlett\"`, or fit standardised data."
    )
  }
  if (is_of_correlations(fit) && !looks_standardised(scored$data$values, scored$means$center)) {
    warn(
      "units", "This fit is of a correlation matrix, but `newdata` is not in units of standard ",
      "deviations.\nStandardise it, or fit the covariance matrix."
    )
  }
}

# Conventional. Another sample's variances can differ by this factor, beyond three standard errors.
usual_variance_ratio <- 1.5

looks_standardised <- function(values, center) {
  columns <- some_columns(values)
  centred <- sweep(as.matrix(values[, columns, drop = FALSE]), 2, center[columns])
  size <- stats::median(colMeans(centred^2, na.rm = TRUE), na.rm = TRUE)
  !isTRUE(size > 0 && abs(log(size)) > log(usual_variance_ratio) + 3 * sqrt(2 / nrow(values)))
}

# The means of rows without covariates, as the core takes them.
constant_means <- function(fit) {
  if (is.null(fit$center)) {
    warn(
      "no_center",
      "This fit was made from `covmat` without means, so `newdata` is taken as centred.\n",
      "To have it centred, fit with `covmat = list(cov = , center = , n.obs = )`."
    )
  }
  list(center = as.double(fit$center %||% numeric(fit$p)))
}

check_method <- function(method) {
  if (is.character(method) && isTRUE(tolower(method) %in% c("regression", "thomson"))) {
    return("thompson")
  }
  check_choice(method, c("bartlett", "thompson", "ols"))
}

fitted_rows <- function(fit, scored) {
  common_component(fit, scored) + mean_matrix(scored$means, nrow(scored$scores))
}

common_component <- function(fit, scored) {
  afford_dense(nrow(scored$scores), fit$p, method_control(fit))
  common <- tcrossprod(scored$scores, fit$model$loadings)
  # Undetermined scores still fit the observed values.
  open <- rowSums(scored$undetermined) > 0
  common[open, ][as.matrix(is.na(scored$data$values[open, , drop = FALSE]))] <- NA
  with_names(common, row_labels(scored$data$index), fit$variables)
}
