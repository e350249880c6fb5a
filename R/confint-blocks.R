# The length of the blocks in which a bootstrap draws the rows.

# The block `size`, and the share of a covariance's sampling variance that is `seen` within blocks.
plan_blocks <- function(fit, x, control) {
  if (isTRUE(fit$counts)) {
    return(list(size = 1, seen = 1))
  }
  levels <- autocorrelation_blocks(fit, x, control)
  if (!volatility_clusters(fit, levels$phi, control)) {
    return(levels)
  }
  size <- ceiling(min(nrow(x) / fewest_blocks, volatility_block * sqrt(nrow(x))))
  list(size = max(size, levels$size), seen = min(volatility_seen, levels$seen))
}

# Tuned on GARCH factors. Volatility is remembered for tens of rows, which a sample can show but not
# measure. So blocks have this many times sqrt(n) rows, as long as there are this many of them,
# and are taken to see this share of the variance.
volatility_block <- 2.5
fewest_blocks <- 10
volatility_seen <- 0.75

# Numerical. The formulas below have a pole at an autocorrelation of one, so it is capped, and with
# it the share of the rows in a block and the correction for what blocks miss.
most_autocorrelation <- 0.95
largest_block_share <- 0.25
least_seen <- 0.5

# Derived. Autocorrelation below this, beyond its standard error, widens an interval by under 1%.
negligible_autocorrelation <- 0.1

# The size that is best for the mean of an AR(1) series with the data's autocorrelation `phi`.
autocorrelation_blocks <- function(fit, x, control) {
  own <- mean(call_core(core_survey, x, control = control)$persistence)
  phi <- min(most_autocorrelation, max(abs(c(own, fit[["count"]]$persistence))))
  n <- nrow(x)
  if (phi < negligible_autocorrelation + 1 / sqrt(n)) {
    return(list(size = 1, seen = 1, phi = 0))
  }
  size <- ceiling(min(n * largest_block_share, (6 * n * (phi / (1 - phi^2))^2)^(1 / 3)))
  seen <- 1 - size / n - 2 * phi^2 / (1 - phi^4) / size
  list(size = size, seen = max(least_seen, seen), phi = phi)
}

# Missing clusters costs far more coverage than long blocks cost width, so the test is lenient.
cluster_level <- 0.1

# Whether the sizes of a leading factor's scores are autocorrelated, by a one-sided test on their
# autocorrelations with linearly falling weights. Autocorrelated scores are whitened first.
volatility_clusters <- function(fit, phi, control) {
  scored <- score_rows(fit, NULL, "ols", control)
  scores <- replace(scored$scores, scored$undetermined > 0, NA)
  scores <- stats::na.omit(scores[fit$rows %||% TRUE, seq_len(min(fit$rank, 3)), drop = FALSE])
  n <- nrow(scores)
  weights <- rev(seq_len(floor(min(sqrt(n), n / 4))))
  statistic <- function(series) {
    if (phi > 0) series <- stats::lm.fit(cbind(1, series[-n]), series[-1])$residuals
    found <- stats::acf(abs(series), length(weights), plot = FALSE)$acf[-1]
    sum(weights * (found + 1 / n)) * sqrt(n / sum(weights^2))
  }
  n >= 2 * fewest_blocks &&
    any(apply(scores, 2, statistic) > stats::qnorm(1 - cluster_level / ncol(scores)), na.rm = TRUE)
}
