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

is_monotone <- function(values) {
  !is.unsorted(values) || !is.unsorted(rev(values))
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

# Conventional. The pivot of RFC 5280, by which "50" is 1950.
last_short_year <- 2049

# The groups that `pattern` captures in each cell; "" or NA where it captures nothing.
captures <- function(text, pattern) {
  found <- regexpr(pattern, text, perl = TRUE)
  start <- attr(found, "capture.start")
  array(substring(text, start, start + attr(found, "capture.length") - 1), dim(start))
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

make_dates <- function(year, month, day) {
  year[!year %in% 1500:2500] <- NA
  as.Date(paste(year, month, day, sep = "-"), "%Y-%m-%d")
}

clock_part <- function(clock, k) {
  replace(number <- text_numbers(clock[, k]), is.na(number), 0)
}

clock_seconds <- function(clock) {
  hours <- clock_part(clock, 1)
  hours <- ifelse(clock[, 4] %in% c("am", "pm"), hours %% 12 + 12 * (clock[, 4] == "pm"), hours)
  3600 * hours + 60 * clock_part(clock, 2) + clock_part(clock, 3)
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
  .POSIXct(86400 * as.numeric(dates) + clock_seconds(clock) - offset, "UTC")
}
