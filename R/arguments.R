# Checks of arguments other than the data. Each returns the value in the form the core takes.

check_flag <- function(value, name = deparse(substitute(value))) {
  if (!isTRUE(value) && !isFALSE(value)) {
    bad_argument(name, "TRUE or FALSE", value)
  }
  isTRUE(value)
}

# Numerical. Doubles count exactly up to about this.
most_observations <- 1e15

check_n_obs <- function(value) {
  check_number(value, 3, most_observations, "n.obs")
}

# A number that may be `Inf`, for no limit.
check_limit <- function(value, lower, name = deparse(substitute(value))) {
  if (identical(value, Inf)) Inf else check_number(value, lower, name = name)
}

check_number <- function(value, lower, upper = Inf, name = deparse(substitute(value))) {
  if (!is_number(value) || value < lower || value > upper) {
    bad_argument(name, paste("a number", range_text(lower, upper, upper == Inf)), value)
  }
  as.double(value)
}

# Like match.arg(): the whole set of `choices` stands for the first, and a prefix will do.
check_choice <- function(value, choices, name = deparse(substitute(value))) {
  # A caller may pass on a default that has since gained choices.
  if (length(value) > 1 && identical(value, choices[seq_along(value)])) {
    return(choices[1])
  }
  at <- if (is.character(value) && length(value) == 1) pmatch(tolower(value), choices) else NA
  if (is.na(at)) {
    bad_argument(name, enumerate(dQuote(choices, FALSE), last = "or"), value)
  }
  choices[at]
}

# NULL, one threshold or a grid of them, returned in ascending order.
# Those of `S` may be zero, which keeps every pair, or infinite, which keeps none.
check_thresholds <- function(value, of_pairs, name = deparse(substitute(value))) {
  if (is.null(value)) {
    return(NULL)
  }
  if (length(value) == 0) {
    abort(
      "argument", "`", name, "` is an empty grid.\nGive some values, or NULL to have it chosen."
    )
  }
  allowed <- function(value) if (of_pairs) value >= 0 else value > 0 & value < Inf
  if (!is.numeric(value) || !isTRUE(all(allowed(value)))) {
    bad_argument(name, if (of_pairs) "zero, positive or `Inf`" else "finite and positive", value)
  }
  sort(unique(as.double(value)))
}

# A rank that the data can support. `spare` eigenvalues must be left beyond it.
check_rank <- function(value, input, spare = 0, name = deparse(substitute(value))) {
  rank <- check_count(value, 0, name = name)
  most <- floor(min(input$p - 1, input[["n"]] - 1 - count_covariates(input) - spare))
  if (rank > most) {
    size <- c(
      if (!is.null(input[["n"]])) count_of(input$n, "observation"), count_of(input$p, "variable"),
      if (count_covariates(input) > 0) count_of(count_covariates(input), "covariate")
    )
    abort(
      "rank", "`", name, "` is ", rank, ", but ", enumerate(size), " allow at most ", most,
      ".\nGive a smaller one, or NULL to have it chosen."
    )
  }
  rank
}

# The fold of each row that is used: from a number of consecutive blocks, or from fold ids.
check_folds <- function(folds, input) {
  if (length(folds) == 1) {
    folds <- check_count(folds, 2)
    if (folds > input$n) {
      abort(
        "folds", "`folds` is ", folds, ", but there are only ", input$n, " rows.\nUse fewer folds."
      )
    }
    ids <- ceiling(seq_len(input$n) * as.double(folds) / input$n)
  } else if (is.atomic(folds) && length(folds) == nrow(input$data$values) && !anyNA(folds)) {
    ids <- as.integer(factor(if (is.null(input$rows)) folds else folds[input$rows]))
  } else {
    bad_argument("folds", "a number of folds, or a fold id for each row of `x`", folds)
  }
  if (input$n - max(tabulate(ids)) < 2) {
    abort("folds", "`folds` leaves fewer than two rows to train on.\nUse more, or smaller, folds.")
  }
  ids
}

check_count <- function(value, lower, upper = .Machine$integer.max,
                        name = deparse(substitute(value))) {
  is_whole <- is_number(value) && value == round(value)
  if (!is_whole || value < lower || value > upper) {
    open_ended <- upper == .Machine$integer.max && !isTRUE(is_number(value) && value > upper)
    bad_argument(name, paste("a whole number", range_text(lower, upper, open_ended)), value)
  }
  as.integer(value)
}

is_number <- function(value) {
  is.numeric(value) && length(value) == 1 && is.finite(value)
}

bad_argument <- function(name, expected, value) {
  found <- if (is.atomic(value) && length(value) <= 3 && !is.object(value)) {
    paste(deparse(unname(value)), collapse = "")
  } else {
    paste0("an object of class ", class(value)[1], " and length ", length(value))
  }
  abort("argument", "`", name, "` must be ", expected, ", not ", found, ".")
}

range_text <- function(lower, upper, open_ended) {
  if (open_ended) paste("of at least", lower) else paste("from", lower, "to", upper)
}

# `...` is there for generics and to make later arguments named; nothing may land in it.
check_dots <- function(...) {
  if (...length() == 0) {
    return(invisible())
  }
  given <- ...names() %||% character(...length())
  known <- setdiff(names(formals(sys.function(sys.parent()))), "...")
  if (any(is.na(given) | given == "")) {
    abort("argument", "Too many unnamed arguments.\nThe names are ", enumerate(known, 20), ".")
  }
  unknown_argument(given[1], known)
}

unknown_argument <- function(name, known) {
  distance <- utils::adist(name, known, ignore.case = TRUE)[1, ]
  distance[startsWith(known, name)] <- 0
  advice <- if (min(distance) <= 2) {
    paste0("Did you mean `", known[which.min(distance)], "`?")
  } else {
    paste0("The arguments are ", enumerate(known, 20), ".")
  }
  abort("argument", "Unknown argument `", name, "`.\n", advice)
}
