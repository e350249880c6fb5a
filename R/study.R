#' A simulation study
#'
#' Each replicate draws a new model and data, fits every estimator, and takes its
#' [factor_losses()] and [covariance_losses()]. By default it is the paper's study.
#'
#' Replicates run on the current `future::plan()` if future.apply is installed,
#' with the same numbers under every plan, and report to progressr if that is.
#'
#' @param settings The numbers of the paper's settings, or a list of settings. A setting may be a
#'   function of no arguments that returns what [simulate_factor_model()] does; without
#'   `factors`, the paper's losses are `NA`.
#' @param replicates The number of replicates of each.
#' @param ... Must be empty for `simulation_study()`; graphical arguments for `plot()`.
#' @param estimators A named list of functions of the data and the true rank, each
#'   returning a [factor_fit] or a covariance matrix. A function of one argument, [unalce()] and
#'   [cov()] get the data alone. By default [unalce()] and [poet()].
#' @param methods The kinds of scores, as in [factor_scores()].
#' @param seed If given, the study uses it and leaves R's random state alone.
#' @param x,object A study.
#' @param method,losses The one kind of scores to plot, and which losses. By default the paper's
#'   four if all estimators have them.
#' @return A data frame of class `simulation_study`, with a row for each `setting`,
#'   `replicate`, `estimator` and `method`. It holds the `true_rank`, the `rank`
#'   found, the losses, and any `error` or `warning`. It prints their medians; `as.data.frame()`
#'   gives the rows. `summary()` gives the `mean`, `sd`, `median` and unscaled `mad` of each loss,
#'   and `plot()` box plots on a log scale.
#' @inherit unalce references
#' @examples
#' chain <- function(n = 200, p = 40) {
#'   loadings <- matrix(rnorm(p * 2), p)
#'   residual <- toeplitz(c(1, 0.4, rep(0, p - 2)))
#'   x <- matrix(rnorm(n * p), n) %*% chol(tcrossprod(loadings) + residual)
#'   list(x = x, loadings = loadings, residual = residual)
#' }
#' estimators <- list(refit = function(x) unalce(x, refit = TRUE), POET = poet, sample = cov)
#' simulation_study(list(chain = chain), 10, estimators = estimators, seed = 1)
#' @export
simulation_study <- function(settings = 1:4, replicates = 100, ..., estimators = NULL,
                             methods = c("bartlett", "thompson"), seed = NULL) {
  check_dots(...)
  settings <- check_settings(settings)
  estimators <- estimators %||% list(UNALCE = unalce, POET = poet)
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

check_settings <- function(settings) {
  is_one <- is.function(settings) || (is.list(settings) && "p" %in% names(settings))
  if (is_one) settings <- list(settings)
  if (length(settings) == 0) {
    bad_argument("settings", "at least one setting", settings)
  }
  labels <- names(settings) %||% if (is.list(settings)) seq_along(settings) else settings
  check <- function(setting) if (is.function(setting)) setting else check_setting(setting)
  stats::setNames(lapply(settings, check), ifelse(labels == "", seq_along(labels), labels))
}

loss_names <- c("Loss_B", "Loss_f", "Loss_Bf", "PrErr")

run_replicate <- function(job, estimators, settings, methods) {
  truth <- draw_truth(settings[[job$setting]])
  true_rank <- ncol(truth$loadings)
  measure <- function(estimator) {
    fit <- study_fit(estimator, truth$x, true_rank)
    scored <- is_fit(fit) && has_data(fit) && !is.null(truth[["factors"]])
    list(
      rank = if (is_fit(fit)) fit$rank, covariance = t(covariance_losses(fit, truth)),
      factors = if (scored) t(sapply(methods, factor_losses, fit = fit, truth = truth))
    )
  }
  blank <- function(names) matrix(NA_real_, 1, length(names), dimnames = list(NULL, names))
  rows <- lapply(names(estimators), function(name) {
    trial <- attempt(measure(estimators[[name]]))
    data.frame(
      setting = utils::type.convert(names(settings), as.is = TRUE)[job$setting],
      replicate = job$replicate, estimator = name, method = methods,
      true_rank = true_rank, rank = trial$value$rank %||% NA_integer_,
      trial$value$factors %||% blank(loss_names), trial[c("error", "warning")],
      trial$value$covariance %||% blank(covariance_loss_names), row.names = NULL
    )
  })
  do.call(rbind, rows)
}

draw_truth <- function(setting) {
  if (!is.function(setting)) {
    return(simulate_factor_model(setting))
  }
  truth <- setting()
  if (!is.list(truth) || !all(c("x", "loadings", "residual") %in% names(truth))) {
    abort(
      "argument",
      "A function in `settings` must return a list with `x`, `loadings` and `residual`.",
      "\nSee what `simulate_factor_model()` returns."
    )
  }
  true_parts(truth)
  truth
}

# The second argument of unalce() is a threshold, and that of cov() is more data.
study_fit <- function(estimator, x, rank) {
  arguments <- names(formals(args(estimator)))
  second_is_no_rank <- identical(estimator, alce) || identical(estimator, stats::cov) ||
    identical(arguments[2], "psi")
  takes_one <- length(arguments) == 1 && arguments != "..."
  alone <- second_is_no_rank || takes_one
  fit <- if (alone) estimator(x) else estimator(x, rank)
  if (!alone && is_fit(fit) && identical(fit$arguments[["psi"]], rank)) {
    abort(
      "argument", "An estimator took the true rank as the threshold `psi`.\n",
      "Write it as `function(x, rank) unalce(x, rank = rank)`, or as a function of `x` alone."
    )
  }
  fit
}

#' @rdname simulation_study
#' @export
print.simulation_study <- function(x, ...) {
  keys <- c("setting", "replicate", "estimator", "method", "true_rank", "rank", "error", "warning")
  if (nrow(x) == 0 || !all(c(keys, loss_names) %in% names(x))) {
    return(NextMethod())
  }
  rows <- x[x$method == x$method[1], ]
  table <- summary(rows)
  first <- table$loss == table$loss[1]
  medians <- matrix(
    table$median, sum(first), byrow = TRUE, dimnames = list(NULL, unique(table$loss))
  )
  cat(
    "Simulation study of ", count_of(length(unique(x$replicate)), "replicate"), ": median losses",
    if (any(loss_names %in% table$loss)) paste0(", with method = \"", x$method[1], "\""), "\n",
    sep = ""
  )
  shown <- cbind(table[first, c("setting", "estimator", "rank_found")], signif(medians, 3))
  print(shown, row.names = FALSE)
  troubles <- colSums(!is.na(as.data.frame(rows)[c("error", "warning")]))
  if (any(troubles > 0)) {
    cat(
      troubles[1], "of", nrow(rows), "fits failed and", troubles[2],
      "warned; see as.data.frame().\n"
    )
  }
  invisible(x)
}

#' @rdname simulation_study
#' @export
summary.simulation_study <- function(object, ...) {
  keys <- c("setting", "method", "estimator")
  in_order <- lapply(object[rev(keys)], function(key) factor(key, unique(key)))
  losses <- study_losses(object)
  describe <- function(part) {
    each <- function(statistic, ...) vapply(part[losses], statistic, 0, na.rm = TRUE, ...)
    has_rank <- !all(is.na(part$rank) & is.na(part$error))
    data.frame(
      as.list(part[1, keys]), loss = losses, mean = each(mean), sd = each(stats::sd),
      median = each(stats::median), mad = each(stats::mad, constant = 1),
      rank_found = if (has_rank) mean((part$rank == part$true_rank) %in% TRUE) else NA_real_,
      row.names = NULL
    )
  }
  do.call(rbind, unname(lapply(split(as.data.frame(object), in_order, drop = TRUE), describe)))
}

#' @rdname simulation_study
#' @export
plot.simulation_study <- function(x, method = x$method[1], ..., losses = NULL) {
  method <- check_choice(check_method(method), unique(x$method), "method")
  rows <- as.data.frame(x)[x$method == method, ]
  losses <- plotted_losses(rows, losses)
  groups <- lapply(rows[c("estimator", "setting")], function(key) factor(key, unique(key)))
  count <- vapply(groups, nlevels, 0L)
  at <- outer(seq_len(count[1]), (seq_len(count[2]) - 1) * (count[1] + 1), "+")
  settings <- list(...)
  settings[["col"]] <- rep_len(
    settings[["col"]] %||% grDevices::hcl.colors(count[1], "Set 2"), count[1]
  )
  old <- graphics::par("mfrow", "cex", "mar", "oma", "mgp")
  on.exit(graphics::par(old))
  graphics::par(
    mfrow = grDevices::n2mfrow(length(losses)), mar = c(3.2, 4, 2, 1), mgp = c(2, 0.7, 0),
    oma = c(1.5, 0, if (is.null(settings$main)) 0 else 1.5, 0)
  )
  for (loss in losses) {
    # One replicate with the wrong rank would flatten a linear scale.
    draw_with(graphics::boxplot, list(split(rows[[loss]], groups)), list(
      at = at, xaxt = "n", las = 1, outcex = 0.5, xlab = "Setting",
      log = if (all(rows[[loss]] > 0, na.rm = TRUE)) "y" else ""
    ), settings, fixed = list(main = loss))
    graphics::axis(1, colMeans(at), levels(groups$setting), tick = FALSE)
  }
  graphics::title(settings$main, outer = TRUE)
  graphics::legend(
    graphics::grconvertX(0.5, "ndc"), graphics::grconvertY(0, "ndc"), levels(groups$estimator),
    fill = settings[["col"]], horiz = TRUE, xjust = 0.5, yjust = 0, bty = "n", xpd = NA
  )
  invisible(x)
}

plotted_losses <- function(rows, losses) {
  known <- study_losses(rows)
  if (is.null(losses)) {
    lacking <- any(is.na(rows$PrErr) & is.na(rows$error))
    usual <- if (lacking) c("total", "residual", "inverse", "divergence") else loss_names
    return(intersect(usual, known))
  }
  if (length(losses) == 0 || !all(losses %in% known)) {
    bad_argument("losses", paste("among", enumerate(known, 11)), losses)
  }
  losses
}

# The losses that a study has a value of. One saved by an earlier version has only the paper's.
study_losses <- function(study) {
  known <- intersect(c(loss_names, covariance_loss_names), names(study))
  valued <- known[vapply(as.data.frame(study)[known], function(loss) !all(is.na(loss)), TRUE)]
  if (length(valued) > 0) valued else known
}
