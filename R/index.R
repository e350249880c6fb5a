# Columns that are not data: dates, row numbers and labels.

# The `columns` that are left, the `index` that the others give, and `notes` that say so.
# Columns named in `variables` are data whatever they look like.
split_index <- function(columns, variables = NULL) {
  found <- list(columns = columns)
  readers <- list(dates = column_dates, labels = column_labelling, "row numbers" = column_numbering)
  free <- !names(columns) %in% variables & vapply(columns, could_be_index, TRUE)
  taken <- integer()
  for (kind in names(readers)) {
    for (at in setdiff(which(free), taken)) {
      index <- readers[[kind]](columns[[at]], tolower(valid_text(names(columns)[at])))
      if (!is.null(index)) {
        use <- if (is.null(found$index)) "the index" else "left out"
        found$notes <- c(found$notes, paste0("`", names(columns)[at], "` (", kind, ") is ", use))
        found$index <- found$index %||% index
        found$dated <- isTRUE(found$dated) || kind == "dates"
        taken <- c(taken, at)
        break
      }
    }
  }
  found$columns <- columns[setdiff(seq_along(columns), taken)]
  found
}

# A quick look that spares the readers most columns of data.
could_be_index <- function(column) {
  if (!is.null(dim(column)) || length(column) == 0 || is.ordered(column)) {
    return(FALSE)
  }
  first <- if (is.numeric(column) && !is.object(column)) column[1] else NA
  is.na(first) || first == round(first) || first > 2e4
}

is_text <- function(column) {
  is.character(column) || (is.factor(column) && !is.ordered(column))
}

# Text in the wrong encoding would stop every regular expression.
valid_text <- function(text) {
  text <- as.character(text)
  broken <- !validEnc(text)
  text[broken] <- iconv(text[broken], "latin1", "UTF-8")
  text
}

clean_text <- function(column) {
  text <- trimws(valid_text(column))
  replace(text, text == "", NA)
}

column_dates <- function(column, name) {
  if (inherits(column, c("Date", "POSIXct", "yearmon", "yearqtr"))) {
    return(column)
  }
  if (inherits(column, "POSIXlt")) {
    return(as.POSIXct(column))
  }
  if (is_text(column)) {
    readings <- read_dates(clean_text(column))
    # Where the order of the rows cannot tell day from month, they stay as written.
    return(
      if (length(readings) == 1) readings[[1]] else if (length(readings) > 1) clean_text(column)
    )
  }
  if (is.numeric(column)) number_dates(as_numbers(column), name)
}

column_labelling <- function(column, name) {
  text <- if (is_text(column)) stats::na.omit(clean_text(column))
  unique <- length(text) > length(column) / 2 && !anyDuplicated(text)
  if (unique && (is_id_name(name) || (!is_numeric_text(text) && is.na(first_non_date(text))))) {
    clean_text(column)
  }
}

# Numbers count as an index only under a name that says so, or says nothing.
column_numbering <- function(column, name) {
  numbers <- if (is.numeric(column)) stats::na.omit(as_numbers(column))
  if (length(numbers) < 3 || any(numbers != round(numbers)) || anyDuplicated(numbers)) {
    return(NULL)
  }
  counted <- counts_rows(sort(numbers))
  nameless <- is_blank_name(name) & (counted | !is.unsorted(numbers))
  counter <- grepl("^([vx]1|n[or]?|num(ber)?|obs.*|case|subject|t|time|day|period)$", name)
  if (any(is_id_name(name), nameless, counter & counted)) {
    format(as_numbers(column), scientific = FALSE, trim = TRUE)
  }
}

counts_rows <- function(numbers) {
  isTRUE(numbers[1] %in% 0:1 && all(diff(numbers) == 1))
}

is_id_name <- function(name) {
  grepl("(^|[._ ])id$|^row([._ ]?(names?|num(ber)?|no|id))?$", name)
}

# What write.csv(), pandas and readr leave of a column without a name.
is_blank_name <- function(name) {
  grepl("^(|x(\\.[0-9]+)?|\\.\\.\\.[0-9]+|unnamed[:. ]*[0-9]+)$", tolower(valid_text(name)))
}

row_labels <- function(index) {
  if (!is.null(index)) as.character(if (is.numeric(index)) round(index, 6) else index)
}
