#' Fitted factor models
#'
#' [unalce()], [alce()], [poet()] and [risk_model()] return a `factor_fit`: a plain list
#' that [saveRDS()] keeps whole and that holds no dense \eqn{p \times p} matrix.
#'
#' @section Elements:
#' \describe{
#'   \item{`rank`, `n`, `p`}{The numbers of factors, observations used and variables.}
#'   \item{`weights`, `effective_n`}{Any unequal weights of those rows, and the number of
#'     equally weighted rows that would hold as much information.}
#'   \item{`loadings`}{\eqn{B}, also given by [loadings()] and `coef()`. Its columns
#'     are in decreasing order of size, each with a positive sum.}
#'   \item{`psi`, `rho`, `constant`}{The thresholds; `NA` where they do not apply.}
#'   \item{`converged`, `gap`, `objective`, `iterations`}{The state of the ALCE
#'     solver at its last pair of thresholds. `gap` is the relative duality gap.}
#'   \item{`repair`}{The variables whose residual variance was `floored`, how many
#'     had their covariances `shrunk`, the least `shrinkage` factor, and the share of
#'     the absolute covariances that was `kept`. `NULL` with `ensure_pd = FALSE`.}
#'   \item{`count`}{If the rank was estimated: the `rank` found, and the `spectrum` with
#'     each `eigenvalue`, the `noise` under it and the `level` that it had to pass.}
#'   \item{`scale`, `auto_scaled`}{Whether the correlation matrix was fitted, and whether
#'     the package chose that.}
#'   \item{`center`, `variables`}{The means and names of the variables.}
#'   \item{`effects`, `design`}{With `covariates`: their coefficients, as in `coef(lm())`, and how
#'     they were expanded. After [include_covariates()], `observed` names their factors.}
#'   \item{`missing`}{If values were missing: the `na` method, the `factors` that imputed them,
#'     the number of rows `dropped`, the `share` of missing cells in the rest, and the positions
#'     of variables with `short` histories.}
#'   \item{`reading`}{How each column was read, which [unalce_input] explains.}
#'   \item{`notes`}{What was made of the input, such as the column that became the index.}
#'   \item{`tests`, `rmsr`, `discrepancy`}{For a fit from `covmat`, what the methods need in its
#'     place. A refit keeps the test that chose its pairs.}
#'   \item{`path`}{After a choice by MC or cross-validation, the [unalce_path()].}
#'   \item{`format_version`}{The layout of this list, 4 with covariates, and otherwise 3.}
#' }
#'
#' @param object A fit.
#' @param standardize Whether to divide each variable's loadings by its standard
#'   deviation, which gives the loadings of the correlation matrix.
#' @param evaluate `FALSE` returns the new call in place of the new fit.
#' @param ... For `update()`, arguments of the estimator to change; `NULL` restores
#'   the default. The data comes from the fit. Otherwise must be empty.
#' @return `coef()` gives the loadings as a plain matrix, `nobs()` the number of
#'   rows used, and `update()` a new fit.
#' @seealso [summary.factor_fit()], [cov_total()], [factor_scores()],
#'   [logLik.factor_fit()], [plot.factor_fit()], [rotate_factors()], [tidy.factor_fit()]
#' @examples
#' fit <- unalce(us_stocks$returns)
#' head(coef(fit))
#' update(fit, rank = 1)
#' @name factor_fit
NULL
