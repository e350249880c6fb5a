# Columns that are not data: times, labels and row numbers.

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

# A recorded column is never a variable, even if its cells are no longer of their kind.
reread <- function(reader, column, name, record) {
  result <- if (!is.null(reader)) reader(column, name_words(name), record$format)
  result %||% list(index = clean_text(column))
}

combine_index <- function(found) {
  kinds <- vapply(found, `[[`, "", "kind")
  index <- found[1][[1]]$index
  used <- seq_along(found) == 1
  if (identical(unname(kinds[1:2]), c("dates", "times of day")) && inherits(index, "Date")) {
    index <- .POSIXct(86400 * as.numeric(index) + text_numbers(found[[2]]$index), "UTC")
    used[2] <- TRUE
  }
  describe <- function(name, part, used) {
    role <- if (!used) {
      "left out"
    } else {
      if (part$kind == kinds[1]) "the index" else "part of the index"
    }
    paste0("`", name, "` (", paste(c(part$kind, part$guess), collapse = ", "), ") is ", role)
  }
  list(
    index = index, notes = unlist(Map(describe, names(found), found, used), use.names = FALSE),
    reading = list(
      others = lapply(found, function(part) part[names(part) %in% c("kind", "format")])
    )
  )
}

# NA for a column that is not plain numbers, and -Inf for one that can never be an index.
first_number <- function(column) {
  if (!is.null(dim(column)) || length(column) == 0 || is.ordered(column)) {
    return(-Inf)
  }
  if (is.numeric(column) && !is.object(column)) as.double(column[1]) else NA_real_
}

# A quick look at the `first` number and the name, which spares the readers most columns of data.
could_be_index <- function(first, names, known) {
  named <- name_says(name_words(names), names(index_names))
  suggestive <- is.na(first) | first >= 180001 | (named & first > -Inf)
  !names %in% known$variables & (suggestive | names %in% names(known$others))
}

# "tradeDate" and "trade_date" are "trade date".
name_words <- function(names) {
  spaced <- gsub("([a-z])([A-Z])", "\\1 \\2", valid_text(names), perl = TRUE)
  words <- trimws(gsub("[[:punct:][:space:]]+", " ", tolower(spaced)))
  # readr's "...1" is blank, and "1" is not.
  replace(words, startsWith(spaced, "...") %in% TRUE, "")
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

name_says <- function(words, what) {
  Reduce(`|`, lapply(index_names[what], grepl, words, perl = TRUE))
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
  unique <- length(text) > length(column) / 2 && !anyDuplicated(text)
  if (unique && (name_says(words, "id") ||
                   (!is_numeric_text(text) && is.na(first_non_date(text))))) {
    list(index = clean_text(column))
  }
}

read_row_numbers <- function(column, words, format = NULL) {
  numbers <- if (is.numeric(column)) stats::na.omit(as_numbers(column))
  if (length(numbers) == 0 || any(numbers != round(numbers)) || anyDuplicated(numbers)) {
    return(NULL)
  }
  counted <- counts_rows(sort(numbers))
  evident <- name_says(words, "blank") & !is.unsorted(numbers) |
    name_says(words, c("blank", "counter")) & counted
  if (name_says(words, "id") || (evident && length(numbers) > 2)) {
    list(index = format(as_numbers(column), scientific = FALSE, trim = TRUE))
  }
}

counts_rows <- function(numbers) {
  isTRUE(numbers[1] %in% 0:1 && all(diff(numbers) == 1))
}

row_labels <- function(index) {
  if (!is.null(index)) as.character(if (is.numeric(index)) round(index, 6) else index)
}
