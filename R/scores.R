#' Factor scores, fitted values and residuals
#'
#' For a centred row \eqn{z}, the scores \eqn{f} are
#' * Bartlett: \eqn{(B' S^{-1} B)^{-1} B' S^{-1} z}, which is unbiased;
#' * Thompson: \eqn{B' (B B' + S)^{-1} z}, which has the least squared error;
#' * OLS: \eqn{(B' B)^{-1} B' z}.
#'
#' A row with missing values is scored from its observed entries. Thompson's scores, which are the
#' factors' conditional means, are always defined. A Bartlett or OLS score is `NA` if the missing
#' values add more to its error variance than the factor has variance; the row's other scores stay.
#'
#' @param fit,object A [factor_fit].
#' @param newdata Rows to score, in any form that [unalce()] takes, or one row as a
#'   vector. Columns are matched by name, and extra ones are ignored. The rows are
#'   centred by the means of the fit. By default, the data of the fit.
#' @param method The kind of scores. `"regression"` and `"thomson"` also mean
#'   Thompson's.
#' @param type `"scores"`, or `"common"` for the common component \eqn{B f}.
#' @param ... Must be empty.
#' @param covariates For a fit with covariates, those of the new rows, matched by name and level.
#' @param adjust `FALSE` scores the rows as they are, without taking off the effects of the
#'   covariates. Use those scores as **surrogate variables**: the adjusted ones are orthogonal to
#'   the covariates, and so remove no confounding.
#' @inheritParams cov_total
#' @return A matrix with a row for each observation, named by the time index or
#'   row names of the data. `fitted()` is the common component plus the means and the
#'   effects of any covariates, so that `fitted()` and `residuals()` add up to the data. In the
#'   place of a missing value it has what [fill_missing()] gives.
#' @examples
#' fit <- unalce(us_stocks$returns[1:200, ])
#' head(factor_scores(fit))
#' predict(fit, us_stocks$returns[201:203, ], method = "thompson")
#' @export
factor_scores <- function(fit, newdata = NULL, method = c("bartlett", "thompson", "ols"), ...,
                          covariates = NULL, adjust = TRUE, control = NULL) {
  check_dots(...)
  rotated_scores(fit, score_rows(fit, newdata, method, control, covariates, check_flag(adjust)))
}

rotated_scores <- function(fit, scored) {
  scores <- tcrossprod(scored$scores, scored$axes)
  scores[scored$undetermined > 0] <- NA
  with_names(scores, row_labels(scored$data$index), factor_names(fit))
}

# The `scores` before any rotation, the `axes` of the rotated ones and which of those are
# `undetermined`, with the data and the means that they came from.
score_rows <- function(fit, newdata, method, control, covariates = NULL, adjust = TRUE) {
  control <- method_control(fit, control)
  data <- new_observations(fit, newdata, control)
  means <- if (adjust) {
    row_means(fit, data, covariates, is.null(newdata))
  } else {
    list(center = as.double(fit_center(fit)))
  }
  options <- c(means, list(method = check_method(method), axes = diag(fit$rank)))
  if (!is.null(fit$rotation)) options$axes <- solve(fit$rotation$matrix)
  scored <- call_core(core_scores, fit$model, data$values, options, control = control)
  c(scored, options["axes"], list(data = data, means = means))
}

check_method <- function(method) {
  if (is.character(method) && isTRUE(tolower(method) %in% c("regression", "thomson"))) {
    return("thompson")
  }
  check_choice(method, c("bartlett", "thompson", "ols"))
}

fit_center <- function(fit) {
  if (is.null(fit$center)) {
    warn(
      "no_center",
      "This fit was made from `covmat` without means, so `newdata` is taken as centred.\n",
      "To have it centred, fit with `covmat = list(cov = , center = , n.obs = )`."
    )
  }
  fit$center %||% numeric(fit$p)
}

common_component <- function(fit, scored) {
  afford_dense(nrow(scored$scores), fit$p, method_control(fit))
  common <- tcrossprod(scored$scores, fit$model$loadings)
  # Undetermined scores still fit the observed values.
  open <- rowSums(scored$undetermined) > 0
  common[open, ][as.matrix(is.na(scored$data$values[open, , drop = FALSE]))] <- NA
  with_names(common, row_labels(scored$data$index), fit$variables)
}

#' @rdname factor_scores
#' @importFrom stats predict
#' @export
predict.factor_fit <- function(object, newdata = NULL, type = c("scores", "common"),
                               method = c("bartlett", "thompson", "ols"), ...,
                               covariates = NULL, adjust = TRUE, control = NULL) {
  check_dots(...)
  type <- check_choice(type, c("scores", "common"))
  scored <- score_rows(object, newdata, method, control, covariates, check_flag(adjust))
  if (type == "scores") rotated_scores(object, scored) else common_component(object, scored)
}

#' @rdname factor_scores
#' @importFrom stats fitted
#' @export
fitted.factor_fit <- function(object, method = c("bartlett", "thompson", "ols"), ...) {
  check_dots(...)
  scored <- score_rows(object, NULL, method, NULL)
  control <- method_control(object)
  values <- as_dense(object$data$values, control)
  with_expectations(fitted_rows(object, scored), values, object, scored$means, control)
}

fitted_rows <- function(fit, scored) {
  common_component(fit, scored) + mean_matrix(scored$means, nrow(scored$scores))
}

#' @rdname factor_scores
#' @importFrom stats residuals
#' @export
residuals.factor_fit <- function(object, method = c("bartlett", "thompson", "ols"), ...,
                                 newdata = NULL, covariates = NULL) {
  check_dots(...)
  scored <- score_rows(object, newdata, method, NULL, covariates)
  fitted <- fitted_rows(object, scored)
  residuals <- as_dense(scored$data$values, method_control(object)) - fitted
  with_names(residuals, row_labels(scored$data$index), object$variables)
}
