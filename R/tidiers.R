#' Tidy tables of a fit
#'
#' Methods for the generics of broom, with its column names for [factanal()].
#'
#' @param x A [factor_fit].
#' @param data A table with a row for each row of the fit's data, to add the scores to. If it
#'   has the fit's variables, its own rows are scored. By default the data of the fit.
#' @param newdata New rows to score, as in [factor_scores()].
#' @param method,covariates,rescale The kind of scores, the covariates of new rows, and whether to
#'   rescale those, as in [factor_scores()].
#' @param matrix `"residual"` lists the non-zero residual covariances in place of the loadings,
#'   and `"effects"` the coefficients of the covariates.
#' @param conf.int,conf.level Whether to give [confint.factor_fit()]'s intervals, and their level.
#' @param standardize Whether to give the standardised loadings, and intervals for those.
#' @param ... With `conf.int = TRUE`, its `replicates` and `seed`. As in broom, any other
#'   is ignored.
#' @return A data frame.
#' * `tidy()`: for each `variable`, the residual share of its variance
#'   (`uniqueness`) and its loadings `fl1`, `fl2`, ... With
#'   `conf.int = TRUE`, a row for each `variable` and `factor`, with its `estimate`,
#'   `conf.low` and `conf.high`. For the residual, a row for each non-zero of \eqn{S},
#'   the strongest first, with the `p.value` and `q.value` of [residual_pairs()]. Above 500
#'   variables the other pairs are not looked at, so these q-values are upper bounds.
#' * `glance()`: one row, where `total.variance` is the latent variance share. `df` is the
#'   number of parameters, as for [logLik.factor_fit()]. In broom's table for [factanal()] it is
#'   the degrees of freedom of a test, which fall as factors are added; this one rises. A refit
#'   has its [fit_indices()] too, with the test's as `df.residual`.
#' * `augment()`: the data with the scores `.fs1`, `.fs2`, ..., after its time index
#'   or row names as `.rownames`.
#' @examplesIf requireNamespace("generics", quietly = TRUE)
#' fit <- unalce(us_stocks$returns)
#' head(generics::tidy(fit))
#' generics::glance(fit)
#' @exportS3Method generics::tidy
tidy.factor_fit <- function(x, ..., # nolint: object_name_linter.
                            matrix = c("loadings", "residual", "effects"),
                            conf.int = FALSE, conf.level = 0.95, # nolint: object_name_linter.
                            standardize = FALSE) {
  check_fit(x)
  matrix <- check_choice(matrix, c("loadings", "residual", "effects"))
  if (check_flag(conf.int)) {
    if (matrix != "loadings") {
      abort("argument", "Only the loadings have intervals.\nLeave out `conf.int` or `matrix`.")
    }
    used <- list(...)[intersect(...names(), c("replicates", "seed", "control"))]
    limits <- do.call(confint, c(list(x, level = conf.level, standardize = standardize), used))
    return(data.frame(
      variable = rep(column_labels(x$variables, seq_len(x$p)), x$rank),
      factor = rep(factor_names(x), each = x$p),
      estimate = c(stats::coef(x, standardize)),
      conf.low = limits[, 1], conf.high = limits[, 2], row.names = NULL
    ))
  }
  if (matrix != "loadings") {
    return(if (matrix == "residual") named_pairs(x, nonzero_pairs(x)) else tidy_effects(x))
  }
  data.frame(
    variable = column_labels(x$variables, seq_len(x$p)),
    uniqueness = uniquenesses(x),
    numbered(stats::coef(x, standardize), "fl")
  )
}

tidy_effects <- function(fit) {
  effects <- fit[["effects"]] %||% abort(
    "argument", "This fit has no effects.\nFit with `covariates`."
  )
  data.frame(
    variable = column_labels(fit$variables, c(col(effects))), term = rownames(effects),
    estimate = c(effects)
  )
}

#' @rdname tidy.factor_fit
#' @exportS3Method generics::glance
glance.factor_fit <- function(x, ...) { # nolint: object_name_linter.
  shares <- paper_shares(x)
  row <- data.frame(
    n.factors = x$rank, total.variance = shares$latent_variance,
    shares[c("residual_covariance", "nonzero")],
    unclass(x)[c("distance", "psi", "rho", "constant", "gap")],
    df = count_parameters(x), n = x$n, p = x$p, method = tolower(method_name(x)),
    converged = x$converged, nobs = x$n
  )
  indices <- ready_indices(x)
  if (is.null(indices)) {
    return(row)
  }
  warn_of_doubts(x, indices)
  cbind(row, stats::setNames(indices, sub("^df", "df.residual", names(indices))))
}

#' @rdname tidy.factor_fit
#' @exportS3Method generics::augment
augment.factor_fit <- function(x, data = NULL, newdata = NULL, # nolint: object_name_linter.
                               method = c("bartlett", "thompson", "ols"), ..., covariates = NULL,
                               rescale = NULL) {
  if (is.null(newdata) && !is.null(data) && !has_variables(data, x)) {
    return(beside_scores(data, x, method))
  }
  table <- newdata %||% data
  covariates <- covariates %||% table_covariates(x, table, newdata)
  scored <- reported_scores(x, table, method, NULL, covariates, rescale = rescale)
  scores <- numbered(rotated_scores(x, scored), ".fs")
  if (!is.data.frame(table) || nrow(table) != nrow(scores)) {
    observations <- scored$data
    values <- as_dense(observations$values, method_control(x))
    table <- as.data.frame(with_names(values, NULL, x$variables))
    if (!is.null(observations$index)) {
      table <- data.frame(.rownames = observations$index, table, check.names = FALSE)
    }
  }
  table[colnames(scores)] <- as.data.frame(scores)
  table
}

# New rows often have their covariates beside the variables, and other tables have the fit's rows.
table_covariates <- function(fit, table, newdata) {
  if (is_adjusted(fit)) {
    beside <- all(fit$design$variables %in% colnames(table))
    if (beside) {
      table
    } else if (is.null(newdata)) {
      fit$arguments[["data"]] %||% fit$arguments$covariates
    }
  }
}

has_variables <- function(table, fit) {
  if (!is.null(fit$variables) && !is.null(colnames(table))) {
    long <- is.data.frame(table) && any(
      vapply(table, function(cells) all(fit$variables %in% cells), TRUE)
    )
    return(long || all(fit$variables %in% colnames(table)))
  }
  count <- if (is.data.frame(table)) sum(vapply(table, is_numeric_column, TRUE)) else NCOL(table)
  count == fit$p
}

# `table`, which has a row for each of the fit's rows or for each that it used, with their scores.
beside_scores <- function(table, fit, method) {
  scores <- numbered(factor_scores(fit, method = method), ".fs")
  if (NROW(table) != nrow(scores) && NROW(table) == length(fit$rows)) {
    scores <- scores[sort(fit$rows), , drop = FALSE]
  }
  if (NROW(table) != nrow(scores)) {
    abort(
      "argument", "`data` has ", count_of(NROW(table), "row"), ", and the fit's data has ",
      nrow(scores), ".\nGive a row for each, or give rows with the fit's variables as `newdata`."
    )
  }
  if (!is.data.frame(table)) table <- as.data.frame(table)
  table[colnames(scores)] <- as.data.frame(scores)
  table
}

numbered <- function(matrix, prefix) {
  with_names(matrix, NULL, sprintf("%s%d", prefix, seq_len(ncol(matrix))))
}
