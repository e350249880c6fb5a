#' The number of factors, by seven criteria
#'
#' The rank of the default [unalce()] fit, beside criteria that look at the
#' eigenvalues \eqn{\mu_k} of the sample covariance. \eqn{V(k)} is the sum of those
#' after the \eqn{k}th, and \eqn{m = \min(n, p)}.
#'
#' * `ic1`, `ic2`, `ic3` (Bai and Ng) minimise \eqn{\log V(k) + k g}, with \eqn{g}
#'   equal to \eqn{\frac{n + p}{np} \log \frac{np}{n + p}}{(n + p) / (np) log(np / (n + p))},
#'   \eqn{\frac{n + p}{np} \log m}{(n + p) / (np) log(m)} and \eqn{\log(m) / m}.
#' * `er` and `gr` (Ahn and Horenstein) maximise \eqn{\mu_k / \mu_{k + 1}} and
#'   \eqn{\log(V(k - 1) / V(k)) / \log(V(k) / V(k + 1))}, where
#'   \eqn{\mu_0 = V(0) / \log m} admits rank 0.
#' * `ed` (Onatski) takes the last gap between eigenvalues that is more than twice
#'   the slope at the edge of the noise. It is `NA` unless five eigenvalues follow
#'   `max_rank`.
#'
#' @inheritParams unalce
#' @param max_rank The largest rank that the eigenvalue criteria consider; by
#'   default a third of \eqn{m}, up to 15. It does not bound UNALCE's.
#' @param ... Must be empty.
#' @return An integer vector named `unalce`, `ic1`, `ic2`, `ic3`, `er`, `gr`, `ed`.
#' @references Bai, J. and Ng, S. (2002). Determining the number of factors in
#'   approximate factor models. *Econometrica*, 70, 191-221.
#'
#'   Ahn, S. C. and Horenstein, A. R. (2013). Eigenvalue ratio test for the number
#'   of factors. *Econometrica*, 81, 1203-1227.
#'
#'   Onatski, A. (2010). Determining the number of factors from empirical
#'   distribution of eigenvalues. *Review of Economics and Statistics*, 92, 1004-1016.
#' @examples
#' estimate_rank(us_stocks$returns)
#' @export
estimate_rank <- function(x = NULL, max_rank = NULL, ..., scale = NULL,
                          covmat = NULL, n.obs = NULL, # nolint: object_name_linter.
                          na = c("fail", "omit", "pairwise", "impute"),
                          weights = NULL, robust = FALSE, covariates = NULL, data = NULL,
                          control = unalce_control()) {
  check_dots(...)
  control <- check_control(control)
  input <- prepare_input(
    x, covmat, n.obs, scale, na, control, weights = weights, robust = robust,
    covariates = covariates, sheet = data
  )
  require_sample_size(input, "for the rank to be estimated")
  result <- call_core(core_criteria, input, check_max_rank(max_rank, input), control = control)
  warn_unconverged_em(result$imputation)
  warn_only_groups(result$ranks$unalce, result$groups)
  unlist(result$ranks)
}

check_max_rank <- function(max_rank, input) {
  max_rank <- max_rank %||% max(1, min(15, min(input$n - count_covariates(input), input$p) %/% 3))
  check_rank(max_rank, input, spare = 1)
}
