# Dates and times that come as numbers. A variable can rise through any range, so numbers need more
# evidence than text: a calendar's pattern, and for a count of days or seconds a name to go with it.

# The result of read_dates() for numbers. Their `unit` is guessed unless it is known.
number_dates <- function(numbers, words, unit = NULL) {
  known <- numbers[!is.na(numbers)]
  if (length(known) == 0 || !all(is.finite(known))) {
    return(NULL)
  }
  unit <- unit %||% time_unit(known, words)
  if (is.null(unit)) {
    return(NULL)
  }
  index <- switch(unit,
    "digits of year and month" = packed_dates(numbers),
    "days of a spreadsheet" = spreadsheet_dates(numbers),
    "days from an unknown origin" = numbers,
    .POSIXct(numbers / ticks_per_second[[unit]], "UTC")
  )
  list(index = index, format = list(unit = unit), guess = paste("as", unit))
}

ticks_per_second <- c(
  "seconds since 1970" = 1, "milliseconds since 1970" = 1e3, "microseconds since 1970" = 1e6,
  "nanoseconds since 1970" = 1e9
)

# A spreadsheet's number for 1 January 1970, from which R counts. R's own numbers reach it in 2040,
# so a larger one is a spreadsheet's and a smaller one could be either.
spreadsheet_1970 <- 25569

time_unit <- function(numbers, words) {
  dated <- name_says(words, "date")
  timed <- name_says(words, c("period", "blank"))
  steps <- diff(sort(unique(numbers)))
  # More valid dates than a month has days are no accident.
  if (!anyNA(packed_dates(numbers[1])) && !anyNA(packed_dates(numbers)) &&
        any(dated, timed, length(steps) >= 31)) {
    return("digits of year and month")
  }
  if (dated || (timed && all(is_monotone(numbers), numbers >= 1e4))) {
    counted_unit(numbers, steps, dated)
  }
}

# The unit in which `numbers` count time from some origin. They are `dated` if their name says so.
counted_unit <- function(numbers, steps, dated) {
  # From 1979 to 2096.
  plausible <- min(numbers) > 3e8 * ticks_per_second & max(numbers) < 4e9 * ticks_per_second
  ticks <- ticks_per_second[plausible]
  if (length(ticks) == 1) {
    return(if (dated || isTRUE(stats::median(steps) %% (60 * ticks) == 0)) names(ticks))
  }
  if (!counts_days(numbers, steps)) {
    return(NULL)
  }
  if (all(max(numbers) >= spreadsheet_1970, max(numbers) <= 8e4)) {
    return("days of a spreadsheet")
  }
  if (any(dated, max(numbers) < 8e4)) "days from an unknown origin"
}

# Whether most `steps` are a day, week, fortnight, month, quarter or year, or whole minutes of a
# day.
counts_days <- function(numbers, steps) {
  if (min(abs(numbers)) < 1000 && length(steps) < length(numbers) / 2) {
    return(FALSE)
  }
  regular <- if (all(numbers == round(numbers))) {
    steps %in% c(1, 3, 7, 14, 28:33, 88:94, 364:367)
  } else {
    steps < 1 & steps > 1 / 1500 & abs(1440 * steps - round(1440 * steps)) < 0.01
  }
  sum(regular) >= 0.75 * length(steps)
}

# yyyymmdd or yyyymm, from 1800 to 2200.
packed_dates <- function(numbers) {
  numbers <- ifelse(numbers < 1e6, 100 * numbers + 1, numbers)
  numbers[numbers != round(numbers) | numbers < 18e6 | numbers > 22e6] <- NA
  make_dates(numbers %/% 1e4, numbers %/% 100 %% 100, numbers %% 100)
}

spreadsheet_dates <- function(numbers) {
  days <- numbers - spreadsheet_1970
  if (all(days == round(days), na.rm = TRUE)) .Date(days) else .POSIXct(round(86400 * days), "UTC")
}
