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
