#' Print and summarise a fit
#'
#' `summary()` adds the statistics of the paper, how clear the rank is, the standardised
#' loadings with their communalities and uniquenesses, and what the factors leave. For a scaled
#' fit its shares are on the scale of correlations, so no variable's units matter.
#' `loadings(fit)` holds and prints the loadings in the units of the data.
#'
#' @param x,object A [factor_fit], its summary, or its loadings.
#' @param digits The number of significant digits, or of decimals for standardised loadings.
#' @param rows The most rows of loadings to print. For more variables than this, a summary names
#'   the leading ones of each factor in place of the table.
#' @param cutoff Loadings smaller than this are left blank.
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
#'   \item{`loadings`}{the standardised loadings, of class `loadings`, as psych takes them;}
#'   \item{`communalities`, `uniquenesses`}{the shares of each variance that the factors
#'     explain, and leave;}
#'   \item{`structure`}{after an oblique rotation, the correlations of the variables with the
#'     factors;}
#'   \item{`rmsr`}{the root mean square of the sample correlations that the `factors` leave, and
#'     that the whole `fit` leaves. Not for a [risk_model()], or `covmat` without `n.obs`;}
#'   \item{`indices`}{for a refit, its [fit_indices()];}
#'   \item{`leading`}{the five largest standardised loadings of each factor;}
#'   \item{`uniqueness`}{the least and the greatest residual share of a variance;}
#'   \item{`significant`}{how many non-zeros of \eqn{S} pass the test of [residual_pairs()]
#'     at a false discovery rate of 5%, or `NA` if they cannot be tested. Above 500 variables
#'     it is a lower bound;}
#'   \item{`pairs`}{the five strongest of those, with their correlations in \eqn{S};}
#'   \item{`factor_correlation`}{after an oblique rotation, that of the factors;}
#'   \item{`clarity`}{if the rank was estimated, the `last_factor` and the
#'     `first_left_out` as multiples of the largest eigenvalue of the noise; the number
#'     `counted`; further `local` eigenvalues, of groups left to \eqn{S}; a `rival` rank that
#'     another eigengap suggests; the `persistence`, or median residual autocorrelation, and
#'     its range; and whether the rank is `clear`. That needs the last factor at 1.6 times both the
#'     noise and the next eigenvalue, and no rival.}
#' }
#' @examples
#' fit <- unalce(mtcars, scale = TRUE)
#' summary(rotate_factors(fit), cutoff = 0.4, sort = TRUE)
#' loadings(fit)
#' @export
summary.factor_fit <- function(object, ..., cutoff = 0.1, sort = FALSE) {
  check_dots(...)
  shares <- paper_shares(object)
  tests <- nonzero_tests(object)
  pairs <- nonzero_pairs(object, tests)
  strongest <- utils::head(pairs[which(pairs$q.value <= default_fdr), ], 5)
  variance <- factor_variances(object)
  share <- factor_shares(object)
  labels <- column_labels(object$variables, seq_len(object$p))
  uniqueness <- stats::setNames(uniquenesses(object), labels)
  standard <- with_names(stats::coef(object, TRUE), labels, factor_names(object))
  leading <- lapply(stats::setNames(nm = colnames(standard)), function(factor) {
    standard[, factor][utils::head(order(-abs(standard[, factor])), 5)]
  })
  indices <- ready_indices(object)
  story <- list(
    distance = object$distance,
    factors = cbind(variance = variance, share = share, cumulative = cumsum(share)),
    leading = leading, uniqueness = uniqueness[c(which.min(uniqueness), which.max(uniqueness))],
    pairs = named_pairs(object, strongest[names(strongest) != "covariance"]),
    significant = sum(pairs$q.value <= default_fdr),
    significance = describe_significance(object, pairs, tests$census),
    factor_correlation = if (is_oblique(object)) object$factor_correlation,
    scaled_distance = object$scaled_distance, clarity = rank_clarity(object),
    description = describe_fit(object), loadings = structure(standard, class = "loadings"),
    communalities = 1 - uniqueness, uniquenesses = uniqueness,
    structure = if (is_oblique(object)) standard %*% object$factor_correlation,
    rmsr = if (has_data(object)) unexplained(object) else object$rmsr,
    indices = indices, index_comments = comment_on_indices(object, indices),
    cutoff = check_number(cutoff, 0), sort = check_flag(sort)
  )
  structure(c(list(rank = object$rank), shares, story), class = "summary.factor_fit")
}

# The root mean square of the correlations that the factors leave, and that the whole fit leaves.
unexplained <- function(fit, input = fitted_input(fit), control = method_control(fit)) {
  if (is_risk_model(fit) || includes_covariates(fit)) {
    return(NULL)
  }
  input$scale <- TRUE
  found <- within_memory(call_core(core_unexplained, input, fit$model, control = control))
  if (!is.null(found)) c(factors = found[1], fit = found[2])
}

paper_shares <- function(fit) {
  control <- method_control(fit)
  call_core(core_shares, fit$model, list(units = shown_units(fit)), control = control)
}

# They add up to trace(L), for correlated factors too.
factor_variances <- function(fit) {
  loadings <- stats::coef(fit) / shown_units(fit)
  colSums(loadings * loadings %*% factor_correlation(fit))
}

factor_shares <- function(fit) {
  factor_variances(fit) / sum(total_variances(fit) / shown_units(fit)^2)
}

#' @rdname summary.factor_fit
#' @export
print.summary.factor_fit <- function(x, digits = 3, ..., rows = 60, cutoff = x$cutoff,
                                     sort = x$sort) {
  distance <- format(x$scaled_distance %||% x$distance, digits = digits)
  compared <- if (is.null(x$scaled_distance)) "covariance" else "correlations"
  statistics <- c(
    "Latent variance share" = percent(x$latent_variance),
    "Residual covariance share" = percent(x$residual_covariance),
    "Non-zero share" = percent(x$nonzero),
    stats::setNames(distance, paste("Distance from sample", compared)),
    "RMS correlation left by the factors" = if (!is.null(x$rmsr)) {
      sprintf("%.3f, and %.3f with S", x$rmsr[1], x$rmsr[2])
    }
  )
  writeLines(c(x$description, "", paste(format(names(statistics)), "", statistics)))
  writeLines(describe_indices(x[["indices"]], x$index_comments) %||% character())
  if (!is.null(x$clarity)) {
    writeLines(c("", describe_clarity(x$clarity, x$rank)))
  }
  if (x$rank > 0) {
    cat("\n")
    print(utils::head(x$factors, most_printed_factors), digits = digits)
    print_rest(x$rank - most_printed_factors, "factor")
  }
  tabled <- x$rank > 0 && isTRUE(nrow(x$loadings) <= rows)
  if (tabled) print_standardised(x, digits, check_number(cutoff, 0), check_flag(sort))
  if (!is.null(x$factor_correlation)) {
    cat("\nFactor correlations\n")
    print(round(utils::head(x$factor_correlation, rep(most_printed_factors, 2)), 2))
  }
  writeLines(describe_story(if (tabled) `[[<-`(x, "leading", NULL) else x))
  invisible(x)
}

# Wider tables wrap, and weak factors say little.
most_printed_factors <- 10

print_standardised <- function(x, digits, cutoff, sort) {
  order <- loading_order(unclass(x$loadings), sort)
  shown <- seq_len(min(x$rank, most_printed_factors))
  part <- function(values) {
    format_loadings(values[order, shown, drop = FALSE], digits, digits, cutoff)
  }
  shares <- cbind(Communality = x$communalities, Uniqueness = x$uniquenesses)[order, ]
  cat("\nStandardised loadings", if (!is.null(x$structure)) " (pattern matrix)", "\n", sep = "")
  text <- cbind(part(unclass(x$loadings)), format_loadings(shares, digits, digits, 0))
  print(text, quote = FALSE, right = TRUE)
  if (!is.null(x$structure)) {
    cat("\nCorrelations of the variables with the factors (structure matrix)\n")
    print(part(x$structure), quote = FALSE, right = TRUE)
  }
}

describe_story <- function(x) {
  valued <- function(names, values) paste(sprintf("%s (%.2f)", names, values), collapse = ", ")
  wrapped <- function(text) strwrap(text, 80, indent = 2, exdent = 4)
  shown <- utils::head(x$leading, most_printed_factors)
  leading <- vapply(shown, function(top) valued(names(top), top), "")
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
      title <- paste0(
        "Strongest residual correlations",
        if (!is.null(x$significance)) " of those, as S has them; the test's are not shrunk"
      )
      c("", title, wrapped(valued(pairs, x$pairs$correlation)))
    }
  )
}
