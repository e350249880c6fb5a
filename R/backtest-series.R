# The rows on which a backtest is scored.

# Tuned. No typical asset's return varies by 40% from row to row, so more means per cent.
most_fraction_sd <- 0.4

# The rows that were trading days, in time order, and what is known about them.
backtest_series <- function(x, returns) {
  control <- unalce_control()
  data <- as_observations(x)
  check_size(nrow(data$values), ncol(data$values), "x")
  filled <- which(count_gaps(data$values) < ncol(data$values))
  check_size(length(filled), ncol(data$values), "x")
  refuse_totals(data, filled)
  ordered <- in_time_order(data, filled, abort)
  values <- as_dense(data$values, control)[ordered, , drop = FALSE]
  stray <- is_stray(values)
  rows <- ordered[!stray]
  survey <- survey_columns(values, data$names, "x", control)
  warn_suspect_values(values, survey, data, ordered)
  fractions <- !isTRUE(stats::median(survey$variance, na.rm = TRUE) > most_fraction_sd^2)
  prices <- looks_like_levels(values, survey) && all(values > 0, na.rm = TRUE)
  values <- with_stray_returns(values, stray, fractions && returns == "simple")
  blank <- nrow(data$values) - length(filled)
  list(
    values = with_names(values, row_labels(data$index[rows]), data$names), index = data$index[rows],
    year = periods_per_year(data, rows), fractions = fractions, prices = prices,
    notes = c(
      data$notes, order_note(rows),
      if (blank > 0) paste(count_of(blank, "blank row"), "skipped"),
      if (any(stray)) {
        places <- enumerate(row_places(data, ordered, which(stray)), 3)
        paste0(count_of(sum(stray), "nearly blank row"), " added to the next (", places, ")")
      }
    )
  )
}

# On a holiday a few assets may have a quote, but never a quarter as many as usual.
stray_share <- 0.25

# The rows that have values for few of the assets that are listed, before and after.
is_stray <- function(values) {
  seen <- !is.na(values)
  n <- nrow(seen)
  spans <- apply(seen[, colSums(seen) > 0, drop = FALSE], 2, function(column) range(which(column)))
  listed <- cumsum(tabulate(spans[1, ], n) - tabulate(spans[2, ] + 1, n))
  share <- rowSums(seen) / listed
  unname(share < stray_share * stats::median(share))
}

# The rows that are not `stray`, each with the returns of the stray ones before it. The last row
# also takes those after it. Returns that do not `compound` add up.
with_stray_returns <- function(values, stray, compound) {
  kept <- values[!stray, , drop = FALSE]
  into <- pmin(cumsum(!stray) + 1, nrow(kept))
  for (t in which(stray)) {
    quoted <- !is.na(values[t, ])
    own <- kept[into[t], quoted]
    own[is.na(own)] <- 0
    kept[into[t], quoted] <- own + values[t, quoted] * if (compound) 1 + own else 1
  }
  kept
}
