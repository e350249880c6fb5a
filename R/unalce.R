#' Fit a factor model by UNALCE
#'
#' Splits the sample covariance \eqn{C} of \eqn{n} rows and \eqn{p} variables into a low-rank
#' part \eqn{L = BB'}, with loadings \eqn{B} of rank \eqn{r}, and a sparse residual covariance
#' \eqn{S}. `unalce(x)` needs no other argument. UNALCE is Farnè and Montanari's unshrunk
#' algebraic covariance estimator. `alce()` is `unalce()` with `unshrink = 0`.
#'
#' ALCE solves the convex problem
#' \deqn{\min_{L \succeq 0,\, S} \frac12 \|C - L - S\|_F^2 + \psi\,\mathrm{tr}(L)
#'   + \rho \sum_{i \ne j} |S_{ij}|,}{minimise 1/2 ||C - L - S||^2 + psi tr(L)
#'   + rho sum_{i != j} |S_ij| over S and positive semidefinite L,}
#' and certifies the solution by its relative duality gap, `fit$gap`. UNALCE then
#' adds `unshrink * psi` to the non-zero eigenvalues of \eqn{L}, and resets the
#' diagonal of \eqn{S} so that the variances are unchanged. That fit and `select = "mc"` are the
#' paper's. The other ways to choose the thresholds, `refit`, `predictive` and `robust` are
#' this package's.
#'
#' @section Choosing the thresholds:
#' `"noise"` takes as factors the eigenvalues above a Marchenko-Pastur law fitted to the smaller
#' ones, leaves those of small groups of variables to \eqn{S}, and then takes thresholds that give
#' that rank. From a grid it takes the nearest values. It leaves R's random numbers alone.
#' [summary()] says how clear the rank is, [screeplot()] shows it, and `vignette("default")` has
#' the formulas.
#'
#' `"mc"` is the paper's criterion. Over a grid, leaving out rank 0, it minimises
#' \deqn{\max\left(\frac{r \|L\|_2}{\theta},
#'   \frac{\max_i \sum_j |S_{ij}|}{\gamma (1 - \theta)}\right), \quad
#'   \theta = \frac{\mathrm{tr}(L)}{\mathrm{tr}(L + S)}, \quad \gamma = \rho / \psi.}{
#'   max(r ||L|| / theta, max_i sum_j |S_ij| / (gamma (1 - theta))), with
#'   theta = tr(L) / tr(L + S) and gamma = rho / psi.}
#' **The first term is smallest at rank 1 whatever the data**, and the second
#' favours a diagonal \eqn{S}, so the grid decides much of the answer. The
#' default grid is 20 by 20 and stays near the noise level. A winner on the edge
#' of the grid gets a warning. Points that cannot win are fitted coarsely or not at all;
#' [unalce_path()] fits them all.
#'
#' `"cv"` maximises the held-out Gaussian log-likelihood of the positive definite
#' fit. Without a grid it climbs from the default thresholds, in steps of about 30%, until
#' no neighbour is better; the fits that score those points stop at `tol = 0.01`. It aims at
#' prediction, and may keep more factors than there are.
#'
#' @section Missing values:
#' `"impute"` fits the expected covariance. A factor model with a diagonal residual is fitted to
#' the observed values by maximum likelihood, with the EM algorithm, and its rank rises until the
#' rank estimate finds no further factor. The expected covariance is that of the data with the
#' missing values at their conditional means, plus the conditional covariance of those values. It
#' needs no \eqn{p \times p} matrix, and is right if values are missing at random: for reasons that
#' depend only on those that are observed. A residual covariance is too small by the share of rows
#' that lack either variable; `refit = TRUE` undoes that. [fill_missing()] gives filled data.
#'
#' `"pairwise"` takes each covariance from the rows where both variables are observed, which is
#' right only if the reasons are unrelated to any value. `"omit"` fits the complete rows.
#'
#' @section Weights and robustness:
#' With `weights`, \eqn{C} is the covariance that [cov.wt()] gives, and the noise is
#' that of \eqn{(\sum w)^2 / \sum w^2}{sum(w)^2 / sum(w^2)} rows. With `n.obs` too, the fit,
#' its tests, intervals and likelihood are those of the repeated rows in random order. Only
#' cross-validation differs, as it keeps a row's copies in one fold.
#'
#' With `robust = TRUE`,
#' a row's weight falls once its squared size is five times the median row's. A cell
#' keeps its value up to 3.5 robust standard deviations from its column's median, times the
#' relative size of a large row. Beyond that limit it is pulled back linearly, and at twice
#' the limit it is replaced by the median. The robust standard deviation ignores cells that
#' equal the median. Scores and [logLik()] use the rows as they are.
#'
#' @section Covariates:
#' `covariates` are expanded as [lm()] would, and regressed out. The fit describes what they leave,
#' with the degrees of freedom that are left, and `fit$effects` holds the coefficients. Do not fit
#' residuals or batch-corrected data instead: their variances are too small and their tests too
#' confident. Any dates or row names must agree with those of `x`. Missing values in `x` need
#' `na = "impute"` or `"omit"`. Sparse data stays sparse unless `robust = TRUE`.
#'
#' New rows need their covariates. `factor_scores(fit, adjust = FALSE)` gives surrogate variables,
#' and [include_covariates()] the whole covariance.
#'
#' @section The refit:
#' `refit = TRUE` gives **the estimate to report**. It keeps the rank, takes the pairs of \eqn{S}
#' from [residual_pairs()] at 5%, and fits without shrinkage. With no pair that is maximum
#' likelihood, as in [factanal()]; pairs are fitted by least squares, weighted by the residual
#' variances. Those stay above 0.005 of the variance that the other variables leave, so small ones
#' are estimated. The covariances of each connected set of variables are then multiplied by the
#' factor, at most one, that is most likely. The variances are the sample's.
#'
#' @section Prediction:
#' `predictive = TRUE` estimates the covariance of new rows. It mixes the refit with an average of
#' principal-component fits of several ranks, by how well the model holds; `vignette("default")` has
#' the formulas. Weak components are shrunk, not dropped, so `fit$rank` is larger. It takes
#' `na = "pairwise"` as `"impute"`. For returns in time order use [risk_model()].
#'
#' Both variants scale unless `scale = FALSE` or a threshold is given. Their `psi`, `rho` and `gap`
#' describe the first step. An option that they override gets a warning.
#'
#' @section Positive definiteness:
#' With `ensure_pd = TRUE`, an \eqn{S} whose correlation matrix has no eigenvalue
#' below 0.01 is left alone. A residual variance that is negative, or too small to tell from
#' those, is raised, with a warning (a Heywood case), to 0.005 of the variable's variance, or less
#' where most uniquenesses are below 0.1. Then the variables that carry a small eigenvalue have
#' their covariances scaled down until it is about 0.05. The other variables and the zeros of
#' \eqn{S} do not change. `fit$repair` records what was done.
#'
#' @param x The data, one row for each observation: a matrix, data frame, `ts`,
#'   `zoo` or `xts` object, or a sparse matrix, which stays sparse. Dates,
#'   row numbers and labels become the row index; see [unalce_input].
#' @param psi,rho The thresholds for the eigenvalues of \eqn{L} (positive) and
#'   the off-diagonal entries of \eqn{S} (not negative), in the units of the
#'   matrix being fitted. `NULL` has one chosen; a vector is a grid to choose from.
#' @param ... Must be empty. For `alce()`, the arguments of `unalce()`.
#' @param select How to choose the thresholds; see below.
#' @param rank The number of factors, if `psi` is to be chosen to give it.
#' @param unshrink The share of `psi` given back to the eigenvalues, from 0 to 1.
#' @param refit Whether to fit again at the rank found, by maximum likelihood; see below.
#' @param scale Whether to fit the correlation matrix. `NULL` does so if no threshold
#'   is given and the variances \eqn{v} are unequal: one is over 100 times, or under a thousandth
#'   of, the median; one has 25 times the median and 5% of the total; or the effective number of
#'   variables, \eqn{(\sum v)^2 / \sum v^2}{sum(v)^2 / sum(v^2)}, is below both 25 and \eqn{2p / 3}.
#'   The results come back in the units of `x` either way.
#' @param ensure_pd Whether to repair an \eqn{S} that is not positive definite.
#' @param covmat,n.obs A covariance matrix in place of `x`, and the number of
#'   observations behind it; or a list like the result of [cov.wt()] or [pooled_cov()].
#' @param na What to do about missing values; see below. `"impute"` suits every pattern of them.
#' @param folds The number of folds for cross-validation, which are blocks of
#'   consecutive rows, or a fold id for each row.
#' @param weights A number for each row of `x`, not negative. Only their ratios matter,
#'   unless `n.obs` is given: they then count how often each row occurred among that many.
#' @param robust Whether to down-weight extreme rows and cells.
#' @param predictive Whether to give the best covariance for new rows, which need not keep the
#'   sample variances; see below.
#' @param covariates Known covariates, such as batches or observed factors: a vector, factor, matrix
#'   or data frame with a row for each row of `x`; see below.
#' @param control Settings from [unalce_control()].
#' @return A [factor_fit] of class `c("unalce", "factor_fit")`.
#' @references Farnè, M. and Montanari, A. (2020). A large covariance matrix estimator
#'   under intermediate spikiness regimes. *Journal of Multivariate Analysis*, 176.
#'   arXiv:1711.08950. The source of UNALCE and of the MC criterion.
#'
#'   Farnè, M. and Montanari, A. (2024). Large factor model estimation by nuclear norm plus
#'   \eqn{l_1} norm penalization. *Journal of Multivariate Analysis*, 199, 105244.
#'   \doi{10.1016/j.jmva.2023.105244}. Tables are compared with its preprint, arXiv:2104.02422.
#' @seealso [poet()], [unalce_path()], [factor_scores()], [cov_total()]
#' @examples
#' fit <- unalce(us_stocks$returns)
#' summary(fit)
#'
#' # The same fit from the covariance matrix and the thresholds
#' unalce(covmat = cov(us_stocks$returns), psi = fit$psi, rho = fit$rho)
#' @export
unalce <- function(x = NULL, psi = NULL, rho = NULL, ...,
                   select = c("noise", "mc", "cv"), rank = NULL,
                   unshrink = 1, refit = FALSE, scale = NULL, ensure_pd = TRUE,
                   covmat = NULL, n.obs = NULL, # nolint: object_name_linter.
                   na = c("fail", "omit", "pairwise", "impute"), folds = 5,
                   weights = NULL, robust = FALSE, predictive = FALSE, covariates = NULL,
                   control = unalce_control()) {
  check_dots(...)
  control <- check_control(control)
  select <- check_choice(select, c("noise", "mc", "cv"))
  settings <- resolve_variant(refit, predictive, scale, na, ensure_pd, c(psi, rho))
  input <- prepare_input(
    x, covmat, n.obs, settings$scale, settings$na, control, c(psi, rho), weights, robust, rank,
    covariates
  )
  options <- unalce_options(input, psi, rho, select, unshrink, folds, rank, settings)
  result <- call_core(core_unalce, input, options, control = control)

  details <- c(solver_details(result), options["unshrink"], variant_flags(options$variant))
  details$tests <- refit_tests(result$discoveries)
  if (!is.null(result$path)) {
    details$path <- new_path(result$path, input, select)
    details$path$arguments <- path_arguments(input, options, settings$na, environment())
  }
  details$chosen_by <- if (!is.null(rank)) "rank" else if (is_given(options)) "user" else select
  origin <- fit_origin("unalce", match.call(), as.list(environment()))
  fit <- new_fit(result$estimate, input, details, origin, control)
  warn_unconverged(result)
  warn_no_factors(fit, options)
  warn_grid_edge(fit$path)
  fit
}

solver_details <- function(result) {
  details <- result[c("psi", "rho", "converged", "gap", "objective", "iterations", "base_rank")]
  details$count <- new_count(result[["count"]], ncol(result$estimate$model$loadings))
  details
}

#' @rdname unalce
#' @export
alce <- function(...) {
  if ("unshrink" %in% ...names()) {
    abort("argument", "`alce()` fixes `unshrink` at 0.\nUse `unalce()` for other values.")
  }
  fit <- unalce(..., unshrink = 0)
  fit$call <- compact_call(match.call(unalce, sys.call(), envir = parent.frame()), "alce")
  fit
}

warn_unconverged <- function(fit) {
  if (!fit$converged) {
    warn(
      "convergence", "The solver stopped after ", count_of(fit$iterations, "step"),
      " without converging; the relative duality gap is ", format(fit$gap, digits = 2), ".\n",
      "Try `scale = TRUE` or larger thresholds, or raise `max_iter` in `unalce_control()`."
    )
  }
}

# factanal(x, 3) asks for three factors, and habit carries over.
warn_no_factors <- function(fit, options) {
  if (fit$rank == 0 && length(options$psi) == 1 && is.null(options$rho)) {
    psi <- options$psi
    warn(
      "no_factors", "`psi = ", format(psi), "` leaves no factor. The second argument is a ",
      "threshold, not the number of factors.\n",
      if (psi == round(psi) && psi < fit$p) paste0("For that many, use `rank = ", psi, "`. "),
      "Leave `psi` out to have it chosen."
    )
  }
}
