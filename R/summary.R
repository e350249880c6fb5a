#' Print and summarise a fit
#'
#' `summary()` adds the statistics of the paper, how clear the rank is, the variables
#' that load most on each factor, and what the factors leave. For a scaled fit, shares
#' and printed loadings are on the scale of correlations, so no variable's units matter.
#'
#' @param x,object A [factor_fit], its summary, or its loadings.
#' @param digits The number of significant digits.
#' @param rows The most rows of loadings to print.
#' @param cutoff Loadings smaller than this, as printed, are left blank.
#' @param sort Whether to group the variables by the factor on which each loads most.
#' @param ... Must be empty for `summary()`; ignored by `print()`.
#' @return `summary()` returns a list with
#' \describe{
#'   \item{`rank`}{the number of factors;}
#'   \item{`latent_variance`}{\eqn{\mathrm{tr}(L) / \mathrm{tr}(L + S)}{tr(L) / tr(L + S)};}
#'   \item{`residual_covariance`}{the share of \eqn{S} in the absolute off-diagonal
#'     entries of \eqn{L} and \eqn{S} together;}
#'   \item{`nonzero`}{the share of off-diagonal entries of \eqn{S} that are not zero;}
#'   \item{`distance`}{the Frobenius distance of \eqn{L + S} from the sample covariance,
#'     and for a scaled fit `scaled_distance`, the same for the correlations;}
#'   \item{`factors`}{the variance of each factor, and its share of the total;}
#'   \item{`leading`}{the five largest standardised loadings of each factor;}
#'   \item{`uniqueness`}{the least and the greatest residual share of a variance;}
#'   \item{`significant`}{how many non-zeros of \eqn{S} pass the test of [residual_pairs()]
#'     at a false discovery rate of 5%, or `NA` if they cannot be tested;}
#'   \item{`pairs`}{the five strongest of those;}
#'   \item{`factor_correlation`}{after an oblique rotation, that of the factors;}
#'   \item{`clarity`}{if the factors were counted, the `last_factor` and the
#'     `first_left_out` as multiples of the largest eigenvalue of the noise; the number
#'     `counted`; further `local` directions left to \eqn{S}; a lower `rival` rank
#'     with a wider gap; the `persistence` of the rows; and whether the rank is `clear`,
#'     which needs the last factor at 1.6 times both the noise and the next eigenvalue.}
#' }
#' @examples
#' fit <- unalce(mtcars, scale = TRUE)
#' summary(fit)
#' print(loadings(rotate_factors(fit)), cutoff = 0.4, sort = TRUE)
#' @export
summary.factor_fit <- function(object, ...) {
  check_dots(...)
  shares <- paper_shares(object)
  pairs <- nonzero_pairs(object)
  strongest <- utils::head(pairs[which(pairs$q.value <= default_fdr), ], 5)
  variance <- factor_variances(object)
  share <- variance / sum(total_variances(object) / shown_units(object)^2)
  labels <- column_labels(object$variables, seq_len(object$p))
  uniqueness <- stats::setNames(uniquenesses(object), labels)
  standard <- stats::coef(object, standardize = TRUE)
  leading <- lapply(stats::setNames(nm = colnames(standard)), function(factor) {
    stats::setNames(standard[, factor], labels)[utils::head(order(-abs(standard[, factor])), 5)]
  })
  story <- list(
    distance = object$distance,
    factors = cbind(variance = variance, share = share, cumulative = cumsum(share)),
    leading = leading, uniqueness = uniqueness[c(which.min(uniqueness), which.max(uniqueness))],
    pairs = named_pairs(object, strongest[names(strongest) != "covariance"]),
    significant = sum(pairs$q.value <= default_fdr),
    significance = describe_significance(object, pairs),
    factor_correlation = if (is_oblique(object)) object$factor_correlation,
    scaled_distance = object$scaled_distance, clarity = rank_clarity(object),
    description = describe_fit(object)
  )
  structure(c(list(rank = object$rank), shares, story), class = "summary.factor_fit")
}

paper_shares <- function(fit) {
  control <- method_control(fit)
  call_core(core_shares, fit$model, list(units = shown_units(fit)), control = control)
}

# They add up to trace(L), for correlated factors too.
factor_variances <- function(fit) {
  loadings <- stats::coef(fit) / shown_units(fit)
  colSums(loadings * loadings %*% (fit$factor_correlation %||% diag(fit$rank)))
}

#' @rdname summary.factor_fit
#' @export
print.summary.factor_fit <- function(x, digits = 3, ...) {
  statistics <- c(
    "Latent variance share" = percent(x$latent_variance),
    "Residual covariance share" = percent(x$residual_covariance),
    "Non-zero share" = percent(x$nonzero),
    if (is.null(x$scaled_distance)) {
      c("Distance from sample covariance" = format(x$distance, digits = digits))
    } else {
      c("Distance from sample correlations" = format(x$scaled_distance, digits = digits))
    }
  )
  writeLines(c(x$description, "", paste(format(names(statistics)), "", statistics)))
  if (!is.null(x$clarity)) {
    writeLines(c("", describe_clarity(x$clarity, x$rank)))
  }
  if (x$rank > 0) {
    cat("\n")
    print(utils::head(x$factors, 10), digits = digits)
    if (x$rank > 10) cat("... and ", count_of(x$rank - 10, "more factor"), "\n", sep = "")
  }
  if (!is.null(x$factor_correlation)) {
    cat("\nFactor correlations\n")
    print(round(utils::head(x$factor_correlation, c(10, 10)), 2))
  }
  writeLines(describe_story(x))
  invisible(x)
}

describe_story <- function(x) {
  valued <- function(names, values) paste(sprintf("%s (%.2f)", names, values), collapse = ", ")
  wrapped <- function(text) strwrap(text, 80, indent = 2, exdent = 4)
  leading <- vapply(utils::head(x$leading, 10), function(top) valued(names(top), top), "")
  c(
    character(),
    if (length(leading) > 0) {
      c("", "Largest standardised loadings", wrapped(paste0(names(leading), ": ", leading)))
    },
    if (!is.null(x$uniqueness)) {
      ends <- sprintf("%.2f (%s)", x$uniqueness, names(x$uniqueness))
      c("", paste("Uniquenesses run from", ends[1], "to", ends[2]))
    },
    if (!is.null(x$significance)) c("", strwrap(x$significance, 80)),
    if (NROW(x$pairs) > 0) {
      pairs <- paste(x$pairs$variable1, "with", x$pairs$variable2)
      title <- paste0("Strongest residual correlations", if (!is.null(x$significance)) " of those")
      c("", title, wrapped(valued(pairs, x$pairs$correlation)))
    }
  )
}
