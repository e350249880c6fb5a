# Fits with known covariates, against the truth.

source("bench/common.R")
page("Fits with covariates")
set.seed(2026)

section(
  "Designs drawn at random",
  "These are 300 designs of `tests/testthat/helper-designs.R`: unbalanced, nested, paired and",
  "collinear, with single rows, weights, missing values and `robust`. Their seeds chose no",
  "constant."
)
one_design <- function(seed) {
  fit <- fit_covariate_design(random_covariate_design(seed), refit = TRUE)
  c(
    "The rank is right" = fit$rank == 2, "The covariance has no NaN" = !anyNA(cov_total(fit)),
    "The mean residual variance is within 10%" = abs(mean(diag(cov_residual(fit))) - 1) < 0.1
  )
}
print_values(
  round(100 * rowMeans(counting(sapply(101001:101300, one_design))), 1), "Criterion", "Per cent"
)

covered <- function(seed) {
  case <- random_design(seed)
  sds <- sqrt(diag(case$covariance))
  own <- case$correlations * tcrossprod(sds * sqrt(1 - case$communalities))
  top <- eigen(case$covariance - own, TRUE)
  truth <- (top$vectors %*% diag(sqrt(abs(top$values))))[, seq_len(case$rank), drop = FALSE]
  case <- with_covariates(case)
  fit <- unalce(case$x, rank = case$rank, covariates = case$z)
  units <- if (fit$scale) sds else 1
  turn <- svd(crossprod(truth / units, coef(fit) / units))
  truth <- c(truth %*% tcrossprod(turn$u, turn$v))
  limits <- confint(fit, replicates = 100)
  mean(limits[, 1] <= truth & truth <= limits[, 2])
}
shares <- 100 * counting(sapply(30001:30060, covered))
section(
  "Intervals", "Over 60 models with batches and an age, the 95% intervals of the loadings cover",
  with_error(mean(shares), standard_error(shares), 1), "per cent."
)
say_warnings()
