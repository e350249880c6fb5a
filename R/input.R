# The checked input of an estimator: `x` or `covmat` as the core takes it, with `n`, `p`,
# `names` and `scale`. From data there are also `data` (every row and column), `rows` (those
# used, in time order, or NULL for all) and `missing` (what was done about missing values).

prepare_input <- function(x, covmat, n_obs, scale, na, control, thresholds = NULL,
                          weights = NULL, robust = FALSE, rank = NULL, covariates = NULL) {
  if (!is.null(scale)) {
    scale <- check_flag(scale)
  }
  na <- check_choice(na, c("fail", "omit", "pairwise", "impute"))
  if (!is.null(covariates) && na == "pairwise") {
    warn_overridden("`covariates`", "`na = \"pairwise\"` with \"impute\"")
    na <- "impute"
  }
  check_source(x, covmat, n_obs, weights)
  robust <- check_flag(robust)
  input <- if (is.null(x)) {
    covmat_input(covmat, n_obs, control)
  } else {
    data_input(x, na, control, weights, n_obs, adjusted = !is.null(covariates))
  }
  if (robust || !is.null(weights)) {
    require_data(input, if (robust) "`robust = TRUE`" else "`weights`", "leave that out")
  }
  refuse_extreme_units(input$variances, input$names)
  if (!is.null(covariates)) {
    input <- with_design(input, covariates, control)
  } else if (!is.null(x)) {
    warn_lost_freedom(input, control)
  }
  input <- c(input, scaling(input, scale, thresholds), list(robust = robust))
  least_rank <- if (is.numeric(rank)) check_rank(rank, input)
  c(input, filling(input$missing, input$p, input$scale, least_rank))
}

check_source <- function(x, covmat, n_obs, weights) {
  if (is.null(x) == is.null(covmat)) {
    abort("argument", "Give either the data as `x` or a covariance matrix as `covmat`, not both.")
  }
  if (is.list(x) && !is.object(x) && "cov" %in% names(x)) {
    abort("argument", "`x` is a list with a `cov`, not data.\nPass it as `covmat = `.")
  }
  if (all(!is.null(x), !is.null(n_obs), is.null(weights))) {
    abort(
      "argument", "`n.obs` goes with `covmat`, but the matrix was given as `x`, the data.\n",
      if (NROW(x) == NCOL(x)) "If it holds covariances or correlations, pass it as `covmat = `.",
      if (NROW(x) != NCOL(x)) "Leave it out, or give `weights` that count the rows."
    )
  }
}

refuse_extreme_units <- function(variances, names) {
  flag_columns(
    abort, "scale", !(abs(log10(variances)) <= 140) | is.na(variances), names,
    "Variances outside 1e-140 to 1e140 cannot be squared in double precision",
    "Change the units of these variables."
  )
}

# With `as_assets`, the result says which columns are `tradable`, and columns without variance are
# not refused. Data that will be `adjusted` for covariates may drift with those.
data_input <- function(x, na, control, weights = NULL, n_obs = NULL, as_assets = FALSE,
                       adjusted = FALSE) {
  data <- as_observations(x)
  values <- data$values
  check_size(nrow(values), ncol(values), "x")
  survey <- survey_columns(values, data$names, "x", control)
  if (!as_assets || sum(!survey$constant) < 2) {
    refuse_shifted(data, survey)
    refuse_uninformative(survey, data$names)
  }
  gaps <- if (any(survey$count < nrow(values))) count_gaps(values) else numeric(nrow(values))
  refuse_totals(data, which(gaps < ncol(values)))
  counts <- !is.null(n_obs)
  weights <- check_row_weights(weights, nrow(values), n_obs)
  rows <- weighted_rows(usable_rows(data, gaps, survey, na), weights, counts)
  dropped <- sum(gaps > 0) - sum(gaps[rows] > 0)
  rows <- in_time_order(data, rows, warn)
  notes <- c(data$notes, order_note(rows))
  weights <- if (counts || any(weights[rows] != weights[rows[1]])) weights[rows]
  if (identical(rows, seq_len(nrow(values)))) {
    rows <- NULL
  } else {
    values <- values[rows, , drop = FALSE]
    survey <- call_core(core_survey, values, control = control)
    if (!as_assets) refuse_uninformative(survey, data$names, " in the rows that are used")
  }
  # Counted rows are no sequence, and a rare one is not a large part of any variance.
  if (counts) survey[c("persistence", "run_length", "extreme_size")] <- list(0 * survey$count)
  survey$persistence <- survey$persistence * !adjusted
  warn_suspect_data(values, survey, data, rows, control)
  tradable <- if (as_assets) is_tradable(values)
  missing <- if (any(gaps > 0)) {
    list(na = na, dropped = dropped, share = 1 - mean(survey$count) / nrow(values))
  }
  if (isTRUE(missing$share > 0)) {
    wanted <- tradable %||% rep(TRUE, ncol(values))
    missing$short <- short_histories(survey$count, data$names, wanted)
    warn_no_overlap(values, setdiff(which(wanted), missing$short), data$names, na, control)
  }
  list(
    x = values, n = nrow(values), p = ncol(values), names = data$names,
    variances = survey$variance, data = data, rows = rows, missing = missing, notes = notes,
    weights = weights, counts = if (counts) TRUE, tradable = tradable
  )
}

check_size <- function(n, p, argument) {
  if (p < 2 || n < 3) {
    abort(
      "size", "`", argument, "` has ",
      if (p < 2) count_of(p, "numeric column") else count_of(n, "row"),
      ".\nA factor model needs at least 3 observations, in rows, of 2 variables, in columns."
    )
  }
}

# The core's summary of each column, none of which may have an infinite value.
survey_columns <- function(values, names, argument, control) {
  survey <- call_core(core_survey, values, control = control)
  flag_columns(
    abort, "infinite", survey$infinite, names, paste0("`", argument, "` has infinite values in"),
    "Replace them by NA. They often come from the logarithm of zero."
  )
  survey
}

refuse_uninformative <- function(survey, names, where = "") {
  flag_columns(
    abort, "empty", survey$count == 0, names, "`x` has columns with only missing values",
    "Drop them, for example with `x[, colSums(!is.na(x)) > 0]`."
  )
  flag_columns(
    abort, "constant", survey$count == 1, names,
    paste0("`x` has columns with only one observed value", where),
    "Drop them: a variance needs at least two."
  )
  flag_columns(
    abort, "constant", survey$constant, names, paste0("`x` has columns that are constant", where),
    "Drop them: they have no variance to explain."
  )
}

# Blank rows are skipped whatever `na` says.
usable_rows <- function(data, gaps, survey, na) {
  filled <- which(gaps < ncol(data$values))
  complete <- which(gaps == 0)
  if (na == "fail") {
    flag_columns(
      abort, "missing", survey$count < length(filled), data$names, "`x` has missing values in",
      paste0(
        "Use `na = \"impute\"` to fit every observed value, or `na = \"omit\"` to fit the ",
        length(complete), " complete rows of ", length(filled), "."
      )
    )
  }
  rows <- if (na == "omit") complete else filled
  if (length(rows) < 3) {
    worst <- order(survey$count)[seq_len(min(5, sum(survey$count < length(gaps))))]
    abort(
      "size", "`na = \"", na, "\"` leaves ", count_of(length(rows), "row"),
      " of `x`, and 3 are needed.\n",
      if (na == "omit") "Use `na = \"impute\"`, or drop" else "Look at",
      " the columns with most missing values: ", enumerate(column_labels(data$names, worst)), "."
    )
  }
  rows
}

require_sample_size <- function(input, purpose) {
  if (is.null(input[["n"]])) {
    abort(
      "needs_n_obs", "`covmat` needs `n.obs` ", purpose, ".\n",
      "Give the number of observations behind it."
    )
  }
}

require_data <- function(input, what, alternative) {
  if (is.null(input[["x"]])) {
    abort("needs_data", what, " needs the data, not `covmat`.\nGive `x`, or ", alternative, ".")
  }
}

# Weights that count observations come back summing to `n_obs`.
check_row_weights <- function(weights, n, n_obs) {
  if (is.null(weights)) {
    return(NULL)
  }
  if (!is.numeric(weights) || length(weights) != n) {
    bad_argument("weights", paste("one number for each of the", n, "rows of `x`"), weights)
  }
  weights <- as_numbers(weights)
  faulty <- which(!is.finite(weights) | weights < 0)
  if (length(faulty) > 0) {
    abort(
      "weights", "`weights` must be finite and not negative, but that of row ", faulty[1], " is ",
      weights[faulty[1]], ".\nGive 0 to leave a row out."
    )
  }
  counted <- !is.null(n_obs) && sum(weights) > 0
  weights * if (counted) check_number(n_obs, 3, 1e15, name = "n.obs") / sum(weights) else 1
}

# The `rows` whose weights can count for anything.
weighted_rows <- function(rows, weights, counts) {
  if (is.null(weights)) {
    return(rows)
  }
  rows <- rows[weights[rows] > 1e-12 * max(weights[rows])]
  if (length(rows) < 3 || (if (counts) sum else effective_rows)(weights[rows]) < 3) {
    abort(
      "weights", "`weights` ", if (length(rows) == 0) "are all zero" else "leave too few rows",
      ": a fit needs an effective sample size of 3.\nSpread them over more rows."
    )
  }
  rows
}
