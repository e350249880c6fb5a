# The checked input of an estimator: `x` or `covmat` as the core takes it, with `n`, `p`,
# `names` and `scale`. From data there are also `data` (every row and column), `rows` (those
# used, in time order, or NULL for all) and `missing` (what was done about missing values).

prepare_input <- function(x, covmat, n_obs, scale, na, control, thresholds = NULL,
                          weights = NULL, robust = FALSE, rank = NULL, covariates = NULL,
                          sheet = NULL) {
  if (!is.null(scale)) {
    scale <- check_flag(scale)
  }
  na <- check_choice(na, c("fail", "omit", "pairwise", "impute"))
  if (!is.null(covariates) && na == "pairwise") {
    warn_overridden("`covariates`", "`na = \"pairwise\"` with \"impute\"")
    na <- "impute"
  }
  check_source(x, covmat, n_obs, weights)
  is_adjusted <- !is.null(covariates %||% sheet)
  robust <- check_flag(robust)
  input <- if (is.null(x)) {
    covmat_input(covmat, n_obs, control)
  } else {
    x <- as_observations(x)
    frame <- if (is_adjusted) covariate_frame(covariates, sheet, x)
    data_input(x, na, control, weights, n_obs, frame = frame)
  }
  if (robust || !is.null(weights)) {
    require_data(input, if (robust) "`robust = TRUE`" else "`weights`", "leave that out")
  }
  refuse_extreme_units(input$variances, input$names)
  if (is_adjusted) {
    require_data(input, "`covariates`", "leave that out")
    input <- adjusted_input(input, control)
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

# `covmat` is a matrix, or a list like the result of cov.wt().
covmat_input <- function(covmat, n_obs, control) {
  listed <- is.list(covmat) && !is.data.frame(covmat)
  given <- if (listed) covmat else list(cov = covmat)
  weighted <- if (is.null(n_obs)) effective_rows(given[["wt"]])
  n_obs <- n_obs %||% weighted %||% given[["n.obs"]]
  center <- given[["center"]]
  matrix <- given[["cov"]] %||% bad_argument("covmat", "a matrix, or have a `cov`", covmat)
  checked <- check_covariance(matrix, "covmat", control)
  p <- ncol(checked$values)
  usable <- is.numeric(center) && length(center) %in% c(1, p) && all(is.finite(center))
  if (!is.null(center) && !usable) {
    bad_argument("covmat$center", "one finite mean for each variable", center)
  }
  list(
    covmat = checked$values, n = if (!is.null(n_obs)) check_n_obs(n_obs),
    p = p, names = checked$names, variances = diag(checked$values, names = FALSE),
    center = if (!is.null(center)) rep_len(as.double(center), p), reading = attr(given, "reading"),
    notes = c(checked$notes, if (!is.null(weighted)) "the weights set the number of observations")
  )
}

# A symmetric matrix with a positive diagonal, as `values` and `names`.
check_covariance <- function(matrix, argument, control) {
  table <- as_table(matrix, argument, control)
  values <- table$values
  names <- table$names %||% rownames(values)
  subject <- paste0("`", argument, "`")
  if (nrow(values) != ncol(values)) {
    abort(
      "covmat", subject, " must be square, not ", nrow(values), " by ", ncol(values),
      ".\nFor data, use `x`."
    )
  }
  check_size(Inf, ncol(values), argument)
  variances <- diag(values, names = FALSE)
  flag_columns(
    abort, "covmat", !is.finite(variances) | variances <= 0, names,
    paste(subject, "has variances that are missing, infinite, zero or negative"),
    "Drop these variables."
  )
  flaw <- call_core(core_flaw, values, control = control)
  if (is.null(flaw)) {
    return(list(values = values, names = names))
  }
  whole <- mirror_triangle(values)
  if (!is.null(whole)) {
    checked <- check_covariance(with_names(whole, names, names), argument, control)
    return(c(checked, notes = "one triangle was given, and is mirrored"))
  }
  problem <- switch(flaw$kind,
    NotFinite = c("has a missing or infinite entry", "Drop a variable, or give the data as `x`."),
    Asymmetric = c("is not symmetric", "If that is only rounding, use `(m + t(m)) / 2`."),
    Unbounded = c("implies a correlation far above 1", "Check that it is a covariance matrix.")
  )
  cause <- paste(subject, problem[1], "for the pair")
  flag_columns(abort, "covmat", sort(flaw$at), names, cause, problem[2])
}

# The symmetric matrix of which `values` holds one triangle, or NULL if it holds more.
mirror_triangle <- function(values) {
  for (blank in list(upper.tri(values), lower.tri(values))) {
    if (all(values[blank] %in% c(0, NA)) && !anyNA(t(values)[blank])) {
      return(replace(values, blank, t(values)[blank]))
    }
  }
}

# With `as_assets`, the result says which columns are `tradable`, and those without variance are
# `idle`, not refused. With the model `frame` of covariates it has their `design`, and may drift
# with them.
data_input <- function(x, na, control, weights = NULL, n_obs = NULL, as_assets = FALSE,
                       frame = NULL) {
  data <- as_observations(x)
  values <- data$values
  check_size(nrow(values), ncol(values), "x")
  survey <- survey_columns(values, data$names, "x", control)
  if (!as_assets || sum(!survey$constant) < 2) {
    refuse_shifted(data, survey)
    refuse_uninformative(survey, data$names)
  }
  n_missing <- count_missing(values)
  # A row in which only constant columns have a value is blank.
  idle <- survey$constant | survey$count == 0
  if (any(idle)) n_missing[count_missing(values[, !idle]) == sum(!idle)] <- ncol(values)
  refuse_totals(data, which(n_missing < ncol(values)))
  counts <- !is.null(n_obs)
  weights <- check_row_weights(weights, nrow(values), n_obs)
  rows <- weighted_rows(usable_rows(data, n_missing, survey, na), weights, counts)
  lacking <- if (is.null(frame)) {
    FALSE
  } else {
    lacks_covariates(frame, na, seq_along(n_missing) %in% rows)
  }
  rows <- setdiff(rows, which(lacking))
  is_incomplete <- n_missing > 0 | lacking
  dropped <- sum(is_incomplete) - sum(is_incomplete[rows])
  design <- if (!is.null(frame)) fitted_design(frame, rows, weights, counts, control)
  rows <- setdiff(rows, design$exact)
  rows <- in_time_order(data, rows, warn)
  notes <- c(data$notes, order_note(rows))
  weights <- if (any(counts, weights[rows] != weights[rows[1]])) weights[rows]
  if (identical(rows, seq_len(nrow(values)))) {
    rows <- NULL
  } else {
    values <- values[rows, , drop = FALSE]
    survey <- call_core(core_survey, values, control = control)
    if (!as_assets) refuse_uninformative(survey, data$names, " in the rows that are used")
  }
  # Counted rows are no sequence, and a rare one is not a large part of any variance.
  if (counts) survey[c("persistence", "run_length", "extreme_size")] <- list(0 * survey$count)
  survey$persistence <- survey$persistence * is.null(design)
  warn_suspect_data(values, survey, data, rows, control, as_assets)
  tradable <- if (as_assets) is_tradable(values)
  missing <- if (any(is_incomplete)) {
    c(list(na = na, dropped = dropped), missing_cells(values, survey, data, tradable, na, control))
  }
  list(
    x = values, n = nrow(values), p = ncol(values), names = data$names,
    variances = survey$variance, data = data, rows = rows, missing = missing, notes = notes,
    weights = weights, counts = if (counts) TRUE, tradable = tradable, idle = idle, design = design
  )
}

# The `share` of the cells that are missing and the columns with `short` histories, with warnings.
missing_cells <- function(values, survey, data, tradable, na, control) {
  missing <- list(share = 1 - mean(survey$count) / nrow(values))
  if (missing$share > 0) {
    wanted <- tradable %||% rep(TRUE, ncol(values))
    missing$short <- short_histories(survey$count, data$names, wanted)
    warn_no_overlap(values, setdiff(which(wanted), missing$short), data$names, na, control)
  }
  missing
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
  weights * if (counted) check_n_obs(n_obs) / sum(weights) else 1
}

# Numerical. A smaller share of the largest weight is lost in rounding.
least_weight <- 1e-12

# The `rows` whose weights can count for anything.
weighted_rows <- function(rows, weights, counts) {
  if (is.null(weights)) {
    return(rows)
  }
  rows <- rows[weights[rows] > least_weight * max(weights[rows])]
  sample_size <- if (counts) sum else effective_rows
  if (length(rows) < 3 || sample_size(weights[rows]) < 3) {
    abort(
      "weights", "`weights` ", if (length(rows) == 0) "are all zero" else "leave too few rows",
      ": a fit needs an effective sample size of 3.\nSpread them over more rows."
    )
  }
  rows
}

# The number of equally weighted rows that hold as much information.
effective_rows <- function(weights) {
  if (is.numeric(weights)) sum(weights / max(weights))^2 / sum((weights / max(weights))^2)
}

# Blank rows are skipped whatever `na` says.
usable_rows <- function(data, n_missing, survey, na) {
  filled <- which(n_missing < ncol(data$values))
  complete <- which(n_missing == 0)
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
    worst <- order(survey$count)[seq_len(min(5, sum(survey$count < length(n_missing))))]
    abort(
      "size", "`na = \"", na, "\"` leaves ", count_of(length(rows), "row"),
      " of `x`, and 3 are needed.\n",
      if (na == "omit") "Use `na = \"impute\"`, or drop" else "Look at",
      " the columns with most missing values: ", enumerate(column_labels(data$names, worst)), "."
    )
  }
  rows
}

# Tuned. A history is short below this share of the rows that a well-observed variable has, which is
# one at this quantile. Its pairwise covariances would bend the fit of all the others.
short_share <- 0.25
well_observed <- 0.75

# The positions of the columns with short histories, or NULL. A warning names the `wanted` ones.
short_histories <- function(counts, names, wanted) {
  usual <- stats::quantile(counts[counts > 0], well_observed, names = FALSE, type = 1)
  short <- counts < short_share * usual
  flag_columns(
    warn, "short_history", short & wanted, names, "Some variables are observed on few rows",
    "Their loadings and variances are shrunk towards those of the others."
  )
  if (any(short)) which(short)
}

# Numerical. To keep EM's time linear, only so many of the least observed columns are compared with
# all the others.
most_compared <- 500

# Warns of pairs of these `columns` whose covariance the data cannot show.
warn_no_overlap <- function(values, columns, names, na, control) {
  compared <- if (na == "impute") most_compared else length(columns)
  options <- list(columns = columns, compared = compared, most = 100)
  pairs <- call_core(core_never_together, values, options, control = control)
  if (length(pairs) > 0) {
    labels <- matrix(column_labels(names, pairs), 2)
    warn(
      "no_overlap", "Some variables share fewer than two rows, so their covariance ",
      if (na == "impute") "comes from the factors alone: " else "was taken as 0: ",
      enumerate(paste(labels[1, ], "with", labels[2, ]), 5), ".\n",
      if (na == "impute") "It is unknown unless other variables overlap with both." else
        "Use `na = \"impute\"`, or drop one of each pair."
    )
  }
}

require_data <- function(input, what, alternative) {
  if (is.null(input[["x"]])) {
    abort("needs_data", what, " needs the data, not `covmat`.\nGive `x`, or ", alternative, ".")
  }
}

refuse_extreme_units <- function(variances, names) {
  flag_columns(
    abort, "scale", !(abs(log10(variances)) <= 140) | is.na(variances), names,
    "Variances outside 1e-140 to 1e140 cannot be squared in double precision",
    "Change the units of these variables."
  )
}

# What the core needs to fill the missing values of `p` columns. Those that it leaves are pairwise.
filling <- function(missing, p, scale, least_rank) {
  list(
    filled = if (identical(missing$na, "impute")) seq_len(p) else missing$short,
    least_rank = least_rank, same_units = !scale
  )
}

require_sample_size <- function(input, purpose) {
  if (is.null(input[["n"]])) {
    abort(
      "needs_n_obs", "`covmat` needs `n.obs` ", purpose, ".\n",
      "Give the number of observations behind it."
    )
  }
}

warn_unconverged_em <- function(imputation) {
  if (isFALSE(imputation$converged)) {
    warn(
      "convergence", "The EM algorithm for the missing values stopped without converging.\n",
      "Raise `max_iter` in `unalce_control()`, or drop the variables with most missing values."
    )
  }
}
