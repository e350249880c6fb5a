# Variables seen on few rows. Their pairwise covariances would bend the fit of all the others,
# so they are set aside, and then regressed on its factors.

# Tuned. A history is short below this share of the rows that a well-observed variable has, which is
# one at this quantile. A variable that starts halfway then still helps to find the factors.
short_share <- 0.45
well_observed <- 0.75

without_short_histories <- function(counts, input) {
  usual <- stats::quantile(counts[counts > 0], well_observed, names = FALSE, type = 1)
  short <- counts < short_share * usual
  if (sum(!short) < 2) short <- counts == 0
  if (!any(short)) {
    return(input)
  }
  refuse_extreme_units(input$variances[counts > 0], input$names[counts > 0])
  flag_columns(
    warn, "short_history", short & (input$tradable %||% TRUE), input$names,
    "Some variables are observed on few rows",
    paste(
      "They take no part in finding the factors. Their loadings and variances are shrunk towards",
      "those of the others."
    )
  )
  values <- input$x[, !short, drop = FALSE]
  filled <- count_gaps(values) < ncol(values)
  input$weights <- input$weights[filled]
  input$missing$short <- which(short)
  input$rows <- (input$rows %||% seq_along(filled))[filled]
  input[c("x", "n", "p", "names", "variances")] <- list(
    values[filled, , drop = FALSE], sum(filled), sum(!short),
    column_labels(input$names, which(!short)), input$variances[!short]
  )
  input
}

# The `estimate` of the other variables, with the short histories in their places.
with_short_histories <- function(estimate, input, control) {
  short <- input$missing$short
  if (is.null(short)) {
    return(estimate)
  }
  x <- input$data$values[input$rows, , drop = FALSE]
  if (!is.null(input$updating)) {
    # A risk model's volatilities are those of today, so these returns are brought up to date too.
    x <- x * input$updating
  }
  options <- list(
    short = short, center = estimate$center, same_units = !input$scale || !is.null(input$updating)
  )
  estimate[c("model", "center")] <- call_core(
    core_extend, estimate$model, x, options, control = control
  )
  if (!is.null(estimate$repair)) {
    estimate$repair$floored <- seq_len(ncol(x))[-short][estimate$repair$floored]
  }
  estimate
}
