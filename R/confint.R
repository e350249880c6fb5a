#' Confidence intervals for the loadings
#'
#' Resamples the rows, and refits at the same rank and thresholds. An interval is the loading
#' plus and minus a quantile of Student's t times the root mean square of the replicates'
#' departures from it.
#'
#' For a rotated fit each replicate is rotated by the same method, so the intervals are for the
#' population's own rotated loadings. Otherwise they are for the true loadings after a Procrustes
#' rotation to the fit's. They take the rank as known, and rows as independent unless neighbours
#' are alike. A variable with a short history gets `NA`. A [risk_model()] is refused: its loadings
#' are a forecast, whose error resampling cannot show.
#'
#' The rows are drawn in circular blocks if they are autocorrelated, or if the size of the factor
#' scores is, as when volatility clusters. Intervals cover less than their level if such dependence
#' outlasts a tenth of the rows, and a little less for `predictive = TRUE`.
#'
#' Replicates run on the current `future::plan()` if future.apply is installed, with the
#' same numbers under every plan, and report to progressr if that is.
#'
#' @param object A [factor_fit] made from data.
#' @param parm The loadings wanted: positions in `c(coef(object))`, row names of the
#'   result, or the names of variables or factors. By default all.
#' @param level The confidence level.
#' @param ... Must be empty.
#' @param replicates The number of bootstrap samples.
#' @param seed Their seed, which leaves R's random state alone. `NULL` draws from that state.
#' @param standardize Whether the intervals are for `coef(object, standardize = TRUE)`.
#' @inheritParams cov_total
#' @return A matrix of lower and upper limits, with a row for each
#'   loading in the order of `c(coef(object))`.
#' @seealso [tidy.factor_fit()], which gives them as a table.
#' @examples
#' fit <- unalce(us_stocks$returns)
#' confint(fit, "CVX", replicates = 50)
#' @importFrom stats confint
#' @export
confint.factor_fit <- function(object, parm, level = 0.95, ..., replicates = 200, seed = 1,
                               control = NULL, standardize = FALSE) {
  check_dots(...)
  control <- method_control(object, control)
  if (!is_number(level) || level <= 0 || level >= 1) {
    bad_argument("level", "a number between 0 and 1", level)
  }
  refuse_intervals(object)
  loadings <- stats::coef(object, standardize)
  variables <- column_labels(object$variables, c(row(loadings)))
  factors <- colnames(loadings)[col(loadings)]
  names <- paste(variables, factors, sep = ":")
  wanted <- if (missing(parm)) seq_along(names) else check_parm(parm, names, variables, factors)

  tails <- c(1 - level, 1 + level) / 2
  spread <- standard_errors(object, check_count(replicates, 2), seed, standardize, control)
  limits <- c(loadings) + outer(c(spread$errors), stats::qt(tails, spread$freedom))
  columns <- paste(format(100 * tails, trim = TRUE, scientific = FALSE, digits = 3), "%")
  with_names(limits, names, columns)[wanted, , drop = FALSE]
}

refuse_intervals <- function(fit) {
  UseMethod("refuse_intervals", with_included_class(fit))
}

#' @export
refuse_intervals.factor_fit <- function(fit) {
  refuse_lost_data(fit)
  if (!has_data(fit)) {
    abort(
      "needs_data", "Intervals resample the rows, and this fit was made from `covmat`.\nFit `x`."
    )
  }
}

#' @export
refuse_intervals.risk_model <- function(fit) {
  abort(
    "forecast", "`object` is a risk model, whose loadings are a forecast and have no intervals.",
    "\nUse `confint(unalce(x))` for the loadings, or `backtest()` to judge the forecast."
  )
}

#' @export
refuse_intervals.included_fit <- function(fit) {
  abort_included("have no intervals")
}

check_parm <- function(parm, names, variables, factors) {
  if (is.numeric(parm) && all(parm %in% seq_along(names))) {
    return(parm)
  }
  labels <- c(names, variables, factors)
  places <- split(rep(seq_along(names), 3), match(labels, labels))
  found <- places[as.character(match(parm, labels))]
  if (!is.character(parm) || any(lengths(found) == 0)) {
    bad_argument("parm", "positions of loadings, or names of variables or factors", parm)
  }
  unlist(lapply(found, unique), use.names = FALSE)
}

# Replicates go to the core in batches of a fixed size, so that the seeds do not depend on the plan.
batch_size <- 20

# The `errors` of the loadings, and the degrees of `freedom` to which they are known.
standard_errors <- function(fit, replicates, seed, standardize, control) {
  errors <- array(NA_real_, dim(fit$model$loadings))
  if (fit$rank == 0) {
    return(list(errors = errors, freedom = Inf))
  }
  task <- bootstrap_task(fit, standardize, `[[<-`(control, "progress", FALSE))
  batches <- diff(unique(c(seq(0, replicates, by = batch_size), replicates)))
  parts <- run_jobs(batches, squared_departures, draw_seeds(length(batches), seed), list(), task)
  count <- sum(vapply(parts, `[[`, 0, "count"))
  if (count < replicates) {
    warn(
      "bootstrap", replicates - count, " of ", replicates, " replicates were left out, because ",
      "they drew a variable on fewer than two rows.\nDrop the variables with most missing values."
    )
  }
  errors[] <- sqrt(Reduce(`+`, lapply(parts, `[[`, "squares")) / count / task$blocks$seen)
  # A prior steadies a short history's loadings, so its replicates do not show their error.
  errors[fit$missing$short, ] <- NA
  # A variance from circular blocks has 1.5 degrees of freedom for each whole block in the sample.
  list(errors = errors, freedom = 1 / (1 / count + task$blocks$size / (1.5 * fit$n)))
}

# All that a worker needs to make replicates.
bootstrap_task <- function(fit, standardize, control) {
  task <- list(
    input = fitted_input(fit), method = refit_method(fit), control = control,
    loadings = fit$model$loadings,
    sds = sqrt(total_variances(fit)), standardize = standardize,
    estimate = stats::coef(fit, standardize), turn = fit$rotation$matrix
  )
  if (is_rotated(fit)) {
    task$plan <- rotation_plan(fit, rotation_recipe(fit))
    if (task$plan$method != "none") task$plan$goal <- NULL
  }
  # A predictive fit does not keep the sample's standard deviations, so only their changes are used.
  task$sample_sds <- draw_replicates(task, matrix(1, nrow(task$input$x)))[[1]]$sds
  task$blocks <- plan_blocks(fit, task$input$x, control)
  task
}

refit_method <- function(fit) {
  if (is_poet(fit)) {
    return(list(kind = "components"))
  }
  c(
    list(
      kind = "unalce", variant = fit_variant(fit), rank = fit$base_rank %||% fit$rank,
      fixed_rank = fit$chosen_by == "rank"
    ),
    unclass(fit)[c("psi", "rho", "unshrink")]
  )
}

draw_replicates <- function(task, counts) {
  call_core(core_bootstrap, task$input, task$loadings, task$method, counts, control = task$control)
}

# The sums over `size` replicates, and the `count` of those that could be fitted.
squared_departures <- function(size, functions, task) {
  n <- nrow(task$input$x)
  weights <- task$input$weights
  counts <- replicate(size, if (has_counts(task$input)) {
    # Poisson counts stand in for a multinomial draw, whose size could pass the largest integer.
    stats::rpois(n, weights) / weights
  } else {
    as.double(tabulate(resample_rows(n, task$blocks$size), n))
  })
  squares <- lapply(draw_replicates(task, counts), function(replicate) {
    (as_reported(replicate, task) - task$estimate)^2
  })
  list(squares = Reduce(`+`, squares, 0), count = length(squares))
}

# The loadings of a replicate, rotated and standardised as the fit's are.
as_reported <- function(replicate, task) {
  sds <- task$sds * replicate$sds / task$sample_sds
  loadings <- replicate$loadings
  if (!is.null(task$plan)) {
    sds[sds == 0] <- task$sds[sds == 0]
    turn <- rotate_loadings(loadings, sds, task$plan, task$control, task$turn)$matrix
    loadings <- loadings %*% turn
  }
  if (task$standardize) loadings / pmax(sds, .Machine$double.xmin) else loadings
}

# Tuned on GARCH factors. Dependence can last for tens of rows, which a sample can show but not
# measure. So blocks have this many times sqrt(n) rows, as long as there are this many of them,
# and are taken to see this share of a covariance's sampling variance.
block_length <- 2.5
fewest_blocks <- 10
block_share <- 0.75

# The block `size`, and the share of that variance that is `seen` within blocks.
plan_blocks <- function(fit, x, control) {
  if (has_counts(fit) || !(is_autocorrelated(fit, x, control) || has_clusters(fit, control))) {
    return(list(size = 1, seen = 1))
  }
  size <- ceiling(min(nrow(x) / fewest_blocks, block_length * sqrt(nrow(x))))
  list(size = size, seen = block_share)
}

# Derived. Autocorrelation below this, beyond its standard error, widens an interval by under 1%.
negligible_autocorrelation <- 0.1

is_autocorrelated <- function(fit, x, control) {
  # Covariates make the rows drift, and the residuals of a batch alternate.
  if (is_adjusted(fit)) {
    x <- stats::na.omit(factor_scores(fit, method = "ols")[fit$rows %||% TRUE, , drop = FALSE])
  }
  own <- mean(call_core(core_survey, x, control = control)$persistence)
  if (is_adjusted(fit)) own <- max(own, 0, na.rm = TRUE)
  max(abs(c(own, fit[["count"]]$persistence))) >= negligible_autocorrelation + 1 / sqrt(nrow(x))
}

# Missing clusters costs far more coverage than long blocks cost width, so the test is lenient.
cluster_level <- 0.1

# Whether the sizes of a leading factor's scores are autocorrelated, by a one-sided test on their
# autocorrelations with linearly falling weights.
has_clusters <- function(fit, control) {
  scored <- score_rows(fit, NULL, "ols", control)
  scores <- replace(scored$scores, scored$undetermined > 0, NA)
  scores <- stats::na.omit(scores[fit$rows %||% TRUE, seq_len(min(fit$rank, 3)), drop = FALSE])
  n <- nrow(scores)
  weights <- rev(seq_len(floor(min(sqrt(n), n / 4))))
  statistic <- function(series) {
    found <- stats::acf(abs(series), length(weights), plot = FALSE)$acf[-1]
    sum(weights * (found + 1 / n)) * sqrt(n / sum(weights^2))
  }
  n >= 2 * fewest_blocks &&
    any(apply(scores, 2, statistic) > stats::qnorm(1 - cluster_level / ncol(scores)), na.rm = TRUE)
}
