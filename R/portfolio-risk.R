#' Where a portfolio's risk comes from
#'
#' Splits the volatility \eqn{\sqrt{w' \Sigma w}}{sqrt(w' Sigma w)} of one row's return among the
#' factors and the residual, among the assets, and among any `groups` of them. Each part is a
#' share of the variance times the volatility, so each split adds up to the volatility. A
#' hedge has a negative part.
#'
#' Unrotated factors are principal axes, of which seldom more than the first has a meaning.
#' `groups` gives a split that can be explained.
#'
#' @param fit A [factor_fit], or a covariance matrix, which has no factors. If a fit is rotated,
#'   the parts are those of the rotated factors.
#' @param weights A number for each asset, matched by name if it has names; assets that are
#'   not named get zero. A table of one row or one column will do. They need not sum to one.
#' @inheritParams cov_total
#' @param groups A label for each asset, such as its sector, matched by name if it has names. An
#'   asset that is not held needs none.
#' @param x The result.
#' @param rows The most factors, groups and assets to show; the others are summed.
#' @param ... For `plot()`, graphical arguments. Ignored by `print()` and `tidy()`; otherwise must
#'   be empty.
#' @return A list of class `portfolio_risk` with the `volatility`; its parts `factors`,
#'   `residual`, `assets` and `groups`; the `exposures` to the factors; and the `weights`. For a
#'   [risk_model()], `allowance` is the part that its allowance for estimation error adds. That
#'   is in `factors` too, as `Allowance`.
#'
#'   `tidy()` gives a row for each part: the split that it is `by` (`"source"`, `"group"` or
#'   `"asset"`), its `term`, its `contribution` to the volatility, and that as a `share`.
#' @examples
#' model <- risk_model(us_stocks$returns)
#' risk <- portfolio_risk(model, min_variance(model, lower = 0), groups = us_stocks$sector)
#' risk
#' plot(risk)
#' @export
portfolio_risk <- function(fit, weights, control = NULL, ..., groups = NULL) {
  check_dots(...)
  covariance <- as_covariance(fit, control)
  weights <- per_asset(weights, covariance$variables, covariance$p, "weights", 0)
  if (!all(is.finite(weights)) || all(weights == 0)) {
    abort("weights", "`weights` must be finite and not all zero.\nGive the portfolio's holdings.")
  }
  marginal <- call_core(core_times, covariance$model, cbind(weights), control = covariance$control)
  names(weights) <- covariance$variables
  assets <- weights * c(marginal)
  if (sum(assets) <= 0) {
    abort(
      "not_definite", "`fit` gives these `weights` no variance, so it is not positive definite.\n",
      "Use a fit with `ensure_pd = TRUE`."
    )
  }
  volatility <- sqrt(sum(assets))
  exposures <- numeric()
  factors <- numeric()
  if (is_fit(fit)) {
    exposures <- colSums(weights * stats::coef(fit))
    factors <- exposures * c(factor_correlation(fit) %*% exposures)
  }
  result <- list(
    volatility = volatility, factors = factors / volatility,
    residual = (sum(assets) - sum(factors)) / volatility, assets = assets / volatility,
    exposures = exposures, weights = weights
  )
  if (is_fit(fit) && has_allowance(fit)) {
    result$allowance <- sum(weights * fit$model$loadings[, fit$rank])^2 / volatility
  }
  result$groups <- if (!is.null(groups)) {
    c(tapply(result$assets, asset_groups(groups, weights), sum))
  }
  structure(result, class = "portfolio_risk")
}

# The group of each asset, as a factor. Only one that is not held may be NA.
asset_groups <- function(groups, weights) {
  assets <- names(weights)
  named <- any(names(groups) %in% assets)
  if (!is.atomic(groups) || (!named && length(groups) != length(weights))) {
    bad_argument("groups", paste("a label for each of the", length(weights), "assets"), groups)
  }
  if (!is.null(assets) && !is.null(names(groups)) && !named) {
    abort(
      "names", "`groups` names unknown assets: ", enumerate(names(groups)),
      ".\nUse the names of the fit's variables, or none."
    )
  }
  if (named) {
    listed <- assets %in% names(groups)
    at <- match_names(assets[listed], names(groups), "groups")
    groups <- groups[replace(rep(NA, length(assets)), listed, at)]
  }
  flag_columns(
    abort, "names", is.na(groups) & weights != 0, assets, "`groups` has no label for",
    "Give one to each asset that is held."
  )
  factor(groups)
}

#' @rdname portfolio_risk
#' @export
print.portfolio_risk <- function(x, rows = 5, ...) {
  cat("Volatility of one row's return:", format(x$volatility, digits = 3), "\n")
  splits <- risk_splits(x, rows)
  # Groups are the user's own summary, so all are shown unless `rows` says otherwise.
  if (missing(rows)) splits$group <- if (!is.null(x$groups)) sort(x$groups, decreasing = TRUE)
  for (by in names(splits)) {
    shares <- 100 * splits[[by]] / x$volatility
    writeLines(c("", paste("By", by), sprintf("  %s %6.1f%%", format(names(shares)), shares)))
  }
  invisible(x)
}

#' @rdname portfolio_risk
#' @exportS3Method generics::tidy
tidy.portfolio_risk <- function(x, ...) { # nolint: object_name_linter.
  splits <- risk_splits(x)
  parts <- unlist(unname(splits))
  data.frame(
    by = rep(names(splits), lengths(splits)), term = names(parts), contribution = unname(parts),
    share = unname(parts) / x$volatility
  )
}

#' @rdname portfolio_risk
#' @export
plot.portfolio_risk <- function(x, ..., rows = 12) {
  splits <- utils::head(risk_splits(x, check_count(rows, 1)), 2)
  old <- graphics::par("mfrow", "cex", "mar")
  on.exit(graphics::par(old))
  graphics::par(mfrow = c(1, length(splits)), cex = 0.8)
  for (by in names(splits)) {
    shares <- rev(100 * splits[[by]] / x$volatility)
    labels <- shortened(names(shares), 0.45 * graphics::par("din")[1] / length(splits), 1)
    graphics::par(mai = c(0.75, max(inches_wide(labels, 1)) + 0.2, 0.4, 0.2))
    draw_with(graphics::barplot, list(shares), list(
      names.arg = labels, horiz = TRUE, las = 1, border = NA, col = ink[["blue"]],
      xlim = range(pretty(c(0, shares))), main = paste("By", by), xlab = "Share of the risk (%)"
    ), list(...))
  }
  invisible(x)
}

# The named parts of each split. Beyond the largest `rows` of a kind, they are summed.
risk_splits <- function(x, rows = Inf) {
  largest <- function(parts, others) {
    names(parts) <- column_labels(names(parts), seq_along(parts))
    shown <- if (is.finite(rows)) utils::head(order(-abs(parts)), rows) else seq_along(parts)
    c(parts[shown], if (length(parts) > rows) stats::setNames(sum(parts[-shown]), others))
  }
  allowance <- names(x$factors) %in% "Allowance"
  sources <- c(largest(x$factors[!allowance], "Other factors"), x$factors[allowance])
  Filter(length, list(
    source = if (length(sources) > 0) c(sources, Residual = x$residual),
    group = if (!is.null(x$groups)) largest(x$groups, "Other groups"),
    asset = largest(x$assets, "Other assets")
  ))
}
