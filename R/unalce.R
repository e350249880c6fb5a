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
#' the rules.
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
#' a row's weight falls once its squared size is five times the median row's, but at most a fifth
#' of the rows lose weight. Rows that equal the columns' medians are not counted for that. A cell
#' keeps its value up to 3.5 robust standard deviations from its column's median, times the
#' relative size of a large row. Beyond that limit it is pulled back linearly, and at twice
#' the limit it is replaced by the median. The robust standard deviation ignores cells that
#' equal the median. Scores and [logLik()] use the rows as they are.
#'
#' @section Covariates:
#' `covariates` are expanded as [lm()] would, and regressed out. The fit describes what they leave,
#' with the degrees of freedom that are left, and `fit$effects` holds the coefficients. Do not fit
#' residuals or batch-corrected data instead: their variances are too small and their tests too
#' confident. Missing values in `x` need `na = "impute"` or `"omit"`, and those in the covariates
#' `"omit"`. Sparse data stays sparse unless `robust = TRUE`, which makes the effects robust too.
#'
#' **If both tables have dates or ids, they are joined by them**, and otherwise rows match by
#' position. The key is the column of `covariates`, or its row names, that has most of the index of
#' `x`. To count, it must be an index of the same kind by the rules of [unalce_input], or have all
#' of those values; over half will do for text, or under the name `id`. Row numbers that count from
#' one, or that subsetting left in a data frame, match only a column named `id`. If ids in another
#' order were not joined, a warning says so.
#'
#' A row of `x` without a match is an error, and monthly rows match whichever day stamps them. Spare
#' rows of the covariates are ignored, so monthly returns beside daily factors get one day's. A
#' column that a formula names stays a term, and its dot stands for all the others, also in
#' `update()`. `print()` says how each column was read: numbered batches are a slope unless you make
#' them a factor. As in [lm()], a term such as `I(age - mean(age))` is computed afresh for new rows,
#' so write `scale(age)`.
#'
#' A row that its covariates fit exactly, such as a subject who came once, counts nowhere. The
#' effects on an incomplete variable are those of EM, which also uses the other variables, so they
#' differ from `lm()`'s. One that its observed rows cannot determine is `NA`. One unordered factor
#' may have thousands of levels.
#'
#' New rows need their covariates. [surrogate_variables()] serve a test of the effects,
#' and [include_covariates()] gives the whole covariance.
#'
#' @section The refit:
#' `refit = TRUE` gives **the estimate to report**. It keeps the rank, takes the pairs of \eqn{S}
#' from [residual_pairs()] at 5%, and maximises the Gaussian likelihood over the loadings, the
#' residual variances and those pairs. With `rho = Inf` there are no pairs, and the model is that of
#' [factanal()], also for more variables than rows. Use that to compare ranks, since pairs can do
#' the work of a missing factor.
#'
#' With missing values the likelihood is that of the expected or the pairwise covariance. Under
#' `"impute"` that is near the likelihood of the observed values only from the estimated rank up, so
#' it judges lower ranks too harshly.
#'
#' The fit is the better of two starts if there are at most 200 variables, or in a Heywood case.
#' `fit$maximum` says what was reached:
#' \describe{
#'   \item{`"interior"`}{A maximum, with \eqn{S} positive definite. As with [factanal()], it
#'     can be a local one, above all if the rank is too low.}
#'   \item{`"boundary"`}{A Heywood case. A residual variance was raised to
#'     0.005 of the variance that the other variables leave.}
#'   \item{`"large_set"`}{Pairs link over 300 variables, or over half as many as there are rows.
#'     There may then be no maximum, and the fit takes three steps towards it. A set of over 300 is
#'     cut into pieces, between which the pairs keep the least-squares estimates of the test, shrunk
#'     where they would more than double the inverse of \eqn{S}.}
#'   \item{`"unbounded"`}{The likelihood has no maximum, as some variables determine others.}
#'   \item{`"unconverged"`}{The steps ran out.}
#' }
#'
#' @section Prediction:
#' `predictive = TRUE` estimates the covariance of new rows. It mixes the refit with an average of
#' principal-component fits of several ranks, by how well the model holds; `vignette("default")`
#' says more. Weak components are shrunk, not dropped, so `fit$rank` is larger. It takes
#' `na = "pairwise"` as `"impute"`. For returns in time order use [risk_model()]. Where the noise
#' has under about 1e-3 of the factors' standard deviation it is overstated, as insurance against
#' correlations that change; the refit does not do that.
#'
#' Both variants scale unless `scale = FALSE` or a finite threshold is given. Their `psi`, `rho` and
#' `gap` describe the first step. An option that they override gets a warning.
#'
#' @section Positive definiteness:
#' With `ensure_pd = TRUE`, an \eqn{S} whose correlation matrix has no eigenvalue
#' below 0.01 is left alone. A residual variance that is negative, or too small to tell from
#' those, is raised, with a warning (a Heywood case), to 0.005 of the variable's variance, or less
#' where most uniquenesses are below 0.1. Then the variables that carry a small eigenvalue have
#' their covariances scaled down until it is about 0.05. The other variables and the zeros of
#' \eqn{S} do not change. `fit$repair` records what was done. A refit needs this only after a
#' large set or an unbounded likelihood.
#'
#' @param x The data, one row for each observation: a matrix, data frame, `ts`,
#'   `zoo` or `xts` object, or a sparse matrix, which stays sparse. Dates,
#'   row numbers and labels become the row index; see [unalce_input].
#' @param psi,rho The thresholds for the eigenvalues of \eqn{L} (positive) and
#'   the off-diagonal entries of \eqn{S} (not negative), in the units of the
#'   matrix being fitted. `NULL` has one chosen; a vector is a grid to choose from. `rho = Inf`
#'   gives a diagonal \eqn{S}, also in a refit or a predictive fit. It has no units, so it does not
#'   turn scaling off. With more variables than rows its time is linear in their number, except
#'   with `na = "pairwise"`. Groups of variables then count as factors, and a given `rank` is not
#'   compared with an estimate.
#' @param ... Must be empty. For `alce()`, the arguments of `unalce()`.
#' @param select How to choose the thresholds; see below.
#' @param rank The number of factors, if `psi` is to be chosen to give it.
#' @param unshrink The share of `psi` given back to the eigenvalues, from 0 to 1.
#' @param refit Whether to fit again at the rank found, by maximum likelihood; see below.
#' @param scale Whether to fit the correlation matrix. `NULL` does so if no finite threshold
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
#'   or data frame, or a formula such as `~ batch + splines::ns(age, 3)`; see below.
#' @param data The table in which a formula in `covariates` is evaluated.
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
                   data = NULL, control = unalce_control()) {
  check_dots(...)
  control <- check_control(control)
  select <- check_choice(select, c("noise", "mc", "cv"))
  settings <- resolve_variant(refit, predictive, scale, na, ensure_pd, c(psi, rho))
  input <- prepare_input(
    x, covmat, n.obs, settings$scale, settings$na, control, c(psi, rho), weights, robust, rank,
    covariates, data
  )
  options <- unalce_options(input, psi, rho, select, unshrink, folds, rank, settings)
  result <- call_core(core_unalce, input, options, control = control)

  details <- c(solver_details(result), options["unshrink"], variant_flags(options$variant))
  details$tests <- refit_tests(result$discoveries)
  details$maximum <- result$maximum
  if (!is.null(result$path)) {
    details$path <- new_path(result$path, input, select)
    details$path$arguments <- path_arguments(input, options, settings$na, environment())
  }
  details$chosen_by <- if (!is.null(rank)) "rank" else if (is_given(options)) "user" else select
  origin <- fit_origin("unalce", match.call(), as.list(environment()))
  fit <- new_fit(result$estimate, input, details, origin, control)
  warn_unconverged(result)
  warn_no_factors(fit, options)
  if (is.null(rank)) warn_only_groups(fit$base_rank, fit[["count"]]$local)
  warn_grid_edge(fit$path)
  fit
}

# The `variant`, and the settings that it implies or overrides.
resolve_variant <- function(refit, predictive, scale, na, ensure_pd, thresholds) {
  asked <- list(refit = check_flag(refit), predictive = check_flag(predictive))
  settings <- list(
    variant = fit_variant(asked), na = check_choice(na, c("fail", "omit", "pairwise", "impute")),
    ensure_pd = check_flag(ensure_pd), scale = scale
  )
  # Neither depends on the units, so their first step does not either.
  if (settings$variant != "plain" && is.null(scale) && !has_units(thresholds)) {
    settings$scale <- TRUE
  }
  if (settings$variant == "predictive") {
    overridden <- c(
      "`refit = TRUE`, as it weighs the refit itself" = asked$refit,
      "`na = \"pairwise\"` with \"impute\"" = settings$na == "pairwise",
      "`ensure_pd = FALSE`, as it is always positive definite" = !settings$ensure_pd
    )
    warn_overridden("`predictive = TRUE`", names(which(overridden)))
    # Pairwise covariances disagree by more than a small residual, which prediction inverts.
    if (settings$na == "pairwise") settings$na <- "impute"
    settings$ensure_pd <- TRUE
  }
  settings
}

# The checked options of unalce() and unalce_path(), as the core takes them.
unalce_options <- function(input, psi, rho, select, unshrink, folds, rank = NULL,
                           settings = list(variant = "plain", ensure_pd = TRUE)) {
  options <- list(
    psi = check_thresholds(psi, of_pairs = FALSE),
    rho = check_thresholds(rho, of_pairs = TRUE),
    select = select, unshrink = check_number(unshrink, 0, 1),
    variant = settings$variant, ensure_pd = settings$ensure_pd
  )
  if (!is.null(rank)) {
    if (any(!is.null(psi), length(rho) > 1, select != "noise")) {
      abort("argument", "`rank` decides `psi`.\nLeave out `psi`, `select` and any grid of `rho`.")
    }
    options$rank <- check_rank(rank, input)
  }
  if (select == "cv") {
    require_data(input, "Cross-validation", "use `select = \"noise\"`")
    options$folds <- check_folds(folds, input)
  }
  whole_grid <- all(select == "mc", !is.null(psi), !is.null(rho))
  if (!is_given(options) && !whole_grid) {
    require_sample_size(input, "for `psi` or `rho` to be chosen")
  }
  if (options$variant != "plain") {
    flag <- paste0("`", options$variant, " = TRUE`")
    require_sample_size(input, paste("for", flag))
    warn_overridden(flag, if (options$unshrink < 1) "`unshrink`, as it estimates `L` anew")
  }
  options
}

is_given <- function(options) {
  length(options$psi) == 1 && length(options$rho) == 1
}

warn_overridden <- function(winner, losers) {
  if (length(losers) > 0) {
    warn("overridden", winner, " overrides ", enumerate(losers), ".\nLeave out one or the other.")
  }
}

solver_details <- function(result) {
  details <- result[c("psi", "rho", "converged", "gap", "objective", "iterations", "base_rank")]
  details$count <- new_count(result[["count"]], ncol(result$estimate$model$loadings))
  details
}

# A fit and a path store their variant as the two arguments that ask for it.
variant_flags <- function(variant) {
  list(refit = variant == "refit", predictive = variant == "predictive")
}

warn_unconverged <- function(result) {
  if (!result$converged) {
    warn(
      "convergence", "The solver stopped after ", count_of(result$iterations, "step"),
      " without converging; the relative duality gap is ", format(result$gap, digits = 2), ".\n",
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
