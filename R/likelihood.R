#' The fit as a Gaussian distribution
#'
#' `logLik()` evaluates, and `simulate()` draws from, the normal distribution with
#' the fitted means and covariance.
#'
#' A row with missing values counts by its observed entries. The rows of a fit with `weights`
#' count by those, scaled to sum to the effective number of rows, which [BIC()] then uses.
#'
#' A row's log-density serves to classify it, or to find odd rows. Judge it against those of
#' held-out rows: with wide data, **chi-squared limits do not hold**, as the fit's own rows lie too
#' near and new rows too far.
#'
#' The degrees of freedom are the \eqn{p} means and the effects of any covariates, the
#' \eqn{p r - r (r - 1) / 2} free loadings, and the non-zeros in one triangle of \eqn{S}; but no
#' more than the saturated model has. Every row counts in full, so **if covariates take a large
#' share of the rows, [AIC()] and [BIC()] favour too many factors**. Compare ranks by the
#' `statistic` of [fit_indices()] then, which counts only the rows that are left.
#'
#' @inheritParams factor_scores
#' @param object A [factor_fit].
#' @param newdata Rows to evaluate; by default those that the fit used.
#' @param pointwise Whether to give each row's log-density, without its weight, in place of the sum.
#' @param nsim The number of data sets to draw.
#' @param seed If given, the draws use it and leave R's random state alone.
#' @param n The number of rows in each data set; by default that of `covariates`, or of the fit.
#' @return `logLik()` returns an object of class `logLik`, or with `pointwise` a vector.
#'   `simulate()` returns a
#'   list of `nsim` matrices of `n` rows, with the `seed` attribute of [simulate()].
#' @examples
#' fit <- unalce(us_stocks$returns[1:200, ])
#' BIC(fit)
#' logLik(fit, us_stocks$returns[201:252, ])
#' dim(simulate(fit, seed = 1)$sim_1)
#'
#' # Quadratic discriminant analysis, with equal priors
#' train <- seq(1, 150, by = 2)
#' fits <- lapply(split(iris[train, 1:4], iris$Species[train]), unalce, predictive = TRUE)
#' densities <- sapply(fits, logLik, iris[-train, 1:4], pointwise = TRUE)
#' table(names(fits)[max.col(densities, "first")], iris$Species[-train])
#' @importFrom stats logLik
#' @export
logLik.factor_fit <- function(object, newdata = NULL, ..., pointwise = FALSE, covariates = NULL,
                              control = NULL) {
  check_dots(...)
  control <- method_control(object, control)
  from_covmat <- is.null(newdata) && !is.null(object[["discrepancy"]])
  if (!check_flag(pointwise) && from_covmat) {
    volume <- object$p * log(2 * pi) + c(determinant(object, control = control)$modulus)
    value <- -(object$n * volume + (object$n - 1) * object$discrepancy$trace) / 2
    return(as_log_likelihood(value, object, object$n))
  }
  data <- new_observations(object, newdata, control)
  means <- row_means(object, data, covariates, is.null(newdata))
  values <- known_values(data$values, means)
  densities <- call_core(core_log_densities, object$model, values, means, control = control)
  if (pointwise) {
    names(densities) <- row_labels(data$index)
    return(if (is.null(newdata)) densities[sort(object$rows) %||% TRUE] else densities)
  }
  weights <- as.double(count_missing(data$values) < object$p)
  if (is.null(newdata)) {
    weights <- replace(0 * weights, object$rows %||% TRUE, likelihood_weights(object))
  }
  as_log_likelihood(sum((weights * densities)[weights > 0]), object, sum(weights))
}

as_log_likelihood <- function(value, fit, rows) {
  structure(value, df = count_parameters(fit), nobs = rows, class = "logLik")
}

# What each row that the fit used counts for.
likelihood_weights <- function(fit) {
  if (is.null(fit$weights) || has_counts(fit)) {
    return(fit$weights %||% 1)
  }
  weights <- fit$weights / max(fit$weights)
  weights * effective_rows(weights) / sum(weights)
}

count_parameters <- function(fit) {
  fit$p * (1 + is_adjusted(fit) * count_covariates(fit)) +
    min(count_covariance_parameters(fit), choose(fit$p + 1, 2))
}

# A model with more than there are covariances is not identified.
count_covariance_parameters <- function(fit) {
  fit$p * (1 + fit$rank) - choose(fit$rank, 2) + count_pairs(fit)
}

#' @rdname logLik.factor_fit
#' @importFrom stats simulate
#' @export
simulate.factor_fit <- function(object, nsim = 1, seed = NULL, ..., n = NULL, covariates = NULL) {
  check_dots(...)
  control <- method_control(object)
  nsim <- check_count(nsim, 1)
  means <- simulated_means(object, n, covariates)
  n <- check_count(n %||% nrow(means$covariates) %||% round(nobs(object)), 1)
  # The normal draws, the coloured ones, and the data sets.
  afford_dense(3 * as.double(n) * nsim, object$p + object$rank, control, "Simulation")
  state <- seed_state(seed)
  # One call for all data sets factorises S once.
  normal <- with_seed(seed, stats::rnorm((object$p + object$rank) * as.double(n) * nsim))
  dim(normal) <- c(object$p + object$rank, n * nsim)
  draws <- call_core(core_colour, object$model, normal, control = control)
  data_set <- function(k) {
    rows <- t(draws[, (k - 1) * n + seq_len(n), drop = FALSE]) + mean_matrix(means, n)
    with_names(rows, NULL, object$variables)
  }
  structure(lapply(seq_len(nsim), data_set), names = paste0("sim_", seq_len(nsim)), seed = state)
}

# Without `covariates`, the rows of a fit that has some are drawn at those of the rows that it used,
# each as often as it was counted.
simulated_means <- function(fit, n, covariates) {
  fit$center <- fit$center %||% numeric(fit$p)
  if (!is.null(n)) n <- check_count(n, 1)
  if (!is_adjusted(fit) || !is.null(covariates)) {
    rows <- n %||% if (!is.null(covariates)) nrow(as_sheet(covariates)) else 1
    return(row_means(fit, list(values = matrix(0, rows, 0)), covariates, FALSE))
  }
  rows <- fit$rows %||% seq_len(nrow(fit$design$values))
  if (isTRUE(n == length(c(rows, fit$design$exact)))) rows <- c(rows, fit$design$exact)
  if (has_counts(fit) && isTRUE(n == fit$n)) {
    rows <- rep(rows, diff(round(cumsum(c(0, fit$weights)))))
  }
  rows <- sort(rows)
  row_means(fit, NULL, NULL, is.null(n) || n == length(rows), rows)
}
