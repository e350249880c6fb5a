#' Confidence intervals for the loadings
#'
#' Resamples the rows, refits at the same rank and thresholds from the fit itself, and
#' rotates each replicate towards it. An interval is the loading plus and minus a quantile
#' of Student's t times the root mean square of the replicates' departures.
#'
#' The intervals are for the true loadings rotated towards the fit. They take the rank,
#' any rotation, and the volatilities of a [risk_model()] as known. If the rows are
#' autocorrelated they are drawn in circular blocks. Variables with short histories get `NA`.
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
#' @inheritParams cov_total
#' @return A matrix of lower and upper limits in the units of the data, with a row for each
#'   loading in the order of `c(coef(object))`.
#' @seealso [tidy.factor_fit()], which gives them as a table.
#' @examples
#' fit <- unalce(us_stocks$returns)
#' confint(fit, "CVX", replicates = 50)
#' @importFrom stats confint
#' @export
confint.factor_fit <- function(object, parm, level = 0.95, ..., replicates = 200, seed = 1,
                               control = NULL) {
  check_dots(...)
  control <- method_control(object, control)
  if (!is_number(level) || level <= 0 || level >= 1) {
    bad_argument("level", "a number between 0 and 1", level)
  }
  if (is.null(object$data)) {
    abort(
      "needs_data", "Intervals resample the rows, and this fit was made from `covmat`.\nFit `x`."
    )
  }
  loadings <- stats::coef(object)
  variables <- column_labels(object$variables, c(row(loadings)))
  factors <- colnames(loadings)[col(loadings)]
  names <- paste(variables, factors, sep = ":")
  wanted <- if (missing(parm)) seq_along(names) else check_parm(parm, names, variables, factors)

  tails <- c(1 - level, 1 + level) / 2
  spread <- standard_errors(object, check_count(replicates, 2), seed, control)
  limits <- c(loadings) + outer(c(spread$errors), stats::qt(tails, spread$freedom))
  columns <- paste(format(100 * tails, trim = TRUE, digits = 3), "%")
  with_names(limits, names, columns)[wanted, , drop = FALSE]
}

check_parm <- function(parm, names, variables, factors) {
  if (is.numeric(parm) && all(parm %in% seq_along(names))) {
    return(parm)
  }
  found <- lapply(parm, function(name) which(names == name | variables == name | factors == name))
  if (!is.character(parm) || any(lengths(found) == 0)) {
    bad_argument("parm", "positions of loadings, or names of variables or factors", parm)
  }
  unlist(found)
}

# The `errors` of the loadings, and the degrees of `freedom` to which they are known.
standard_errors <- function(fit, replicates, seed, control) {
  errors <- array(NA_real_, dim(fit$model$loadings))
  if (fit$rank == 0) {
    return(list(errors = errors, freedom = Inf))
  }
  kept <- !seq_len(fit$p) %in% fit$missing$short
  estimated <- seq_len(fit$rank - has_allowance(fit))
  input <- fitted_input(fit)
  blocks <- plan_blocks(fit, input$x, control)
  task <- list(
    input = input, loadings = fit$model$loadings[kept, estimated, drop = FALSE],
    method = refit_method(fit),
    turn = (fit$rotation$matrix %||% diag(fit$rank))[estimated, , drop = FALSE], block = blocks$size,
    control = `[[<-`(control, "progress", FALSE)
  )
  # Batches of a fixed size, so that the seeds do not depend on the plan.
  batches <- lengths(
    split(seq_len(replicates), (seq_len(replicates) - 1) %/% 20), use.names = FALSE
  )
  parts <- run_jobs(batches, squared_departures, seed, list(), task)
  count <- sum(vapply(parts, `[[`, 0, "count"))
  if (count < replicates) {
    warn(
      "bootstrap", replicates - count, " of ", replicates, " replicates were left out, because ",
      "they drew a variable on fewer than two rows.\nDrop the variables with most gaps."
    )
  }
  errors[kept, ] <- sqrt(Reduce(`+`, lapply(parts, `[[`, "squares")) / count / blocks$seen)
  list(errors = errors, freedom = 1 / (1 / count + blocks$size / (1.5 * fit$n)))
}

refit_method <- function(fit) {
  if (inherits(fit, "poet")) {
    return(list(kind = "components"))
  }
  c(
    list(
      kind = if (isTRUE(fit$predictive)) "predictive" else "unalce",
      rank = fit$base_rank %||% fit$rank, fixed_rank = fit$chosen_by == "rank"
    ),
    unclass(fit)[c("psi", "rho", "unshrink", "refit")], as.list(fit$half_lives)
  )
}

# The block `size` that is best for the mean of an AR(1) series with the data's autocorrelation,
# and the share of a covariance's sampling variance that is `seen` within such blocks.
plan_blocks <- function(fit, x, control) {
  own <- mean(call_core(core_survey, x, control = control)$persistence)
  phi <- min(0.95, max(abs(c(own, fit[["count"]]$persistence))))
  n <- nrow(x)
  if (phi < 0.1 + 1 / sqrt(n)) {
    return(list(size = 1, seen = 1))
  }
  size <- ceiling(min(n / 4, (6 * n * (phi / (1 - phi^2))^2)^(1 / 3)))
  list(size = size, seen = max(0.5, 1 - size / n - 2 * phi^2 / (1 - phi^4) / size))
}

# The sums over `size` replicates, and the `count` of those that could be fitted.
squared_departures <- function(size, functions, task) {
  n <- nrow(task$input$x)
  counts <- replicate(size, as.double(tabulate(resample_rows(n, task$block), n)))
  found <- call_core(
    core_bootstrap, task$input, task$loadings, task$method, counts, control = task$control
  )
  squares <- lapply(found, function(loadings) ((loadings - task$loadings) %*% task$turn)^2)
  list(squares = Reduce(`+`, squares, 0), count = length(found))
}
