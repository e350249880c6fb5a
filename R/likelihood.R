#' The fit as a Gaussian distribution
#'
#' `logLik()` evaluates, and `simulate()` draws from, the normal distribution with
#' the fitted means and covariance.
#'
#' A row with missing values counts by its observed entries. The rows of a fit with `weights`
#' count by those, scaled to sum to the effective number of rows, which [BIC()] then uses.
#'
#' The degrees of freedom are the \eqn{p} means, the \eqn{p r - r (r - 1) / 2} free loadings
#' and the non-zeros in one triangle of \eqn{S}, but at most the \eqn{p (p + 3) / 2} of the
#' saturated model.
#'
#' @inheritParams factor_scores
#' @param object A [factor_fit].
#' @param newdata Rows to evaluate; by default those that the fit used.
#' @param nsim The number of data sets to draw.
#' @param seed If given, the draws use it and leave R's random state alone.
#' @param n The number of rows in each data set; by default that of the fit.
#' @return `logLik()` returns an object of class `logLik`. `simulate()` returns a
#'   list of `nsim` matrices of `n` rows, with the `seed` attribute of [simulate()].
#' @examples
#' fit <- unalce(us_stocks$returns[1:200, ])
#' BIC(fit)
#' logLik(fit, us_stocks$returns[201:252, ])
#' dim(simulate(fit, seed = 1)$sim_1)
#' @importFrom stats logLik
#' @export
logLik.factor_fit <- function(object, newdata = NULL, ..., control = NULL) {
  check_dots(...)
  control <- method_control(object, control)
  x <- if (is.null(newdata)) {
    used_rows(object)
  } else {
    new_observations(object, newdata, control)$values
  }
  weights <- if (is.null(newdata)) object$weights
  if (!is.null(weights) && !isTRUE(object$counts)) {
    weights <- weights / max(weights)
    weights <- weights * effective_rows(weights) / sum(weights)
  }
  options <- list(center = fit_center(object), weights = weights)
  value <- call_core(core_log_likelihood, object$model, x, options, control = control)
  rows <- sum(weights %||% (count_gaps(x) < ncol(x)))
  structure(value, df = count_parameters(object), nobs = rows, class = "logLik")
}

count_parameters <- function(fit) {
  min(fit$p * (2 + fit$rank) - choose(fit$rank, 2) + count_pairs(fit), fit$p * (fit$p + 3) / 2)
}

#' @rdname logLik.factor_fit
#' @importFrom stats simulate
#' @export
simulate.factor_fit <- function(object, nsim = 1, seed = NULL, ..., n = round(nobs(object))) {
  check_dots(...)
  control <- method_control(object)
  nsim <- check_count(nsim, 1)
  n <- check_count(n, 1)
  # The normal draws, the coloured ones, and the data sets.
  afford_dense(3 * as.double(n) * nsim, object$p + object$rank, control, "Simulation")
  state <- seed_state(seed)
  # One call for all data sets factorises S once.
  normal <- with_seed(seed, stats::rnorm((object$p + object$rank) * as.double(n) * nsim))
  dim(normal) <- c(object$p + object$rank, n * nsim)
  draws <- call_core(core_colour, object$model, normal, control = control) + (object$center %||% 0)
  data_set <- function(k) {
    with_names(t(draws[, (k - 1) * n + seq_len(n), drop = FALSE]), NULL, object$variables)
  }
  structure(lapply(seq_len(nsim), data_set), names = paste0("sim_", seq_len(nsim)), seed = state)
}
