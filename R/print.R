#' Print and summarise a fit
#'
#' `summary()` adds the statistics of the paper and the variance of each factor.
#'
#' @param x,object A [factor_fit], its summary, or its loadings.
#' @param digits The number of significant digits.
#' @param rows The most rows of loadings to print.
#' @param ... Must be empty for `summary()`; ignored by `print()`.
#' @return `summary()` returns a list with
#' \describe{
#'   \item{`rank`}{the number of factors;}
#'   \item{`latent_variance`}{\eqn{\mathrm{tr}(L) / \mathrm{tr}(L + S)}{tr(L) / tr(L + S)};}
#'   \item{`residual_covariance`}{the share of \eqn{S} in the absolute off-diagonal
#'     entries of \eqn{L} and \eqn{S} together;}
#'   \item{`nonzero`}{the share of off-diagonal entries of \eqn{S} that are not zero;}
#'   \item{`distance`}{the Frobenius distance of \eqn{L + S} from the sample covariance;}
#'   \item{`factors`}{the variance of each factor, and its share of the total;}
#'   \item{`clarity`}{if the factors were counted, the `last_factor` and the
#'     `first_left_out` as multiples of the largest eigenvalue of the noise; the number
#'     `counted`; further `local` directions left to \eqn{S}; a lower `rival` rank
#'     with a wider gap; the `persistence` of the rows; and whether the rank is `clear`,
#'     which needs the last factor at 1.6 times both the noise and the next eigenvalue.}
#' }
#' @examples
#' fit <- unalce(us_stocks$returns)
#' fit
#' summary(fit)$latent_variance
#' print(loadings(fit), rows = 5)
#' @export
summary.factor_fit <- function(object, ...) {
  check_dots(...)
  shares <- call_core(core_shares, object$model, control = method_control(object))
  variance <- factor_variances(object)
  share <- variance / sum(total_variances(object))
  factors <- cbind(variance = variance, share = share, cumulative = cumsum(share))
  structure(
    c(
      list(rank = object$rank), shares,
      list(
        distance = object$distance, factors = factors, clarity = rank_clarity(object),
        description = describe_fit(object)
      )
    ),
    class = "summary.factor_fit"
  )
}

# They add up to trace(L), for correlated factors too.
factor_variances <- function(fit) {
  loadings <- stats::coef(fit)
  colSums(loadings * loadings %*% (fit$factor_correlation %||% diag(fit$rank)))
}

#' @rdname summary.factor_fit
#' @export
print.factor_fit <- function(x, ...) {
  writeLines(describe_fit(x))
  invisible(x)
}

#' @rdname summary.factor_fit
#' @export
print.summary.factor_fit <- function(x, digits = 3, ...) {
  statistics <- c(
    "Latent variance share" = percent(x$latent_variance),
    "Residual covariance share" = percent(x$residual_covariance),
    "Non-zero share" = percent(x$nonzero),
    "Distance from sample covariance" = format(x$distance, digits = digits)
  )
  writeLines(c(x$description, "", paste(format(names(statistics)), "", statistics)))
  if (!is.null(x$clarity)) {
    writeLines(c("", describe_clarity(x$clarity, x$rank)))
  }
  if (x$rank > 0) {
    cat("\n")
    print(x$factors, digits = digits)
  }
  invisible(x)
}

# print.loadings() blanks whatever is below 0.1, which for returns is everything.
#' @rdname summary.factor_fit
#' @export
print.factor_loadings <- function(x, digits = 3, rows = 60, ...) {
  if (ncol(x) == 0) {
    cat("No factors.\n")
    return(invisible(x))
  }
  print(utils::head(unclass(x), rows), digits = digits)
  if (nrow(x) > rows) {
    cat("... and ", count_of(nrow(x) - rows, "more row"), "\n", sep = "")
  }
  invisible(x)
}

method_name <- function(fit) {
  if (inherits(fit, "risk_model")) {
    return("Risk model")
  }
  if (inherits(fit, "poet")) "POET" else if (fit$unshrink == 0) "ALCE" else "UNALCE"
}

describe_fit <- function(fit) {
  check_fit(fit)
  size <- paste("n =", count_of(round(fit$n), "observation"))
  if (is.na(fit$n)) size <- "a covariance matrix"
  common <- 1 - sum(residual_variances(fit)) / sum(total_variances(fit))
  lines <- c(
    Factors = paste0(
      fit$rank, ", with ", percent(common), " of the variance",
      if (isTRUE(fit$predictive)) "; weak ones count in part, for prediction",
      if (!is.null(fit$rotation)) paste0(", rotated by ", fit$rotation$method)
    ),
    Residual = paste(
      count_of(count_pairs(fit), "non-zero covariance"), "among", count_of(choose(fit$p, 2), "pair")
    ),
    if (inherits(fit, "poet")) describe_poet(fit) else describe_unalce(fit),
    Scaled = if (isTRUE(fit$auto_scaled)) "to correlations, as the variances are very unequal",
    Rows = describe_weighting(fit),
    Input = if (length(fit$notes) > 0) paste(fit$notes, collapse = "; "),
    Missing = describe_missing(fit$missing),
    Definite = describe_repair(fit$repair)
  )
  c(
    paste0(
      method_name(fit), " fit to ", size, " of p = ", count_of(fit$p, "variable"),
      if (fit$scale) ", scaled"
    ),
    paste0("  ", format(paste0(names(lines), ":")), " ", lines)
  )
}

describe_unalce <- function(fit) {
  source <- c(
    user = "given", noise = "from the noise level", rank = "for the rank given",
    mc = "by MC", cv = "by cross-validation"
  )
  origins <- ifelse(lengths(fit$arguments[c("psi", "rho")]) == 1, "given", source[[fit$chosen_by]])
  values <- paste(c("psi", "rho"), "=", vapply(fit[c("psi", "rho")], format, "", digits = 3))
  c(
    Thresholds = paste0(
      values[1], if (origins[1] != origins[2]) paste0(" (", origins[1], ")"), ", ", values[2],
      if (origins[1] != origins[2]) paste0(" (", origins[2], ")") else paste0(", ", origins[2]),
      if (length(grid_edges(fit$path)) > 0) " on the edge of the grid",
      if (fit$refit) ", then refitted"
    ),
    Solver = paste0(
      if (fit$converged) "converged" else "did NOT converge",
      ", relative duality gap ", format(fit$gap, digits = 1)
    )
  )
}

describe_poet <- function(fit) {
  c(Threshold = paste0(
    fit$threshold, ", ", fit$target, " target, constant ", format(fit$constant, digits = 3),
    if (!is.null(fit$cv)) " by cross-validation"
  ))
}

describe_weighting <- function(fit) {
  kinds <- c(
    if (!is.null(fit$weights)) "weighted", if (isTRUE(fit$robust)) "extremes weighed down",
    if (!is.null(fit$half_lives)) {
      paste("half-lives of", enumerate(paste(fit$half_lives, "for", names(fit$half_lives))))
    }
  )
  if (!is.null(kinds)) {
    paste0(paste(kinds, collapse = ", "), "; worth ", count_of(round(fit$effective_n), "equal row"))
  }
}

describe_missing <- function(missing) {
  if (!is.null(missing)) {
    switch(missing$na,
      fail = paste(count_of(missing$dropped, "blank row"), "left out"),
      omit = paste(count_of(missing$dropped, "incomplete row"), "left out"),
      pairwise = paste0(
        "pairwise covariances; ", percent(missing$share), " of cells missing",
        if (missing$dropped > 0) paste(",", count_of(missing$dropped, "empty row"), "left out"),
        if (!is.null(missing$short)) paste0("; ", length(missing$short), " too short to fit directly")
      )
    )
  }
}

describe_repair <- function(repair) {
  if (is.null(repair)) {
    return("not checked")
  }
  raised <- paste("raising", count_of(length(repair$floored), "residual variance"))
  shrunk <- paste0(
    "shrinking the covariances of ", count_of(repair$shrunk, "variable"),
    if (!is.null(repair$kept)) paste0(" (", percent(repair$kept), " kept)")
  )
  steps <- c(if (length(repair$floored) > 0) raised, if (repair$shrunk > 0) shrunk)
  if (is.null(steps)) "yes" else paste("yes, after", enumerate(steps))
}
