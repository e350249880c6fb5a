# Covariates as a user holds them, made into a model frame with a row for each row of the data.

# The model frame of `covariates` for these `observations`. A formula looks in `sheet` first.
covariate_frame <- function(covariates, sheet, observations) {
  formula <- if (inherits(covariates, "formula")) covariates
  if (length(formula) == 3 || (is.null(formula) && !is.null(sheet))) {
    abort(
      "argument", "`data` goes with a formula in `covariates`, which has no left side: `~ age`."
    )
  }
  given <- if (is.null(formula)) covariates else sheet
  rows <- nrow(observations$values)
  monthly <- rows > 2 && !is.null(as_months(row_times(observations$index)))
  join <- function(table) joined(as_sheet(table), observations, all.vars(formula), monthly)
  sheet <- if (!is.null(given)) join(given)
  frame <- evaluated(formula %||% sum_of(names(sheet)), sheet, rows)
  used <- all.vars(attr(attr(frame, "terms"), "variables"))
  outside <- mget(setdiff(used, names(sheet)), environment(formula) %||% baseenv(),
                  ifnotfound = list(NULL), inherits = TRUE)
  outside <- Filter(function(object) NROW(object) == rows, outside)
  is_misplaced <- function(object) isTRUE(attr(sheet, "moved")) || attr(join(object), "moved")
  flag_columns(
    abort, "covariates", vapply(outside, is_misplaced, TRUE), names(outside),
    "Only `data` is put in the order of `x`, but the formula has objects from outside it",
    "Make them columns of `data`, with their dates or ids."
  )
  structure(
    frame, variables = intersect(used, c(names(sheet), names(outside))), key = attr(sheet, "key"),
    spare = if (is.null(formula)) attr(sheet, "spare"), bases = attr(sheet, "bases"),
    monthly = monthly
  )
}

sum_of <- function(names) {
  terms <- Reduce(function(left, name) call("+", left, as.name(name)), names, 1)
  stats::as.formula(call("~", terms), baseenv())
}

# Without the variables that it subtracts.
simplified <- function(formula, sheet) {
  if (inherits(formula, "terms")) {
    formula
  } else {
    stats::formula(stats::terms(formula, data = sheet, simplify = TRUE))
  }
}

evaluated <- function(formula, sheet, rows) {
  frame <- tryCatch(
    stats::model.frame(simplified(formula, sheet), sheet, na.action = stats::na.pass),
    error = function(error) {
      abort("covariates", "`covariates` cannot be evaluated: ", conditionMessage(error), ".")
    }
  )
  if (!is.null(stats::model.offset(frame))) {
    abort("covariates", "`covariates` has an offset.\nSubtract it from `x`.")
  }
  if (nrow(frame) != rows || ncol(frame) == 0) {
    abort(
      "covariates", "`covariates` has ", count_of(nrow(frame), "row"), " and ",
      count_of(ncol(frame), "column"), ", and the data has ", count_of(rows, "row"),
      ".\nGive a row for each, or ids in both, with the covariates in columns."
    )
  }
  frame
}

# A data frame. Any dates or names that its rows had are its attribute `index`, which is `numbered`
# if subsetting may have left it. The `bases` are those of columns from functions such as poly().
as_sheet <- function(given) {
  if (inherits(given, "Matrix")) given <- Matrix::as.matrix(given)
  if (is.atomic(given) || inherits(given, "POSIXlt")) {
    return(matrix_sheet(given))
  }
  sheet <- as_plain_frame(given)
  if (ncol(sheet) == 1 && is_text(sheet[[1]])) refuse_joined(sheet[[1]], names(sheet), "covariates")
  index <- frame_index(sheet)
  numbered <- is.integer(attr(sheet, "row.names"))
  sheet <- sheet[!is_padding(sheet)]
  numbers <- vapply(sheet, inherits, TRUE, c("integer64", "haven_labelled"))
  sheet[numbers] <- lapply(sheet[numbers], as_numbers)
  structure(sheet, index = index, numbered = numbered, bases = lapply(sheet, basis_of))
}

as_plain_frame <- function(given) {
  ragged <- is.list(given) && !is.object(given) && length(unique(vapply(given, NROW, 0))) != 1
  # Bioconductor's tables have methods only for its own generic.
  convert <- if (isS4(given)) {
    methods::getGeneric("as.data.frame") %||% as.data.frame
  } else {
    as.data.frame
  }
  sheet <- if (!ragged) tryCatch(convert(given, optional = is.object(given)), error = \(e) NULL)
  if (is.null(sheet) || !all(vapply(sheet, \(cells) is.atomic(cells) || is.object(cells), TRUE))) {
    bad_argument("covariates", "a formula, vector, matrix or data frame without lists", given)
  }
  sheet
}

matrix_sheet <- function(given) {
  index <- series_index(given) %||% rownames(given) %||% names(given)
  if (is.null(dim(given)) && !inherits(given, c("zoo", "ts"))) {
    return(structure(as_sheet(list2DF(list(covariates = given))), index = index, numbered = FALSE))
  }
  values <- matrix(c(unclass(given)), NROW(given))
  names <- paste0("covariates", if (ncol(values) > 1) seq_len(ncol(values)))[seq_len(ncol(values))]
  names[nzchar(colnames(given))] <- colnames(given)[nzchar(colnames(given))]
  bases <- stats::setNames(rep(list(basis_of(given)), ncol(values)), names)
  structure(as.data.frame(values), names = make.unique(names), index = index, bases = bases)
}

basis_of <- function(column) {
  known <- c("coefs", "knots", "Boundary.knots", "scaled:center", "scaled:scale")
  attributes(column)[intersect(known, names(attributes(column)))]
}

# The rows of the `sheet` that belong to the `observations`. Its `key` column goes, as do the
# `spare` ones that only name the rows, unless they are among the `terms`. ?unalce has the rules.
joined <- function(sheet, observations, terms, monthly, could_be_key = TRUE) {
  keys <- candidate_keys(sheet, observations, terms, monthly, could_be_key)
  accepted <- Filter(function(key) key$is_index, keys)
  key <- accepted[which.max(vapply(accepted, `[[`, 0, "share"))]
  rows <- seq_len(nrow(sheet))
  if (length(key) > 0) {
    rows <- matched_rows(key[[1]], observations)
  } else if (!isTRUE(observations$automatic)) {
    warn_unjoined(keys)
  }
  names_rows <- function(column, words) {
    is_text_dates <- ncol(sheet) > 1 && is_text(column) && has_distinct_dates(column, words)
    is_text_dates || (length(key) > 0 && has_distinct_ids(column, words))
  }
  spare <- names(sheet)[unlist(Map(names_rows, sheet, name_words(names(sheet))))]
  spare <- setdiff(spare, c(names(key), terms))
  structure(
    sheet[rows, !names(sheet) %in% setdiff(c(names(key), spare), terms), drop = FALSE],
    key = setdiff(names(key), ""), spare = spare, bases = attr(sheet, "bases"),
    moved = !identical(rows, seq_len(nrow(sheet)))
  )
}

has_distinct_dates <- function(column, words) {
  dates <- read_dates(column, words)$index
  !is.null(dates) && !anyDuplicated(stats::na.omit(dates))
}

# A count under a name such as `time` is a trend, and so no id.
has_distinct_ids <- function(column, words) {
  if (is_text(column)) {
    return(!is.null(read_row_labels(column, words)))
  }
  name_says(words, c("id", "blank")) && !is.null(read_row_numbers(column, words))
}

# For each column, and under a blank name for the sheet's own index: its `given` values and those
# `wanted` by the observations, the `share` of those that it has, and whether it `is_index`.
candidate_keys <- function(sheet, observations, terms, monthly, could_be_key) {
  wanted <- observations$index
  if (is.null(wanted)) {
    return(list())
  }
  # Other numbers than the ids can hold all of these by chance.
  is_telling <- length(wanted) > 1 && !anyDuplicated(wanted) && !is_counting(wanted)
  target <- list(
    index = wanted, kind = index_kind(wanted), monthly = monthly,
    is_telling = is_telling, is_automatic = isTRUE(observations$automatic)
  )
  columns <- if (ncol(sheet) > 1) Filter(\(cells) is.null(dim(cells)), as.list(sheet)[could_be_key])
  keys <- Map(\(column, name) column_key(column, name, target, terms), columns, names(columns))
  c(keys, own_keys(attr(sheet, "index"), isTRUE(attr(sheet, "numbered")), target))
}

column_key <- function(column, name, target, terms) {
  words <- name_words(name)
  is_id <- name_says(words, "id")
  is_of_kind <- switch(target$kind,
    dates = has_distinct_dates(column, words),
    labels = is_text(column) && has_distinct_ids(column, words),
    numbers = is_id && has_distinct_ids(column, words)
  )
  most_will_do <- if (is_id) {
    target$is_telling || !target$is_automatic
  } else {
    target$is_telling && target$kind == "labels"
  }
  dates <- if (target$kind == "dates") read_dates(column, words)$index
  candidate_key(
    dates %||% column, target, is_declared = is_of_kind && !name %in% terms, most_will_do,
    all_will_do = target$is_telling && !target$is_automatic
  )
}

# A list of the key that the sheet's `own` index makes, or none.
own_keys <- function(own, numbered, target) {
  if (length(own) == 0 || (numbered && is_counting(own))) {
    return(NULL)
  }
  is_of_kind <- (index_kind(own) == "numbers") == (target$kind == "numbers")
  is_declared <- is_of_kind && !any(numbered, is_counting(own), is_counting(target$index))
  list(candidate_key(
    own, target, is_declared, most_will_do = FALSE, all_will_do = target$is_telling
  ))
}

candidate_key <- function(given, target, is_declared, most_will_do, all_will_do) {
  key <- comparable(given, target$index, target$monthly)
  share <- mean(key$wanted %in% key$given)
  has_enough <- (most_will_do && share > 0.5) || (all_will_do && share == 1)
  c(key, share = share, is_index = (is_declared && !target$is_automatic) || has_enough)
}

index_kind <- function(index) {
  if (is.character(index) && all(grepl("^[0-9]+$", stats::na.omit(index)))) {
    return("numbers")
  }
  if (is.null(row_times(index))) "labels" else "dates"
}

# Whether an index has the numbers from one, in any order.
is_counting <- function(index) {
  setequal(row_labels(index), seq_along(index))
}

matched_rows <- function(key, observations) {
  if (identical(key$given, key$wanted)) {
    return(seq_along(key$given))
  }
  rows <- match(key$wanted, key$given, incomparables = NA)
  faulty <- (is.na(rows) | key$wanted %in% key$given[duplicated(key$given)]) &
    count_missing(observations$values) < ncol(observations$values)
  flag_columns(
    abort, "covariates", faulty, row_labels(observations$index),
    "`covariates` has no row, or more than one, for these rows of the data",
    "Give it one for each, or take the dates or ids from it to match the rows by position."
  )
  rows
}

warn_unjoined <- function(keys) {
  is_doubtful <- function(key) {
    key$share > 0.5 && length(key$given) == length(key$wanted) &&
      is.unsorted(stats::na.omit(match(key$wanted, key$given)))
  }
  labels <- sub("^$", "its row names", names(keys) %||% "")
  flag_columns(
    warn, "covariates", vapply(keys, is_doubtful, TRUE), labels,
    "Rows were matched by position, but `covariates` has the data's ids in another order in",
    "To join by them, make them a column named `id`. If they are no ids, drop the data's row names."
  )
}

# Monthly rows match whichever day stamps them, and labels whatever read.csv() does to names and to
# leading zeros.
comparable <- function(given, wanted, monthly) {
  both <- list(given = if (is.factor(given)) as.character(given) else given, wanted = wanted)
  times <- lapply(both, row_times)
  months <- lapply(times, as_months)
  if (monthly && all(lengths(months) > 0)) {
    return(months)
  }
  if (all(vapply(times, inherits, TRUE, "POSIXct"))) {
    return(lapply(times, as.numeric))
  }
  if (all(vapply(times, inherits, TRUE, c("Date", "POSIXct")))) {
    return(lapply(times, format, "%F"))
  }
  as_text <- function(index) if (is.numeric(index)) sprintf("%.15g", round(index, 6)) else index
  both <- lapply(both, function(index) clean_text(as_text(index)))
  as_read <- function(text) make.names(sub("^0+(?=[0-9]+$)", "", text, perl = TRUE))
  if (all(both$wanted %in% both$given)) both else lapply(both, as_read)
}

# The month of each of the `times`, or NULL if two share one. A time series counts in years.
as_months <- function(times) {
  months <- if (inherits(times, c("Date", "POSIXct"))) {
    12 * (1900 + as.POSIXlt(times)$year) + as.POSIXlt(times)$mon
  } else if (is.numeric(unclass(times))) {
    round(12 * unclass(times), 4)
  }
  if (is.null(months) ||
        any(months != round(months) | abs(months / 12 - 2000) > 1000, na.rm = TRUE)) {
    return(NULL)
  }
  if (!anyDuplicated(stats::na.omit(months[!duplicated(times)]))) months
}

# The frame of new rows, whose `covariates` must have what the `design` was made of.
new_covariate_frame <- function(covariates, observations, design) {
  sheet <- as_sheet(covariates)
  is_term <- names(sheet) %in% setdiff(design$variables, design$key)
  sheet <- joined(sheet, observations, design$variables, isTRUE(design$monthly), !is_term)
  unnamed <- function(names) all(grepl("^covariates[0-9]*$", names))
  by_position <- unnamed(names(sheet)) || unnamed(design$variables)
  if (by_position && ncol(sheet) == length(design$variables)) {
    names(sheet) <- design$variables
    attr(sheet, "bases") <- stats::setNames(attr(sheet, "bases")[seq_along(sheet)], names(sheet))
  }
  flag_columns(
    abort, "covariates", !design$variables %in% names(sheet), design$variables,
    "`covariates` lacks covariates of the fit", "Add them."
  )
  differs <- function(name) {
    both <- list(attr(sheet, "bases")[[name]], design$bases[[name]])
    all(lengths(both) > 0) && !isTRUE(all.equal(both[[1]], both[[2]]))
  }
  flag_columns(
    abort, "covariates", vapply(design$variables, differs, TRUE), design$variables,
    "`covariates` has a basis or scale that was made from the new rows, not the fitted ones, in",
    "Fit with a formula, such as `covariates = ~ poly(age, 2), data = sheet`."
  )
  evaluated(design$formula, sheet, nrow(observations$values))
}

# Of a frame's `columns` on the rows that are used: what is probably not meant.
warn_suspect_covariates <- function(columns) {
  suspect <- function(is_so, cause, remedy) {
    flag_columns(warn, "covariates", vapply(columns, is_so, TRUE), names(columns), cause, remedy)
  }
  labels <- function(column) if (is_text(column)) unique(valid_text(column)) else character()
  bare <- function(column) {
    tolower(gsub("[[:space:]]|[[:punct:]](?![0-9]|$)|[._]$|(?<=[[:alpha:]])[[:punct:]](?=[0-9])",
                 "", labels(column), perl = TRUE))
  }
  suspect(
    function(column) anyDuplicated(bare(column)) > 0 || "" %in% trimws(labels(column)),
    "Levels are blank, or differ only in case, spaces or punctuation, in",
    "Each counts as a level of its own. Mend them, or set them to NA."
  )
  suspect(
    function(column) {
      is.character(column) && is_numeric_text(labels(column)) && anyNA(text_numbers(labels(column)))
    },
    "Numbers with stray text are taken as the levels of a factor, in",
    "If they are measurements, see `na.strings` and `dec` in ?read.csv."
  )
  is_id <- unlist(Map(has_distinct_ids, columns, name_words(names(columns))))
  flag_columns(
    warn, "covariates", is_id & vapply(columns, is.numeric, TRUE), names(columns),
    "Row numbers or ids are a slope",
    "Drop them, or give the data the same ids as row names."
  )
}
