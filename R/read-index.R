# The index of the rows: the columns that are not data, such as times, labels and row numbers, and
# what they say about the order of the rows and how many make a year.

# The `columns` that are left, those `taken`, the `index` that they give, and their `reading` and
# `notes`. The first column of each kind is taken, and any that the `known` record lists.
split_index <- function(columns, known) {
  first <- vapply(columns, first_number, 0)
  free <- which(could_be_index(first, names(columns), known))
  readers <- list(
    dates = read_dates, "times of day" = read_clock, labels = read_row_labels,
    "row numbers" = read_row_numbers
  )
  found <- list()
  taken <- logical(length(columns))
  # In the order of the readers, so that dates make the index where there are any.
  for (kind in c(names(readers), "groups")) {
    for (at in free[!taken[free]]) {
      name <- names(columns)[at]
      record <- known$others[[name]]
      result <- if (identical(record$kind, kind)) {
        reread(readers[[kind]], columns[[at]], name, record)
      } else if (is.null(record) && !kind %in% c("groups", lapply(found, `[[`, "kind"))) {
        readers[[kind]](columns[[at]], name_words(name))
      }
      taken[at] <- !is.null(result)
      if (taken[at]) found <- c(found, stats::setNames(list(c(result, kind = kind)), name))
    }
  }
  c(list(columns = columns[!taken], taken = taken), combine_index(found))
}

# NA for a column that is not plain numbers, and -Inf for one that can never be an index.
first_number <- function(column) {
  if (!is.null(dim(column)) || length(column) == 0 || is.ordered(column)) {
    return(-Inf)
  }
  if (is.numeric(column) && !is.object(column)) as.double(column[1]) else NA_real_
}

# What a name can say, in whole words. A blank one is what write.csv(), pandas and readr leave.
index_names <- c(
  date = paste0(
    "(^|(?<!to) )(date|datum|fecha|datetime|timestamp)( (num|ms|utc|[0-9]+))?$",
    "|^(yyyymm(dd)?|ymd?)$"
  ),
  period = "(^| )(day|week|month|period|time)$|(?<!to )date$",
  id = "(^| )id$|^row ?(names?|num(ber)?|no|id)?$",
  counter = "^([vx]1|n[or]?|num(ber)?|obs(ervation)?( n[or])?|case|subject|t|time|day|period)$",
  blank = "^(|x( [0-9]+)?|unnamed ?[0-9]+)$"
)

# Derived. January 1800 as yyyymm, the least number that is a date whatever its name.
first_packed_month <- 180001

# A quick look at the `first` number and the name, which spares the readers most columns of data.
could_be_index <- function(first, names, known) {
  named <- name_says(name_words(names), names(index_names))
  suggestive <- is.na(first) | first >= first_packed_month | (named & first > -Inf)
  !names %in% known$variables & (suggestive | names %in% names(known$others))
}

# Each reader gives NULL, or the `index` with any `guess` in words and `format` for later rows.

read_clock <- function(column, words, format = NULL) {
  if (inherits(column, c("ITime", "hms"))) {
    return(list(index = as.double(unclass(column))))
  }
  clock <- if (is_text(column)) {
    captures(tolower(paste("", clean_text(column))), paste0("^", clock_pattern))
  }
  if (!is.null(clock) && all(nzchar(clock[, 1]))) list(index = clock_seconds(clock))
}

read_row_labels <- function(column, words, format = NULL) {
  text <- if (is_text(column)) stats::na.omit(clean_text(column))
  distinct <- length(text) > length(column) / 2 && !anyDuplicated(text)
  if (distinct && (name_says(words, "id") || !is_faulty_data(text))) {
    list(index = clean_text(column))
  }
}

# Numbers or dates that were left as text are reported, not taken for labels.
is_faulty_data <- function(text) {
  is_numeric_text(text) || !is.na(first_non_date(text))
}

read_row_numbers <- function(column, words, format = NULL) {
  numbers <- if (is.numeric(column)) stats::na.omit(as_numbers(column))
  if (length(numbers) == 0 || any(numbers != round(numbers)) || anyDuplicated(numbers)) {
    return(NULL)
  }
  exported <- name_says(words, "blank") & !is.unsorted(numbers)
  counted <- name_says(words, c("blank", "counter")) & counts_rows(sort(numbers))
  evident <- length(numbers) > 2 && (exported || counted)
  if (name_says(words, "id") || evident) {
    list(index = format(as_numbers(column), scientific = FALSE, trim = TRUE))
  }
}

counts_rows <- function(numbers) {
  isTRUE(numbers[1] %in% 0:1 && all(diff(numbers) == 1))
}

name_says <- function(words, what) {
  Reduce(`|`, lapply(index_names[what], grepl, words, perl = TRUE))
}

# A recorded column is never a variable, even if its cells are no longer of their kind.
reread <- function(reader, column, name, record) {
  result <- if (!is.null(reader)) reader(column, name_words(name), record$format)
  result %||% list(index = clean_text(column))
}

# "tradeDate" and "trade_date" are "trade date".
name_words <- function(names) {
  spaced <- gsub("([a-z])([A-Z])", "\\1 \\2", valid_text(names), perl = TRUE)
  words <- trimws(gsub("[[:punct:][:space:]]+", " ", tolower(spaced)))
  # readr's "...1" is blank, and "1" is not.
  replace(words, startsWith(spaced, "...") %in% TRUE, "")
}

combine_index <- function(found) {
  kinds <- vapply(found, `[[`, "", "kind")
  index <- found[1][[1]]$index
  used <- seq_along(found) == 1
  if (identical(unname(kinds[1:2]), c("dates", "times of day")) && inherits(index, "Date")) {
    index <- .POSIXct(day_seconds * as.numeric(index) + text_numbers(found[[2]]$index), "UTC")
    used[2] <- TRUE
  }
  describe <- function(name, part, used) {
    role <- if (part$kind == kinds[1]) "the index" else "part of the index"
    if (!used) role <- "left out"
    paste0("`", name, "` (", paste(c(part$kind, part$guess), collapse = ", "), ") is ", role)
  }
  list(
    index = index, notes = unlist(Map(describe, names(found), found, used), use.names = FALSE),
    reading = list(
      others = lapply(found, function(part) part[names(part) %in% c("kind", "format")])
    )
  )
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

row_labels <- function(index) {
  if (!is.null(index)) as.character(if (is.numeric(index)) round(index, 6) else index)
}

# The note for print() on `rows` that in_time_order() moved.
order_note <- function(rows) {
  if (is.unsorted(rows)) "the rows were put in time order"
}

trading_days <- 252
days_per_year <- 365.25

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

days_per_unit <- function(times, data) {
  unit <- c(POSIXct = 1 / day_seconds, Date = 1, yearmon = days_per_year, yearqtr = days_per_year)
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
