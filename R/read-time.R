# What the index says about time: the order of the rows, and how many make a year.

# The index as dates or times, or NULL if it is neither. Of two readings of day and month
# that both follow the order of the rows, the more regular is taken.
row_times <- function(index) {
  if (!is.character(index)) {
    return(index)
  }
  readings <- unname(text_dates(clean_text(index)))
  unevenness <- function(dates) {
    steps <- diff(sort(unique(as.numeric(dates))))
    max(steps, 1) / min(steps, Inf)
  }
  if (length(readings) == 1 || all(vapply(lapply(readings, stats::na.omit), is_monotone, TRUE))) {
    readings[which.min(vapply(readings, unevenness, 0))][1][[1]]
  }
}

# The `rows` in time order. `signal` reports dates that are repeated or missing.
in_time_order <- function(data, rows, signal) {
  times <- row_times(data$index)[rows]
  if (is.null(times)) {
    return(rows)
  }
  if (anyNA(times)) {
    warn(
      "undated", "`x` has rows without a date, so all are taken in the order given: row ",
      enumerate(rows[is.na(times)], 5), ".\nDate them or drop them."
    )
    return(rows)
  }
  if (anyDuplicated(times)) {
    repeated <- unique(row_labels(data$index[rows][duplicated(times)]))
    signal(
      "repeated_dates", "`x` has dates that are repeated: ", enumerate(repeated, 5),
      ".\nKeep one row for each, for example with `!duplicated()`.",
      fields = list(dates = repeated)
    )
  }
  rows[order(times)]
}

# The note for print() on `rows` that in_time_order() moved.
order_note <- function(rows) {
  if (is.unsorted(rows)) "the rows were put in time order"
}

# The number of `periods` in a year, and the `source` of that number in words. It is the length of
# a year over the usual step, if the index is in a known unit of time, and else it is assumed.
periods_per_year <- function(data, rows) {
  times <- row_times(data$index)[rows]
  unit <- days_per_unit(times, data)
  step <- if (!is.null(unit) && !anyNA(times)) unit * stats::median(diff(as.numeric(times)))
  if (is.null(step)) {
    return(list(periods = trading_days, source = "assumed, as the rows have no calendar"))
  }
  if (unit == days_per_year) {
    return(list(periods = signif(days_per_year / step, 6), source = "from the index"))
  }
  if (step > 1.5) {
    return(list(periods = max(1, round(days_per_year / step)), source = "from the index"))
  }
  if (step < 0.9 && inherits(times, "POSIXct")) {
    return(intraday_periods(times))
  }
  list(periods = trading_days, source = "assumed, as for trading days; else give `periods`")
}

trading_days <- 252
days_per_year <- 365.25

days_per_unit <- function(times, data) {
  unit <- c(POSIXct = 1 / 86400, Date = 1, yearmon = days_per_year, yearqtr = days_per_year)
  if (inherits(times, names(unit))) {
    return(unit[[intersect(class(times), names(unit))[1]]])
  }
  if (identical(data$reading$others[1][[1]]$kind, "dates")) {
    return(if (!is.null(times)) 1)
  }
  # The cycle of a time series can be a week or a day as well, and ts() starts at 1 by default.
  frequency <- round(data$frequency %||% 0)
  in_years <- frequency %in% c(4, 12, 52, 240:366) ||
    isTRUE(!frequency %in% c(0, 5, 7) && all(times[1] > 1000, times[1] < 3000))
  if (in_years) days_per_year
}

# The rows of a usual day, times the days of a year: all of them if most Saturdays have rows.
intraday_periods <- function(times) {
  counts <- table(format(times, "%F"))
  span <- seq(as.Date(min(names(counts))), as.Date(max(names(counts))), by = "day")
  open <- format(span[as.POSIXlt(span)$wday == 6]) %in% names(counts)
  whole_days <- if (length(counts) > 2) counts[-c(1, length(counts))] else max(counts)
  list(
    periods = stats::median(whole_days) * if (isTRUE(mean(open) > 0.5)) 365 else trading_days,
    source = if (length(open) > 0) "from the index" else "assumed, as the index spans no weekend"
  )
}
