#' Which residual correlations are real
#'
#' Lists every pair of variables whose residual correlation is significant at a false
#' discovery rate, whether or not \eqn{S} kept it. The non-zeros of \eqn{S} are chosen to
#' estimate the covariance well, and many of them are noise; this is the test.
#'
#' The variables are standardised by their maximum-likelihood residual standard deviations, and rows
#' that differ in size by more than chance are brought to a common one. The factors are then fitted
#' again by least squares, to the covariances of the pairs that are not taken as real. What is left
#' of a pair, as a correlation \eqn{r}, gets a t test, as the normal deviate
#' \eqn{\pm\sqrt{-m \log(1 - r^2)}}{sign(r) sqrt(-m log(1 - r^2))}. The q-values are those of
#' Benjamini and Hochberg over all \eqn{p (p - 1) / 2} pairs. The fit and the test alternate, from
#' the non-zeros of \eqn{S}, until the pairs stay the same or stop settling.
#'
#' The degrees of freedom \eqn{m} start from the rows that the pair shares, allowing for
#' their weights. They fall where the products of the two residuals vary more than Gaussian
#' ones would, as under heavy tails or shared volatility, and by Bartlett's formula where
#' both are autocorrelated. The regression takes 2.5, and one for each factor.
#'
#' Real pairs that are missed reach the others through \eqn{L}. So each deviate is divided by
#' \eqn{\sqrt{1 + (1 - 1 / v) (s^2 - 1)}}{sqrt(1 + (1 - 1 / v) (s^2 - 1))}, where \eqn{v} is its
#' entry's variance inflation factor, which is near one unless the variables are few, and \eqn{s} is
#' the spread of the bulk of the deviates among up to 500 variables: Efron's empirical null. On
#' nearly singular data that is not enough, and a warning says so. With two dozen variables, a
#' correlation comes out a few per cent too small.
#'
#' A pair is **untestable** if it has too few rows, a variance inflation factor above 10, an
#' estimate that no correlation can have, or residuals that correlate significantly the other way.
#' It is listed only at `fdr = 1`, with `NA` for its correlation. A warning says so if over a tenth
#' of all pairs are untestable.
#'
#' The test takes the rank as right: a factor that the fit lacks shows as many pairs. If over a
#' tenth of all pairs stand out, a warning says that the residual is not sparse at this rank. For
#' `predictive = TRUE` and [risk_model()] the test uses the leading `base_rank` factors. A refit
#' keeps the test that chose its pairs, so a higher `fdr` only adds to them.
#'
#' @section Fits from a covariance matrix:
#' These need `n.obs`, and the test then **assumes independent Gaussian rows**. The fit does
#' not keep the matrix, but it keeps the pairs that pass at a rate of 0.2, or the strongest
#' \eqn{20 p} of them. For more, and for fits saved by versions before 0.3.0, give `covmat`.
#'
#' @param fit A [factor_fit].
#' @param fdr The false discovery rate: the expected share of the listed pairs that are not
#'   real. `1` lists all pairs.
#' @param ... Must be empty.
#' @param covmat The matrix that `fit` was made from, where that is needed.
#' @inheritParams cov_total
#' @return A data frame with a row for each pair, from the largest absolute `statistic` down.
#'   It has `variable1`, `variable2`, the residual `correlation` without shrinkage, the
#'   `statistic`, its two-sided `p.value`, and the `q.value`, which is the least `fdr` that
#'   lists the pair.
#' @seealso `refit = TRUE` in [unalce()], whose \eqn{S} has the pairs that pass at 5% and no others.
#' @examples
#' residual_pairs(unalce(us_stocks$returns))
#'
#' # In pure noise S has non-zeros, and none is real
#' set.seed(1)
#' noise <- unalce(matrix(rnorm(200 * 500), 200))
#' nrow(residual_pairs(noise))
#' @export
residual_pairs <- function(fit, fdr = 0.05, ..., covmat = NULL, control = NULL) {
  check_dots(...)
  control <- method_control(fit, control)
  if (!is_number(fdr) || fdr <= 0 || fdr > 1) {
    bad_argument("fdr", "a number above 0 and at most 1", fdr)
  }
  tests <- fit$tests
  if (!is.null(covmat) || !isTRUE(fdr <= tests$fdr)) {
    tests <- test_pairs(fit, pair_evidence(fit, covmat, control), control, fdr)
  }
  pairs <- tests$significant[tests$significant$q.value <= fdr, ]
  census <- tests$census %||% c(sum(pairs$q.value <= default_fdr), 0)
  doubts <- doubts_about_pairs(census, fit$p)
  Map(warn, names(doubts), doubts)
  if (nrow(pairs) > 0) warn_nearly_singular(fit)
  named_pairs(fit, pairs[order(-abs(pairs$statistic)), ])
}

# Tuned. This share of all pairs is many, unless that is fewer than a band of width two has.
many_pairs <- 0.1

# What to tell the user, by the kind of warning. The `census` counts the pairs that stand out, and
# those that are untestable.
doubts_about_pairs <- function(census, p) {
  share <- census / choose(p, 2)
  many <- share > many_pairs & census > 2 * p
  c(
    not_sparse = if (many[1]) {
      paste0(
        "The residual is not sparse at this rank: ", percent(share[1]), " of all pairs stand out ",
        "from the noise.\nTry a larger `rank`, or `predictive = TRUE` if the aim is the covariance."
      )
    },
    untestable = if (many[2]) {
      paste0(
        percent(share[2]), " of all pairs cannot be tested, as they share too few rows or the ",
        "factors could stand in for them.\n`residual_pairs(fit, 1)` gives those `NA`."
      )
    }
  )
}

# Tuned. Below this median uniqueness, the factors of spectra and curves are so many and so smooth
# that real pairs which are missed reach their neighbours.
singular_uniqueness <- 1e-5

warn_nearly_singular <- function(fit) {
  if (stats::median(uniquenesses(fit)) < singular_uniqueness) {
    warn(
      "false_rate", "The data is nearly singular, and the test may not hold its rate: on smooth ",
      "curves a third of its pairs can be false.\nRely only on the strongest."
    )
  }
}

# The rate at which summaries and pictures call a pair significant.
default_fdr <- 0.05

# What a fit from `covmat` keeps: enough for any usual rate, and never a dense matrix.
kept_fdr <- 0.2
kept_pairs_per_variable <- 20

# Numerical. The correlations that a fit leaves of its own matrix are known to within this.
same_matrix_tolerance <- 1e-5

# The data of `fit`, or else `covmat`, as the core takes it.
pair_evidence <- function(fit, covmat, control) {
  refuse_lost_data(fit)
  if (has_data(fit)) {
    if (!is.null(covmat)) abort("argument", "This fit holds its data.\nLeave out `covmat`.")
    return(fitted_input(fit))
  }
  if (!has_sample_size(fit)) {
    abort("needs_n_obs", "Testing the pairs needs the number of observations.\nFit with `n.obs`.")
  }
  if (is.null(covmat)) {
    abort(
      "needs_data", "This fit was made from `covmat`, and keeps ",
      if (is.null(fit$tests)) "no tests" else paste("its tests up to `fdr` =", fit$tests$fdr),
      ".\nPass that matrix as `covmat`."
    )
  }
  input <- covmat_input(covmat, fit$n, control)
  if (input$p != fit$p || !identical(input$names, fit$variables)) {
    abort("covmat", "`covmat` has other variables than the fit.\nGive the matrix that was fitted.")
  }
  if (any(abs(unexplained(fit, input, control) - fit$rmsr) > same_matrix_tolerance)) {
    warn("covmat", "`covmat` has other values than were fitted.\nGive the matrix that was fitted.")
  }
  input
}

# A fit has one test, which starts from its own model, or for a refit from the fit before it. This
# gives the tests of the `nonzeros` of S in its order, with an `fdr` those of all `significant`
# pairs, and if every pair was measured their `census`.
test_pairs <- function(fit, evidence, control, fdr = NULL) {
  model <- fit$tests$model %||% latent_model(fit)
  tests <- as_tests(call_core(core_pairs, evidence, model, list(fdr = fdr), control = control))
  if (!is.null(fit$tests$model)) tests[c("model", "nonzeros")] <- fit$tests[c("model", "nonzeros")]
  tests
}

# As before include_covariates(), and without the weak factors that are there for prediction.
latent_model <- function(fit) {
  model <- fit$model
  observed <- length(fit[["observed"]])
  latent <- observed + seq_len(min(fit$base_rank, fit$rank - observed))
  share <- fit[["design"]]$share %||% 1
  model$loadings <- model$loadings[, latent, drop = FALSE] / sqrt(share)
  model$values <- model$values / share
  model
}

as_tests <- function(found) {
  as_frame <- function(columns) {
    columns$correlation[is.nan(columns$correlation)] <- NA
    list2DF(stats::setNames(columns, chartr("_", ".", names(columns))))
  }
  tables <- Filter(Negate(is.null), found[c("nonzeros", "significant")])
  c(lapply(tables, as_frame), found["census"])
}

# A refit keeps the test that chose its pairs.
refit_tests <- function(discoveries) {
  if (!is.null(discoveries)) {
    tests <- as_tests(discoveries)
    nonzeros <- tests$significant[c("p.value", "q.value")]
    c(tests, list(fdr = default_fdr, nonzeros = nonzeros, model = discoveries$model))
  }
}

# The tests that a fit from `covmat` keeps, complete up to their `fdr`. NULL without `n.obs`.
kept_tests <- function(fit, input, control) {
  if (!has_sample_size(fit)) {
    return(NULL)
  }
  tests <- within_memory(test_pairs(fit, input, control, kept_fdr))
  if (is.null(tests)) {
    return(NULL)
  }
  q_values <- sort(tests$significant$q.value)
  first_lost <- q_values[kept_pairs_per_variable * fit$p + 1]
  fdr <- if (is.na(first_lost)) kept_fdr else max(0, q_values[q_values < first_lost])
  tests$significant <- tests$significant[tests$significant$q.value <= fdr, ]
  tests$nonzeros <- tests$nonzeros[c("p.value", "q.value")]
  c(tests, fdr = fdr)
}

within_memory <- function(code) {
  tryCatch(code, unalce_error_memory = function(error) NULL)
}

# The tests of the non-zeros of S, or NULL if they cannot be made.
nonzero_tests <- function(fit) {
  if (!has_data(fit) || !is.null(fit$tests) || count_pairs(fit) == 0) {
    return(fit$tests)
  }
  control <- method_control(fit)
  within_memory(test_pairs(fit, pair_evidence(fit, NULL, control), control))
}

# The non-zero entries of S above the diagonal, the strongest correlation first. Their `p.value`
# and `q.value` are NA without `tests`.
nonzero_pairs <- function(fit, tests = nonzero_tests(fit)) {
  row <- fit$model$rows + 1L
  column <- rep(seq_len(fit$p), diff(fit$model$starts))
  sd <- sqrt(pmax(residual_variances(fit), least_uniqueness * abs(total_variances(fit))))
  covariance <- fit$model$values
  pairs <- data.frame(row, column, covariance, correlation = covariance / sd[row] / sd[column])
  pairs <- pairs[row != column, ]
  for (name in c("p.value", "q.value")) {
    pairs[[name]] <- tests$nonzeros[[name]] %||% rep(NA_real_, nrow(pairs))
  }
  pairs[order(-abs(pairs$correlation)), ]
}

# `pairs` with the names of the variables in place of their `row` and `column`.
named_pairs <- function(fit, pairs) {
  data.frame(
    variable1 = as.character(column_labels(fit$variables, pairs$row)),
    variable2 = as.character(column_labels(fit$variables, pairs$column)),
    pairs[setdiff(names(pairs), c("row", "column"))], row.names = NULL
  )
}

# How many of the non-zeros of S are significant, or why that is not known.
describe_significance <- function(fit, pairs, census) {
  if (nrow(pairs) == 0) {
    return("S is diagonal. residual_pairs() tests all pairs.")
  }
  if (anyNA(pairs$q.value)) {
    return(paste0("The non-zeros of S were not tested: that needs ", if (has_data(fit)) {
      "a larger `max_memory`."
    } else if (!is_from_covmat(fit)) {
      "the data."
    } else if (!has_sample_size(fit)) {
      "`n.obs`."
    } else {
      "residual_pairs(fit, covmat = )."
    }))
  }
  describe_count(fit, nrow(pairs), sum(pairs$q.value <= default_fdr), census)
}

# Without a `census`, only the non-zeros were tested.
describe_count <- function(fit, nonzeros, count, census) {
  whole <- !is.null(census)
  found <- paste0(
    "Of ", count_of(nonzeros, "non-zero covariance"), " in S, ", if (!whole) "at least ",
    if (count == 0 && whole) "none" else format(count, big.mark = ","),
    if (count > 1) " are" else " is", " significant at a false discovery rate of ",
    percent(default_fdr), if (is_from_covmat(fit)) ", if the rows were independent and Gaussian",
    if (!whole) ". That is a lower bound, as the other pairs were not looked at",
    ". residual_pairs() tests all pairs."
  )
  paste(c(found, if (whole) sub("\n.*", "", doubts_about_pairs(census, fit$p))), collapse = " ")
}
