# Dates as people and spreadsheets write them. Nothing here depends on the locale.

# Each way of reading all of `text` as dates that the order of the rows does not rule out.
read_dates <- function(text) {
  written <- !is.na(text)
  if (!any(written) || all(is.na(unlist(date_readings(text[written][1]))))) {
    return(list())
  }
  readings <- unique(Filter(function(dates) !anyNA(dates[written]), date_readings(text)))
  ordered <- Filter(function(dates) is_monotone(unique(dates[written])), readings)
  unname(if (length(ordered) > 0) ordered else readings)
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
  " ?(?:z|utc|gmt|[a-z]{1,3}t)?(?:([+-][0-9]{2}):?([0-9]{2})?)?$"
)

# The dates or times under each order of year, month and day; NA where a cell has none.
date_readings <- function(text) {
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
    year <- numbers[, order[1]]
    year <- year + (year < 100) * ifelse(year < 69, 2000, 1900)
    dates <- make_dates(ifelse(fits, year, NA), numbers[, order[2]], numbers[, order[3]])
    with_clock(dates, clock)[match(text, cells)]
  })
}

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

# Times are in UTC. Midnight in some zone is how pandas writes a plain date.
with_clock <- function(dates, clock) {
  if (!any(nzchar(clock[, 1]) & !is.na(clock[, 1]))) {
    return(dates)
  }
  part <- function(k) replace(number <- suppressWarnings(as.numeric(clock[, k])), is.na(number), 0)
  hours <- ifelse(clock[, 4] %in% c("am", "pm"), part(1) %% 12 + 12 * (clock[, 4] == "pm"), part(1))
  seconds <- 3600 * hours + 60 * part(2) + part(3)
  offset <- 3600 * part(5) + 60 * part(6) * ifelse(startsWith(clock[, 5], "-") %in% TRUE, -1, 1)
  if (all(seconds == 0) && any(offset != 0)) {
    return(dates)
  }
  .POSIXct(86400 * as.numeric(dates) + seconds - offset, "UTC")
}

# Numbers as dates, or NULL. A variable can rise through any range, so numbers need more
# evidence than text: a calendar's pattern, and for serials a name to go with it.
number_dates <- function(numbers, name) {
  known <- numbers[!is.na(numbers)]
  if (length(known) == 0 || !all(is.finite(known) & known >= 1e4)) {
    return(NULL)
  }
  dated <- grepl("date|datum|fecha|^(yyyy|ym)", name)
  timed <- grepl("(^|[._ ])(day|week|month|period|time(stamp)?)$", name) | is_blank_name(name)
  dates <- packed_dates(numbers)
  if (!anyNA(dates[!is.na(numbers)]) && any(dated, timed, length(unique(known)) > 31)) {
    return(dates)
  }
  if (any(dated, all(timed, is_monotone(known)))) serial_dates(numbers, known)
}

# yyyymmdd or yyyymm.
packed_dates <- function(numbers) {
  numbers <- ifelse(numbers < 1e6, 100 * numbers + 1, numbers)
  numbers[numbers != round(numbers) | numbers < 18e6 | numbers > 22e6] <- NA
  make_dates(numbers %/% 1e4, numbers %/% 100 %% 100, numbers %% 100)
}

# Days since 1900 as spreadsheets count them, or seconds since 1970.
serial_dates <- function(numbers, known) {
  step <- stats::median(diff(sort(unique(known))))
  if (all(known > 3e8 & known < 4e9) && isTRUE(step %% 60 == 0)) {
    return(.POSIXct(numbers, "UTC"))
  }
  if (max(known) > 8e4) {
    return(NULL)
  }
  if (all(known == round(known))) {
    if (step %in% c(NA, 1, 7, 14, 56:62 / 2, 89:92, 365:366)) .Date(numbers - 25569)
  } else if (isTRUE(step < 1 && abs(1440 * step - round(1440 * step)) < 0.01)) {
    .POSIXct(round(86400 * (numbers - 25569)), "UTC")
  }
}
