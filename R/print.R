#' @rdname summary.factor_fit
#' @export
print.factor_fit <- function(x, ...) {
  writeLines(describe_fit(x))
  invisible(x)
}

# What a printout adds for each variant.
variant_notes <- list(
  plain = list(pairs = "; residual_pairs() tests them"),
  refit = list(thresholds = ", then refitted"),
  predictive = list(
    factors = "; weak ones are shrunk, for prediction", pairs = "; residual_pairs() tests them"
  )
)

describe_fit <- function(fit) {
  check_fit(fit)
  size <- paste("n =", count_of(round(fit$n), "observation"))
  if (!has_sample_size(fit)) size <- "a covariance matrix"
  common <- 1 - stats::weighted.mean(uniquenesses(fit), total_variances(fit) / shown_units(fit)^2)
  lines <- c(
    Factors = paste0(
      fit$rank, if (has_allowance(fit)) " (the last is the allowance)", ", with ", percent(common),
      " of the variance",
      variant_notes[[fit_variant(fit)]]$factors,
      if (is_rotated(fit)) paste0(", rotated by ", fit$rotation$method)
    ),
    Groups = describe_groups(fit),
    Residual = paste0(
      count_of(count_pairs(fit), "non-zero covariance"), " among ",
      count_of(choose(fit$p, 2), "pair"),
      if (count_pairs(fit) > 0) variant_notes[[fit_variant(fit)]]$pairs
    ),
    if (is_poet(fit)) describe_poet(fit) else describe_unalce(fit),
    describe_risk(fit),
    Scaled = if (isTRUE(fit$auto_scaled)) "to correlations, as the variances are unequal",
    Covariates = describe_covariates(fit),
    Rows = describe_weighting(fit),
    Input = if (length(fit$notes) > 0) paste(fit$notes, collapse = "; "),
    Missing = describe_missing(fit$missing),
    "Positive definite" = describe_repair(fit$repair)
  )
  c(
    paste0(
      method_name(fit), " fit to ", size, " of p = ", count_of(fit$p, "variable"),
      if (fit$scale) ", scaled"
    ),
    paste0("  ", format(paste0(names(lines), ":")), " ", lines)
  )
}

describe_poet <- function(fit) {
  c(Threshold = paste0(
    fit$threshold, ", ", fit$target, " target, constant ", format(fit$constant, digits = 3),
    if (!is.null(fit$cv)) " by cross-validation", if (fit$scale) ", with `scale = TRUE`"
  ))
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
      if (length(best_points(fit$path)) > 1) ", in a tie",
      variant_notes[[fit_variant(fit)]]$thresholds,
      if (fit$scale && !is_risk_model(fit)) ", with `scale = TRUE`"
    ),
    Solver = paste0(
      if (fit$converged) "converged" else "did NOT converge",
      ", relative duality gap ", format(fit$gap, digits = 1)
    )
  )
}

describe_weighting <- function(fit) {
  kinds <- c(
    if (has_counts(fit)) "counted by the weights" else if (!is.null(fit$weights)) "weighted",
    if (isTRUE(fit$robust)) "extremes down-weighted",
    if (is_risk_model(fit)) {
      paste("half-lives of", enumerate(paste(fit$half_lives, "for", names(fit$half_lives))))
    }
  )
  if (!is.null(kinds)) {
    size <- format(round(fit$effective_n), big.mark = ",", scientific = FALSE)
    paste0(paste(kinds, collapse = ", "), "; effective sample size ", size)
  }
}

describe_missing <- function(missing) {
  if (!is.null(missing)) {
    switch(missing$na,
      fail = paste(count_of(missing$dropped, "blank row"), "left out"),
      omit = paste(count_of(missing$dropped, "incomplete row"), "left out"),
      paste0(
        if (missing$na == "pairwise") "pairwise covariances" else
          paste("imputed from", count_of(missing$factors %||% 0, "factor")),
        "; ", percent(missing$share), " of cells missing",
        if (missing$dropped > 0) paste(",", count_of(missing$dropped, "empty row"), "left out"),
        if (!is.null(missing$short)) paste(";", length(missing$short), "with few rows")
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

method_name <- function(fit) {
  if (is_risk_model(fit)) {
    return("Risk model")
  }
  if (is_poet(fit)) "POET" else if (fit$unshrink == 0) "ALCE" else "UNALCE"
}
