#' The paper's simulated factor models
#'
#' `paper_setting()` gives the parameters of one of the four settings of Farnè and
#' Montanari, and `simulate_factor_model()` draws a model and Gaussian data from it.
#'
#' The paper gives its generator only in outline. This reading gives norms and
#' condition numbers of the size of those in its table.
#' * \eqn{L} has a random orthonormal basis and `rank` equispaced eigenvalues, with
#'   ratio `condition` and sum `tau * theta * p`.
#' * The residual variances are Dirichlet with shape `(1 - theta) * tau`, scaled to
#'   sum to `(1 - theta) * tau * p`, and ordered like the diagonal of \eqn{L}.
#' * The residual covariances are uniform within the Cauchy-Schwarz bounds. The
#'   largest share `nonzero` is kept, and scaled to make up the share
#'   `residual_covariance` of the absolute covariances in \eqn{L} and \eqn{S}. The
#'   draw is repeated until \eqn{S} is positive definite. That bounds the share, the more so the
#'   higher `theta` is; the error gives the bound.
#'
#' @param k The number of a setting, from 1 to 4.
#' @param setting That number, or a list like the result of `paper_setting()`.
#' @param ... Parameters to change, such as `n = 500`.
#' @param seed If given, the draws use it and leave R's random state alone.
#' @return `paper_setting()` gives a list of `p`, `n`, `rank`, `theta`, `tau`,
#'   `condition`, `nonzero` and `residual_covariance`. `simulate_factor_model()`
#'   gives the data `x` and the true `factors`, `loadings` and `residual` covariance.
#' @inherit unalce references
#' @examples
#' truth <- simulate_factor_model(1, seed = 1)
#' colSums(truth$loadings^2)
#' @export
paper_setting <- function(k) {
  settings <- data.frame(
    p = c(100, 100, 150, 200), n = c(1000, 1000, 150, 100), rank = c(4, 3, 5, 6),
    theta = c(0.7, 0.8, 0.8, 0.8), tau = c(1, 3, 1, 1), condition = c(2, 4, 2, 2),
    nonzero = c(0.0238, 0.1172, 0.0320, 0.0366),
    residual_covariance = c(0.0045, 0.0072, 0.0033, 0.0039)
  )
  as.list(settings[check_count(k, 1, 4), ])
}

#' @rdname paper_setting
#' @export
simulate_factor_model <- function(setting, ..., seed = NULL) {
  setting <- check_setting(setting, list(...))
  with_seed(seed, {
    normal <- function(rows, columns) matrix(stats::rnorm(rows * columns), rows)
    values <- seq(setting$condition, 1, length.out = setting$rank)
    values <- values / sum(values) * setting$tau * setting$theta * setting$p
    loadings <- qr.Q(qr(normal(setting$p, setting$rank))) %*% diag(sqrt(values), setting$rank)
    residual <- draw_residual(setting, tcrossprod(loadings))
    factors <- normal(setting$n, setting$rank)
    x <- tcrossprod(factors, loadings) + normal(setting$n, setting$p) %*% chol(residual)
    list(x = x, factors = factors, loadings = loadings, residual = residual)
  })
}

check_setting <- function(setting, changes = list()) {
  known <- names(paper_setting(1))
  if (!is.list(setting)) {
    setting <- paper_setting(check_count(setting, 1, 4))
  }
  for (name in setdiff(names(changes) %||% rep("..1", length(changes)), known)) {
    unknown_argument(name, known)
  }
  setting[names(changes)] <- changes
  check_count(setting[["p"]], 2, name = "p")
  check_count(setting[["n"]], 3, name = "n")
  check_count(setting[["rank"]], 1, setting$p - 1, name = "rank")
  check_number(setting[["theta"]], 0.01, 0.99, name = "theta")
  check_number(setting[["tau"]], 0.01, 1e6, name = "tau")
  check_number(setting[["condition"]], 1, name = "condition")
  check_number(setting[["nonzero"]], 0, 1, name = "nonzero")
  check_number(setting[["residual_covariance"]], 0, 0.99, name = "residual_covariance")
  setting
}

# Numerical. After this many indefinite residuals, a setting is refused.
most_draws <- 1000

draw_residual <- function(setting, common) {
  shape <- (1 - setting$theta) * setting$tau
  upper <- upper.tri(common)
  odds <- setting$residual_covariance / (1 - setting$residual_covariance)
  for (draw in seq_len(most_draws)) {
    variances <- sort(stats::rgamma(setting$p, shape))[rank(diag(common), ties.method = "first")]
    # With a small shape, a draw can be too small for a double.
    variances <- pmax(variances / sum(variances), 1e-100) * shape * setting$p
    entries <- stats::runif(sum(upper), -1, 1) * tcrossprod(sqrt(variances))[upper]
    kept <- utils::head(order(-abs(entries)), round(setting$nonzero * length(entries)))
    half <- diag(variances / 2)
    half[upper][kept] <- entries[kept] * odds * sum(abs(common[upper])) / sum(abs(entries[kept]))
    residual <- half + t(half)
    if (is.na(attempt(chol(residual))$error)) {
      return(residual)
    }
  }
  abort(
    "argument", "This setting gives no positive definite residual. A higher `theta` leaves the ",
    "residual variances smaller and more unequal, and each covariance must stay within their ",
    "bounds.\nThe last draw allows a `residual_covariance` of about ",
    format(most_residual_share(residual, odds), digits = 1),
    ". Lower that or `theta`, raise `tau` or ",
    "`nonzero`, or give `simulation_study()` a generator of your own."
  )
}

# The share that these `odds` would be, were the covariances shrunk until the `residual` is
# singular.
most_residual_share <- function(residual, odds) {
  scales <- 1 / sqrt(diag(residual))
  least <- min(eigen(residual * tcrossprod(scales), TRUE, only.values = TRUE)$values)
  odds / (odds + 1 - least)
}
