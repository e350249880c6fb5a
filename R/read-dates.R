# Dates as people and spreadsheets write them. Nothing here depends on the locale.

# The reader of split_index() for dates and times.
read_dates <- function(column, words, format = NULL) {
  if (inherits(column, c("Date", "POSIXt", "yearmon", "yearqtr"))) {
    if (inherits(column, c("yearmon", "yearqtr"))) loadNamespace("zoo")
    return(list(index = if (inherits(column, "POSIXlt")) as.POSIXct(column) else column))
  }
  if (is.numeric(column) && !inherits(column, "ITime")) {
    return(number_dates(as_numbers(column), words, format$unit))
  }
  readings <- if (is_text(column)) text_dates(clean_text(column), format)
  if (length(readings) > 1) {
    return(list(index = clean_text(column), guess = "kept as written, as day and month could swap"))
  }
  if (length(readings) == 1) {
    years <- range(as.POSIXlt(readings[[1]])$year + 1900, na.rm = TRUE)
    short <- !any(grepl("[0-9]{4}", clean_text(column)))
    list(
      index = readings[[1]], format = list(order = names(readings), year = years[2]),
      guess = if (short) paste("taken to be in", paste(unique(years), collapse = " to "))
    )
  }
}

day_seconds <- 24 * 60 * 60
ticks_per_second <- c(
  "seconds since 1970" = 1, "milliseconds since 1970" = 1e3, "microseconds since 1970" = 1e6,
  "nanoseconds since 1970" = 1e9
)

# The result of read_dates() for numbers. Their `unit` is guessed unless it is known. A variable can
# rise through any range, so numbers need more evidence than text: a calendar's pattern, and for a
# count of days or seconds a name to go with it.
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

time_unit <- function(numbers, words) {
  dated <- name_says(words, "date")
  timed <- name_says(words, c("period", "blank"))
  steps <- diff(sort(unique(numbers)))
  packed <- !anyNA(packed_dates(numbers[1])) && !anyNA(packed_dates(numbers))
  # More valid dates than a month has days are no accident.
  if (packed && any(dated, timed, length(steps) >= 31)) {
    return("digits of year and month")
  }
  if (dated || (timed && all(is_monotone(numbers), numbers >= 1e4))) {
    counted_unit(numbers, steps, dated)
  }
}

# yyyymmdd or yyyymm, from 1800 to 2200.
packed_dates <- function(numbers) {
  numbers <- ifelse(numbers < 1e6, 100 * numbers + 1, numbers)
  numbers[numbers != round(numbers) | numbers < 18e6 | numbers > 22e6] <- NA
  make_dates(numbers %/% 1e4, numbers %/% 100 %% 100, numbers %% 100)
}

# A spreadsheet's number for 1 January 1970, from which R counts. R's own numbers reach it in 2040,
# so a larger one is a spreadsheet's and a smaller one could be either.
spreadsheet_1970 <- 25569

# Conventional. A spreadsheet's numbers for days stay below this until 2119.
last_day_number <- 8e4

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
  last <- max(numbers)
  if (all(last >= spreadsheet_1970, last <= last_day_number)) {
    return("days of a spreadsheet")
  }
  if (any(dated, last < last_day_number)) "days from an unknown origin"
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

spreadsheet_dates <- function(numbers) {
  days <- numbers - spreadsheet_1970
  whole <- all(days == round(days), na.rm = TRUE)
  if (whole) .Date(days) else .POSIXct(round(day_seconds * days), "UTC")
}

# Each way of reading all of `text` as dates that neither the order of the rows nor a recorded
# `format` rules out.
text_dates <- function(text, format = NULL) {
  written <- !is.na(text)
  if (!any(written) || all(is.na(unlist(date_readings(text[written][1]))))) {
    return(list())
  }
  readings <- Filter(function(dates) !anyNA(dates[written]), date_readings(text, format$year))
  if (isTRUE(format$order %in% names(readings))) {
    return(readings[format$order])
  }
  readings <- readings[!duplicated(readings)]
  ordered <- Filter(function(dates) is_monotone(unique(dates[written])), readings)
  if (length(ordered) > 0) ordered else readings
}

# The position of the first cell that is no date among cells that mostly are, or NA.
first_non_date <- function(text) {
  faults <- lapply(date_readings(text), function(dates) which(is.na(dates) & !is.na(text)))
  fewest <- faults[[which.min(lengths(faults))]]
  if (length(fewest) < sum(!is.na(text)) / 2) fewest[1] else NA
}

clock_pattern <- paste0(
  "[ t]+([0-9]{1,2}):([0-9]{2})(?::([0-9.]+))? ?([ap]m)?",
  " ?(z|utc|gmt|[a-z]{1,3}t)?(?:([+-][0-9]{2}):?([0-9]{2})?)?$"
)

# The dates or times under each order of year, month and day; NA where a cell has none.
date_readings <- function(text, near = NULL) {
  cells <- unique(text)
  lower <- tolower(cells)
  clock <- captures(lower, clock_pattern)
  fields <- date_fields(sub(clock_pattern, "", lower, perl = TRUE))
  named <- startsWith(fields, "m")
  numbers <- array(as.numeric(sub("m", "", fields)), dim(fields))
  dim(named) <- dim(fields)
  lapply(list(ymd = 1:3, dmy = 3:1, mdy = c(3, 1, 2)), function(order) {
    fits <- !named[, order[1]] & !named[, order[3]] & nchar(fields[, order[1]]) %in% c(2, 4) &
      nchar(fields[, order[3]]) <= 2
    year <- ifelse(fits, numbers[, order[1]], NA)
    short <- which(year < 100)
    year[short] <- full_years(year[short], near)
    dates <- make_dates(year, numbers[, order[2]], numbers[, order[3]])
    with_clock(dates, clock)[match(text, cells)]
  })
}

# Three numbers for each cell, as text. A month that was named starts with "m".
date_fields <- function(text) {
  text <- sub("^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", text)
  text <- gsub("([0-9])(st|nd|rd|th)\\b", "\\1", text)
  text <- sub("^([0-9]{4}) ?m([0-9]{1,2})$", "\\1-\\2", text)
  for (month in 1:12) {
    names <- tolower(paste0(month.name[month], "|", if (month == 9) "sept|", month.abb[month]))
    text <- sub(
      paste0("(?<![a-z])(", names, ")(?![a-z])"), paste0(" m", month, " "), text, perl = TRUE
    )
  }
  for (quarter in 1:4) {
    text <- sub(paste0("q", quarter), paste0(" m", 3 * quarter - 2, " "), text, fixed = TRUE)
  }
  text <- sub("^((19|20)[0-9]{2})([0-9]{2})([0-9]{2})$", "\\1-\\3-\\4", text)
  # A month stands for its first day. With a point it would be a number.
  text <- sub("^([0-9]{4})[-/ ]+(m[0-9]+|[0-9]{2}) ?$", "\\1-\\2-1", text)
  text <- sub("^ ?(m[0-9]+|[0-9]{1,2})[-/ ]+([0-9]{4})$", "\\2-\\1-1", text)
  text <- sub("^ (m[0-9]+) -([0-9]{2})$", "1-\\1-\\2", text)
  field <- "(m?[0-9]{1,4})"
  captures(trimws(text), paste0("^", paste(rep(field, 3), collapse = "[-/., ]+"), "$"))
}

# The groups that `pattern` captures in each cell; "" or NA where it captures nothing.
captures <- function(text, pattern) {
  found <- regexpr(pattern, text, perl = TRUE)
  start <- attr(found, "capture.start")
  array(substring(text, start, start + attr(found, "capture.length") - 1), dim(start))
}

# Conventional. The pivot of RFC 5280, by which "50" is 1950.
last_short_year <- 2049

# Two-digit years as the run that keeps their order, or else spans least. It starts within fifty
# years of the year that it is `near`, or else ends by `last_short_year`.
full_years <- function(years, near) {
  if (length(years) == 0) {
    return(years)
  }
  run <- years - 100 * cumsum(c(0, round(diff(years) / 100)))
  if (!is_monotone(run)) {
    seen <- sort(unique(years))
    run <- years + 100 * (years < seen[which.max(diff(c(max(seen) - 100, seen)))])
  }
  run + 100 * ((if (is.null(near)) last_short_year - max(run) else near + 50 - min(run)) %/% 100)
}

is_monotone <- function(values) {
  !is.unsorted(values) || !is.unsorted(rev(values))
}

make_dates <- function(year, month, day) {
  year[!year %in% 1500:2500] <- NA
  as.Date(paste(year, month, day, sep = "-"), "%Y-%m-%d")
}

# Times are in UTC if they have an offset, and otherwise on their own clock, which is standard time
# where zone names show a change to summer time. Midnight in some zone is how pandas writes a date.
with_clock <- function(dates, clock) {
  if (!any(nzchar(clock[, 1]) & !is.na(clock[, 1]))) {
    return(dates)
  }
  summer <- grepl("dt$|^([cewm]es|bs)t$", clock[, 5])
  sign <- ifelse(startsWith(clock[, 6], "-") %in% TRUE, -1, 1)
  offset <- 3600 * clock_part(clock, 6) + 60 * clock_part(clock, 7) * sign
  if (all(offset == 0) && !all(summer)) offset <- 3600 * summer
  if (all(clock_seconds(clock) == 0) && any(offset != 0)) {
    return(dates)
  }
  .POSIXct(day_seconds * as.numeric(dates) + clock_seconds(clock) - offset, "UTC")
}

clock_seconds <- function(clock) {
  hours <- clock_part(clock, 1)
  hours <- ifelse(clock[, 4] %in% c("am", "pm"), hours %% 12 + 12 * (clock[, 4] == "pm"), hours)
  3600 * hours + 60 * clock_part(clock, 2) + clock_part(clock, 3)
}

clock_part <- function(clock, k) {
  replace(number <- text_numbers(clock[, k]), is.na(number), 0)
}
