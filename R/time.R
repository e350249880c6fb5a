# What the index says about time: the order of the rows, and how many make a year.

# The index as dates or times, or NULL if it is neither. Of two readings of day and month
# that both follow the order of the rows, the more regular is taken.
row_times <- function(index) {
  if (!is.character(index)) {
    return(index)
  }
  readings <- read_dates(clean_text(index))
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

# The number of `periods` in a year, and the `source` of that number in words.
periods_per_year <- function(data, rows) {
  times <- row_times(data$index)[rows]
  # ts() gives a frequency of one, from time one, to data that names none.
  if (isTRUE(data$frequency > 1 || (data$frequency == 1 && times[1] > 1000))) {
    return(from_index(data$frequency))
  }
  if (inherits(times, c("yearmon", "yearqtr"))) {
    return(from_index(round(1 / stats::median(diff(as.numeric(times))))))
  }
  if (!inherits(times, c("Date", "POSIXct")) || anyNA(times)) {
    return(list(periods = 252, source = "assumed, as the rows have no dates"))
  }
  periods_of_dates(times)
}

from_index <- function(periods) {
  list(periods = periods, source = "from the index")
}

periods_of_dates <- function(times) {
  days <- as.numeric(times) / if (inherits(times, "Date")) 1 else 86400
  step <- stats::median(diff(days))
  weekends <- mean(as.POSIXlt(times)$wday %in% c(0, 6)) > 0.2
  if (step < 0.9) {
    from_index(stats::median(table(format(times, "%F"))) * if (weekends) 365 else 252)
  } else if (step > 1.5) {
    from_index(max(1, round(365.25 / step)))
  } else {
    source <- paste0("as for trading days", if (weekends) "; with weekends, give `periods = 365`")
    list(periods = 252, source = source)
  }
}
