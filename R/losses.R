#' The paper's measures of a fit
#'
#' `factor_losses()` compares a fit with the model that made its data.
#' `factor_variability()` needs no truth.
#'
#' With \eqn{H = \hat\Lambda^{-1} \hat F' F B' B / n}{H = D^-1 Fhat' F B' B / n}, which
#' aligns the true factors with the estimated ones, and \eqn{U} a basis of \eqn{L}:
#' * `Loss_B` is \eqn{\max_j \|\hat b_j - H b_j\|}{max_j ||bhat_j - H b_j||};
#' * `Loss_f` is \eqn{\max_k \|\hat f_k - H f_k\|}{max_k ||fhat_k - H f_k||};
#' * `Loss_Bf` is \eqn{\max_{j, k} |\hat b_j' \hat f_k - b_j' f_k|}{
#'   max |bhat_j' fhat_k - b_j' f_k|};
#' * `PrErr` is \eqn{\|(I - U U') (\hat L - L)\|_2}{||(I - U U') (Lhat - L)||_2}.
#'
#' `var_B`, `var_f` and `var_Bf` are the sums of the distances of the loadings,
#' scores and common components from their means. Both functions use the factors
#' before any rotation.
#'
#' @param fit A [factor_fit] made from data.
#' @param truth A list with the true `loadings` and `factors`, as from
#'   [simulate_factor_model()].
#' @param method The kind of scores, as in [factor_scores()].
#' @return A named numeric vector. If the fit has too few factors, `Loss_B` and `Loss_f` are `NA`,
#'   and `PrErr` is at least the norm of the part of \eqn{L} that the fit's factors miss.
#' @inherit unalce references
#' @examples
#' truth <- simulate_factor_model(1, seed = 1)
#' factor_losses(poet(truth$x, rank = 4), truth)
#' factor_variability(unalce(us_stocks$returns))
#' @export
factor_losses <- function(fit, truth, method = c("bartlett", "thompson", "ols")) {
  scores <- score_rows(fit, NULL, method, NULL)$scores
  loadings <- fit$model$loadings
  matches <- is.list(truth) && is.matrix(truth$loadings) && nrow(truth$loadings) == fit$p &&
    identical(dim(truth$factors), c(nrow(scores), ncol(truth$loadings)))
  if (!matches) {
    bad_argument(
      "truth", "a list with the `loadings` and `factors` behind the data of `fit`", truth
    )
  }
  losses <- c(Loss_B = NA, Loss_f = NA, Loss_Bf = NA, PrErr = 0)
  true_common <- tcrossprod(truth$factors, truth$loadings)
  losses["Loss_Bf"] <- max(abs(tcrossprod(scores, loadings) - true_common))
  if (fit$rank > 0) {
    align <- solve(crossprod(loadings), crossprod(scores, truth$factors)) %*%
      crossprod(truth$loadings) / nrow(scores)
    losses["Loss_B"] <- max(row_lengths(loadings - tcrossprod(truth$loadings, align)))
    losses["Loss_f"] <- max(row_lengths(scores - tcrossprod(truth$factors, align)))
    # The projection removes the true L, and leaves a product of two thin matrices.
    outside <- qr.resid(qr(truth$loadings), loadings)
    losses["PrErr"] <- norm(tcrossprod(outside, chol(crossprod(loadings))), "2")
  }
  # These measure only the factors that were found, so fewer would look better.
  if (fit$rank < ncol(truth$loadings)) {
    missed <- if (fit$rank > 0) qr.resid(qr(loadings), truth$loadings) else truth$loadings
    losses[c("Loss_B", "Loss_f")] <- NA
    losses["PrErr"] <- max(losses["PrErr"], norm(tcrossprod(missed, truth$loadings), "2"))
  }
  losses
}

#' @rdname factor_losses
#' @export
factor_variability <- function(fit, method = c("bartlett", "thompson", "ols")) {
  scores <- stats::na.omit(score_rows(fit, NULL, method, NULL)$scores)
  loadings <- fit$model$loadings
  spread <- function(rows) sum(row_lengths(sweep(rows, 2, colMeans(rows))))
  c(var_B = spread(loadings), var_f = spread(scores), var_Bf = spread(tcrossprod(scores, loadings)))
}

row_lengths <- function(matrix) {
  sqrt(rowSums(matrix^2))
}

#' The errors of an estimated covariance
#'
#' Compares an estimate of \eqn{\Sigma = L + S} with the truth.
#'
#' @param fit A [factor_fit], or a covariance matrix.
#' @param truth A list with the true `loadings` and `residual` covariance, as from
#'   [simulate_factor_model()]; or the true covariance matrix.
#' @return A named numeric vector, with `NA` where a matrix has no such part or no inverse:
#' * `total`, `common`, `residual`, `inverse`: the relative Frobenius errors of \eqn{\Sigma},
#'   \eqn{L}, \eqn{S} and \eqn{\Sigma^{-1}};
#' * `divergence`: Kullback and Leibler's, of the fitted Gaussian distribution from the true one;
#' * `found`: the share of the true pairs of \eqn{S} that are not zero in the fit;
#' * `false`: the share of the fit's pairs that are zero in truth.
#' @seealso [factor_losses()], [simulation_study()]
#' @examples
#' truth <- simulate_factor_model(1, seed = 1)
#' rbind(
#'   poet = covariance_losses(poet(truth$x, 4), truth),
#'   sample = covariance_losses(cov(truth$x), truth)
#' )
#' @export
covariance_losses <- function(fit, truth) {
  true <- true_parts(truth)
  found <- if (is_fit(fit)) {
    list(total = cov_total(fit), common = cov_common(fit), residual = as.matrix(cov_residual(fit)))
  } else if (length(dim(fit)) == 2) {
    list(total = check_covariance(fit, "fit", unalce_control())$values)
  } else {
    bad_argument("fit", "a fit or a covariance matrix", fit)
  }
  if (ncol(found$total) != ncol(true$total)) {
    abort(
      "argument", "`fit` has ", count_of(ncol(found$total), "variable"), " and `truth` has ",
      ncol(true$total), ".\nGive the model that made the data."
    )
  }
  found$inverse <- inverse_of(found$total)
  true$inverse <- inverse_of(true$total)
  compared <- function(part, measure) {
    both <- !is.null(found[[part]]) && !is.null(true[[part]])
    if (both) measure(found[[part]], true[[part]]) else NA_real_
  }
  relative_error <- function(one, truth) share_of(norm(one - truth, "F"), norm(truth, "F"))
  pairs <- function(residual) residual[upper.tri(residual)] != 0
  c(
    vapply(stats::setNames(nm = covariance_loss_names[1:4]), compared, 0, relative_error),
    divergence = compared("inverse", function(estimate, truth) {
      volumes <- attr(estimate, "log_determinant") - attr(truth, "log_determinant")
      (sum(estimate * true$total) - ncol(truth) + volumes) / 2
    }),
    found = compared("residual", function(one, truth) {
      share_of(sum(pairs(one) & pairs(truth)), sum(pairs(truth)))
    }),
    false = compared("residual", function(one, truth) {
      sum(pairs(one) & !pairs(truth)) / max(sum(pairs(one)), 1)
    })
  )
}

covariance_loss_names <- c("total", "common", "residual", "inverse", "divergence", "found", "false")

true_parts <- function(truth) {
  if (length(dim(truth)) == 2) {
    return(list(total = check_covariance(truth, "truth", unalce_control())$values))
  }
  shaped <- is.list(truth) && is.matrix(truth[["loadings"]]) &&
    identical(dim(truth[["residual"]]), rep(nrow(truth$loadings), 2))
  if (!shaped || !all(is.finite(truth$loadings), is.finite(as.matrix(truth$residual)))) {
    bad_argument("truth", "a list with the `loadings` and the `residual` covariance", truth)
  }
  parts <- list(common = tcrossprod(truth$loadings), residual = as.matrix(truth$residual))
  c(parts, list(total = parts$common + parts$residual))
}

# Numerical. A covariance is singular if other variables leave less than this share of a variance.
singular_share <- 1e-13

# With the `log_determinant` of the `covariance`. NULL unless that is positive definite.
inverse_of <- function(covariance) {
  root <- attempt(chol(covariance))$value
  if (!is.null(root) && all(diag(root)^2 > singular_share * diag(covariance))) {
    structure(chol2inv(root), log_determinant = 2 * sum(log(diag(root))))
  }
}

share_of <- function(part, whole) {
  if (whole > 0) part / whole else NA_real_
}
