# `covmat` is a matrix, or a list like the result of cov.wt().
covmat_input <- function(covmat, n_obs, control) {
  center <- weighted <- reading <- NULL
  if (is.list(covmat) && !is.data.frame(covmat)) {
    weighted <- if (is.null(n_obs)) effective_rows(covmat[["wt"]])
    n_obs <- n_obs %||% weighted %||% covmat[["n.obs"]]
    center <- covmat[["center"]]
    reading <- attr(covmat, "reading")
    covmat <- covmat[["cov"]] %||% bad_argument("covmat", "a matrix, or have a `cov`", covmat)
  }
  covmat <- check_covariance(covmat, "covmat", control)
  p <- ncol(covmat$values)
  usable <- is.numeric(center) && length(center) %in% c(1, p) && all(is.finite(center))
  if (!is.null(center) && !usable) {
    bad_argument("covmat$center", "one finite mean for each variable", center)
  }
  list(
    covmat = covmat$values, n = if (!is.null(n_obs)) check_number(n_obs, 3, 1e15, name = "n.obs"),
    p = p, names = covmat$names, variances = diag(covmat$values, names = FALSE),
    center = if (!is.null(center)) rep_len(as.double(center), p), reading = reading,
    notes = c(covmat$notes, if (!is.null(weighted)) "the weights set the number of observations")
  )
}

# The number of equally weighted rows that hold as much information.
effective_rows <- function(weights) {
  if (is.numeric(weights)) sum(weights / max(weights))^2 / sum((weights / max(weights))^2)
}

# A symmetric matrix with a positive diagonal, as `values` and `names`.
check_covariance <- function(matrix, argument, control) {
  matrix <- as_table(matrix, argument, control)
  values <- matrix$values
  names <- matrix$names %||% rownames(values)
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
  whole <- if (!is.null(flaw)) mirror_triangle(values)
  if (!is.null(whole)) {
    checked <- check_covariance(with_names(whole, names, names), argument, control)
    return(c(checked, notes = "one triangle was given, and is mirrored"))
  }
  if (!is.null(flaw)) {
    problem <- switch(flaw$kind,
      NotFinite = c("has a missing or infinite entry", "Drop a variable, or give the data as `x`."),
      Asymmetric = c("is not symmetric", "If that is only rounding, use `(m + t(m)) / 2`."),
      Unbounded = c("implies a correlation far above 1", "Check that it is a covariance matrix.")
    )
    cause <- paste(subject, problem[1], "for the pair")
    flag_columns(abort, "covmat", sort(flaw$at), names, cause, problem[2])
  }
  list(values = values, names = names)
}

# The symmetric matrix of which `values` holds one triangle, or NULL if it holds more.
mirror_triangle <- function(values) {
  for (blank in list(upper.tri(values), lower.tri(values))) {
    if (all(values[blank] %in% c(0, NA)) && !anyNA(t(values)[blank])) {
      return(replace(values, blank, t(values)[blank]))
    }
  }
}
