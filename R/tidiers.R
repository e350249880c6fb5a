#' Tidy tables of a fit
#'
#' Methods for the generics of broom, with its column names for [factanal()].
#'
#' @param x A [factor_fit].
#' @param data The table to add the scores to; by default the data of the fit.
#' @param newdata New rows to score, as in [factor_scores()].
#' @param method The kind of scores, as in [factor_scores()].
#' @param ... Must be empty.
#' @return A data frame.
#' * `tidy()`: for each `variable`, the residual share of its variance
#'   (`uniqueness`) and its loadings `fl1`, `fl2`, ... in the units of the data.
#' * `glance()`: one row, where `total.variance` is the latent variance share.
#' * `augment()`: the data with the scores `.fs1`, `.fs2`, ..., after its time index
#'   or row names as `.rownames`.
#' @examplesIf requireNamespace("generics", quietly = TRUE)
#' fit <- unalce(us_stocks$returns)
#' head(generics::tidy(fit))
#' generics::glance(fit)
#' @exportS3Method generics::tidy
tidy.factor_fit <- function(x, ...) { # nolint: object_name_linter.
  check_dots(...)
  data.frame(
    variable = column_labels(x$variables, seq_len(x$p)),
    uniqueness = residual_variances(x) / total_variances(x),
    numbered(stats::coef(x), "fl")
  )
}

#' @rdname tidy.factor_fit
#' @exportS3Method generics::glance
glance.factor_fit <- function(x, ...) { # nolint: object_name_linter.
  check_dots(...)
  summary <- summary(x)
  data.frame(
    n.factors = x$rank, total.variance = summary$latent_variance,
    summary[c("residual_covariance", "nonzero", "distance")],
    unclass(x)[c("psi", "rho", "constant", "gap")],
    df = count_parameters(x), n = x$n, p = x$p, method = tolower(method_name(x)),
    converged = x$converged, nobs = x$n
  )
}

#' @rdname tidy.factor_fit
#' @exportS3Method generics::augment
augment.factor_fit <- function(x, data = NULL, newdata = NULL, # nolint: object_name_linter.
                               method = c("bartlett", "thompson", "ols"), ...) {
  check_dots(...)
  table <- newdata %||% data
  scored <- score_rows(x, table, method, NULL)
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

numbered <- function(matrix, prefix) {
  with_names(matrix, NULL, sprintf("%s%d", prefix, seq_len(ncol(matrix))))
}
