# The length of the blocks in which a bootstrap draws the rows.

# Tuned on GARCH factors. Dependence can last for tens of rows, which a sample can show but not
# measure. So blocks have this many times sqrt(n) rows, as long as there are this many of them,
# and are taken to see this share of a covariance's sampling variance.
block_length <- 2.5
fewest_blocks <- 10
block_share <- 0.75

# The block `size`, and the share of that variance that is `seen` within blocks.
plan_blocks <- function(fit, x, control) {
  if (isTRUE(fit$counts) || !(is_autocorrelated(fit, x, control) || has_clusters(fit, control))) {
    return(list(size = 1, seen = 1))
  }
  size <- ceiling(min(nrow(x) / fewest_blocks, block_length * sqrt(nrow(x))))
  list(size = size, seen = block_share)
}

# Derived. Autocorrelation below this, beyond its standard error, widens an interval by under 1%.
negligible_autocorrelation <- 0.1

is_autocorrelated <- function(fit, x, control) {
  # Covariates make the rows drift, and the residuals of a batch alternate.
  if (is_adjusted(fit)) {
    x <- stats::na.omit(factor_scores(fit, method = "ols")[fit$rows %||% TRUE, , drop = FALSE])
  }
  own <- mean(call_core(core_survey, x, control = control)$persistence)
  if (is_adjusted(fit)) own <- max(own, 0, na.rm = TRUE)
  max(abs(c(own, fit[["count"]]$persistence))) >= negligible_autocorrelation + 1 / sqrt(nrow(x))
}

# Missing clusters costs far more coverage than long blocks cost width, so the test is lenient.
cluster_level <- 0.1

# Whether the sizes of a leading factor's scores are autocorrelated, by a one-sided test on their
# autocorrelations with linearly falling weights.
has_clusters <- function(fit, control) {
  scored <- score_rows(fit, NULL, "ols", control)
  scores <- replace(scored$scores, scored$undetermined > 0, NA)
  scores <- stats::na.omit(scores[fit$rows %||% TRUE, seq_len(min(fit$rank, 3)), drop = FALSE])
  n <- nrow(scores)
  weights <- rev(seq_len(floor(min(sqrt(n), n / 4))))
  statistic <- function(series) {
    found <- stats::acf(abs(series), length(weights), plot = FALSE)$acf[-1]
    sum(weights * (found + 1 / n)) * sqrt(n / sum(weights^2))
  }
  n >= 2 * fewest_blocks &&
    any(apply(scores, 2, statistic) > stats::qnorm(1 - cluster_level / ncol(scores)), na.rm = TRUE)
}
