# What the core was given to fit.
fitted_input <- function(fit) {
  input <- list(
    x = used_rows(new_observations(fit, NULL)$values, fit$rows), scale = fit$scale,
    weights = fit$weights, counts = fit$counts, robust = fit$robust
  )
  c(
    input, design_rows(design_of(fit), fit$rows),
    filling(fit$missing, fit$p, fit$scale, fit$missing$factors)
  )
}

# `newdata` with the columns of `fit`, in its order. Without it, the data of the fit itself.
new_observations <- function(fit, newdata, control) {
  if (is.null(newdata)) {
    refuse_lost_data(fit)
    return(fit$data %||% abort(
      "needs_data",
      "This fit was made from `covmat`, so it holds no data.\nGive `newdata`, or fit `x`."
    ))
  }
  if (is.character(newdata) && length(newdata) == 1) {
    name <- if (newdata %in% c("scores", "common")) "type" else "method"
    abort(
      "argument", "The second argument is `newdata`, which cannot be \"", newdata,
      "\".\nName the one you mean, as in `", name, " = \"", newdata, "\"`."
    )
  }
  if (is.vector(newdata, "numeric")) {
    newdata <- t(newdata)
  }
  data <- as_observations(newdata, "newdata", stored_reading(fit), only_known = TRUE)
  if (!is.null(fit$variables) && (is.data.frame(newdata) || !is.null(data$names))) {
    data$values <- data$values[, match_names(fit$variables, data$names, "newdata"), drop = FALSE]
  } else if (ncol(data$values) != fit$p) {
    abort(
      "newdata", "`newdata` has ", count_of(ncol(data$values), "column"), " but the fit has ",
      fit$p, ", and there are no names to match.\nGive the same columns in the same order."
    )
  }
  data$names <- fit$variables
  if (nrow(data$values) > 0) {
    survey_columns(data$values, data$names, "newdata", control)
  }
  data
}

# The `rows` that a fit or an input uses. NULL stands for all, which are not copied.
used_rows <- function(values, rows) {
  if (is.null(rows)) values else values[rows, , drop = FALSE]
}

# The index that puts entries named `given` in the order of the fit's variables. Names that
# are not those of variables mean nothing, and such entries stay as they are.
variable_order <- function(fit, given, argument) {
  if (any(given %in% fit$variables)) match_names(fit$variables, given, argument) else TRUE
}

# The position in `given` of each name in `wanted`.
match_names <- function(wanted, given, argument) {
  if (identical(wanted, given)) {
    return(seq_along(wanted))
  }
  flag_columns(
    abort, "newdata", !wanted %in% given, wanted,
    paste0("`", argument, "` lacks variables of the fit"),
    if (argument == "newdata") "Add them; NA will do for values that are missing." else "Add them."
  )
  flag_columns(
    abort, "newdata", duplicated(wanted) | wanted %in% given[duplicated(given)], wanted,
    paste0("`", argument, "` cannot be matched by name, as some names repeat"),
    "Make the names unique, or give the variables in the order of the fit."
  )
  match(wanted, given)
}
