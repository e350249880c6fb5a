#' The covariance of data in many parts
#'
#' For more rows than one machine holds. Each source is read and reduced to its
#' moments where the current `future::plan()` puts it, so only \eqn{p \times p} sums
#' travel. They are merged in the order of `sources`, without loss from large means.
#'
#' @param sources A vector or list of anything that `read` takes, such as file names.
#' @param read A function from one source to its rows, in any form that [unalce()]
#'   takes. The first source with rows is read first, and the others are read as it was.
#'   Columns and labels are matched by name, or columns by position if there are no names.
#' @param ... Must be empty.
#' @param na What to do about missing values: `"omit"` leaves out incomplete rows.
#' @param seed For a `read` that uses random numbers, which then gives the same rows under
#'   every plan. `NULL` follows [set.seed()]. R's random state is left alone either way.
#' @inheritParams unalce
#' @return A list of `cov`, `center` and `n.obs`, for the `covmat` of [unalce()] or [poet()].
#' @examples
#' halves <- list(1:100, 101:252)
#' pooled <- pooled_cov(halves, function(rows) us_stocks$returns[rows, ])
#' unalce(covmat = pooled)
#' @export
pooled_cov <- function(sources, read, ..., na = c("fail", "omit"), control = unalce_control(),
                       seed = NULL) {
  check_dots(...)
  is_collection <- (is.atomic(sources) || is.list(sources)) && !is.data.frame(sources)
  if (!is_collection || length(sources) == 0) {
    bad_argument("sources", "a vector or list of at least one source", sources)
  }
  if (!is.function(read)) {
    bad_argument("read", "a function from a source to its rows", read)
  }
  settings <- list(na = check_choice(na, c("fail", "omit")), control = check_control(control))
  labels <- source_labels(sources)
  tick <- progress_ticks(length(sources), environment())
  seeds <- draw_seeds(length(sources), seed %||% peek_seed())
  total <- NULL
  waiting <- list()
  for (k in seq_along(sources)) {
    if (length(waiting) == 0) {
      # A few at a time, so that the parts never all wait in memory.
      size <- if (is.null(total)) 1 else 2 * count_workers()
      batch <- seq(k, min(k + size - 1, length(sources)))
      settings$known <- total$reading
      jobs <- lapply(batch, function(at) sources[[at]])
      waiting <- run_jobs(jobs, try_source, seeds[batch], list(read), settings, tick = tick)
    }
    total <- merge_source(total, waiting[[1]], labels[k], settings$control)
    waiting <- waiting[-1]
  }
  if (!isTRUE(total$count >= 2)) {
    abort("size", "`sources` hold fewer than two complete rows.\nCheck what `read` returns.")
  }
  warn_missing_codes(total$extremes, total$names)
  result <- list(
    cov = with_names(total$products / (total$count - 1), total$names, total$names),
    center = stats::setNames(total$center, total$names), n.obs = total$count
  )
  structure(
    result, reading = if (length(unlist(total$reading[c("others", "codes")]))) total$reading
  )
}

source_labels <- function(sources) {
  given <- names(sources) %||% character(length(sources))
  text <- vapply(as.list(sources), function(source) {
    if (is.atomic(source) && length(source) == 1) as.character(source) else ""
  }, "")
  shown <- ifelse(nzchar(given), given, text)
  paste0("Source ", seq_along(sources), ifelse(nzchar(shown), paste0(" (", shown, ")"), ""))
}

try_source <- function(source, functions, settings) {
  attempt(reduce_source(functions[[1]](source), settings$na, settings$known, settings$control))
}

# The `count`, `center` and `products` of the rows with their `names`, or NULL without rows.
reduce_source <- function(rows, na, known, control) {
  if (!is.null(rows) && NROW(rows) == 0) {
    return(NULL)
  }
  data <- as_observations(rows, "read(source)", known)
  check_size(Inf, ncol(data$values), "read(source)")
  if (nrow(data$values) == 0) {
    return(NULL)
  }
  survey <- survey_columns(data$values, data$names, "read(source)", control)
  if (any(survey$count < nrow(data$values))) {
    flag_columns(
      abort, "missing", na == "fail" & survey$count < nrow(data$values), data$names,
      "It has missing values in", "Use `na = \"omit\"` to leave out those rows."
    )
    data$values <- data$values[count_missing(data$values) == 0, , drop = FALSE]
    return(reduce_source(data, na, known, control))
  }
  extremes <- list2DF(survey[c("extreme", "extreme_count", "rest_low", "rest_high")])
  c(
    call_core(core_scatter, data$values, control = control),
    list(names = data$names, reading = data$reading, extremes = extremes)
  )
}

merge_source <- function(total, trial, label, control) {
  if (!is.na(trial$error)) {
    abort("source", label, " of `sources` failed: ", trial$error)
  }
  for (message in trial$warnings) {
    warn("source", label, " of `sources` gave a warning: ", message)
  }
  part <- trial$value
  if (is.null(total) || is.null(part)) {
    return(total %||% if (!is.null(part)) c(part, label = label))
  }
  order <- source_order(total, part, label)
  part$center <- part$center[order]
  part$products <- part$products[order, order, drop = FALSE]
  merged <- call_core(core_merge, total, part, control = control)
  merged$extremes <- merge_extremes(total$extremes, part$extremes[order, ], merged$center)
  c(merged, total[c("names", "label", "reading")])
}

# The position in `part` of each column of `total`.
source_order <- function(total, part, label) {
  same_size <- length(total$center) == length(part$center)
  if (same_size && identical(total$names, part$names)) {
    return(seq_along(total$center))
  }
  order <- match(total$names, part$names)
  if (all(same_size, length(order) > 0, !anyNA(order), !anyDuplicated(order))) {
    return(order)
  }
  lacks <- setdiff(total$names, part$names)
  adds <- setdiff(part$names, total$names)
  differences <- c(
    paste("has", count_of(length(part$center), "column"), "against", length(total$center)),
    if (length(lacks) > 0) paste("lacks", enumerate(lacks)),
    if (length(adds) > 0) paste("adds", enumerate(adds))
  )
  abort(
    "source", label, " of `sources` differs from ", sub("^S", "s", total$label), ": it ",
    paste(differences, collapse = "; "),
    ".\nHave `read` return the same columns, with unique names, for every source.",
    fields = list(columns = c(lacks, adds))
  )
}

# The most extreme value of each column in two sets of rows, with its count and the others' range.
merge_extremes <- function(first, second, center) {
  further <- abs(first$extreme - center) >= abs(second$extreme - center)
  extreme <- ifelse(further, first$extreme, second$extreme)
  count <- function(part) part$extreme_count * (part$extreme == extreme)
  lost <- ifelse(
    first$extreme == second$extreme, NA, ifelse(further, second$extreme, first$extreme)
  )
  data.frame(
    extreme = extreme, extreme_count = count(first) + count(second),
    rest_low = pmin(first$rest_low, second$rest_low, lost, na.rm = TRUE),
    rest_high = pmax(first$rest_high, second$rest_high, lost, na.rm = TRUE)
  )
}
