#' The paper's simulation study
#'
#' Each replicate draws a new model and data with [simulate_factor_model()], fits
#' every estimator, and takes its [factor_losses()].
#'
#' Replicates run on the current `future::plan()` if future.apply is installed,
#' with the same numbers under every plan, and report to progressr if that is.
#'
#' @param settings The numbers of the paper's settings, or a list of settings.
#' @param replicates The number of replicates of each.
#' @param ... Must be empty for `simulation_study()`; graphical arguments for `plot()`.
#' @param estimators A named list of functions of the data and the true rank, each
#'   returning a [factor_fit]. By default [unalce()], which ignores that rank, and
#'   [poet()], which is given it.
#' @param methods The kinds of scores, as in [factor_scores()].
#' @param seed If given, the study uses it and leaves R's random state alone.
#' @param x,object A study.
#' @param method The one kind of scores to plot.
#' @return A data frame of class `simulation_study`, with a row for each `setting`,
#'   `replicate`, `estimator` and `method`. It holds the `true_rank`, the `rank`
#'   found, the four losses, and any `error` or `warning`. `summary()` gives the
#'   `mean`, `sd`, `median` and unscaled `mad` of each loss, and `plot()` box plots
#'   on a log scale.
#' @inherit unalce references
#' @examples
#' study <- simulation_study(3, replicates = 3, seed = 1)
#' summary(study)
#' @export
simulation_study <- function(settings = 1:4, replicates = 100, ..., estimators = NULL,
                             methods = c("bartlett", "thompson"), seed = NULL) {
  check_dots(...)
  settings <- check_settings(settings)
  estimators <- estimators %||% list(UNALCE = study_unalce, POET = poet)
  check_estimators(estimators)
  if (length(methods) == 0) {
    bad_argument("methods", "at least one kind of scores", methods)
  }
  methods <- unique(vapply(methods, check_method, "", USE.NAMES = FALSE))
  grid <- expand.grid(
    replicate = seq_len(check_count(replicates, 1)), setting = seq_along(settings)
  )
  jobs <- Map(list, setting = grid$setting, replicate = grid$replicate)
  seeds <- draw_seeds(length(jobs), seed)
  study <- do.call(rbind, run_jobs(jobs, run_replicate, seeds, estimators, settings, methods))
  if (!all(is.na(study$error))) {
    warn(
      "study", "Some fits failed; see the `error` column. The first:\n",
      stats::na.omit(study$error)[1]
    )
  }
  structure(study, class = c("simulation_study", "data.frame"))
}

study_unalce <- function(x, rank) {
  unalce(x)
}

check_settings <- function(settings) {
  if (is.list(settings) && "p" %in% names(settings)) {
    settings <- list(settings)
  }
  if (length(settings) == 0) {
    bad_argument("settings", "at least one setting", settings)
  }
  labels <- names(settings) %||% if (is.list(settings)) seq_along(settings) else settings
  stats::setNames(lapply(settings, check_setting), labels)
}

loss_names <- c("Loss_B", "Loss_f", "Loss_Bf", "PrErr")

run_replicate <- function(job, estimators, settings, methods) {
  truth <- simulate_factor_model(settings[[job$setting]])
  true_rank <- ncol(truth$loadings)
  measure <- function(estimator) {
    fit <- estimator(truth$x, true_rank)
    list(rank = fit$rank, losses = t(sapply(methods, factor_losses, fit = fit, truth = truth)))
  }
  rows <- lapply(names(estimators), function(name) {
    trial <- attempt(measure(estimators[[name]]))
    data.frame(
      setting = utils::type.convert(names(settings), as.is = TRUE)[job$setting],
      replicate = job$replicate, estimator = name, method = methods,
      true_rank = true_rank, rank = trial$value$rank %||% NA_integer_,
      trial$value$losses %||% matrix(NA_real_, 1, 4, dimnames = list(NULL, loss_names)),
      trial[c("error", "warning")], row.names = NULL
    )
  })
  do.call(rbind, rows)
}

#' @rdname simulation_study
#' @export
summary.simulation_study <- function(object, ...) {
  keys <- c("setting", "method", "estimator")
  in_order <- lapply(object[rev(keys)], function(key) factor(key, unique(key)))
  describe <- function(part) {
    each <- function(statistic, ...) vapply(part[loss_names], statistic, 0, na.rm = TRUE, ...)
    data.frame(
      as.list(part[1, keys]), loss = loss_names, mean = each(mean), sd = each(stats::sd),
      median = each(stats::median), mad = each(stats::mad, constant = 1),
      rank_found = mean((part$rank == part$true_rank) %in% TRUE), row.names = NULL
    )
  }
  do.call(rbind, unname(lapply(split(as.data.frame(object), in_order, drop = TRUE), describe)))
}
