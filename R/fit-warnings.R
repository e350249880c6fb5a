# Warnings about an estimate, whichever estimator made it.

# A uniqueness below this is rounding error.
least_uniqueness <- 1e-11

warn_heywood <- function(estimate, input) {
  flagged <- residual_variances(estimate) <= least_uniqueness * input$variances
  flagged <- flagged & is.null(estimate$repair)
  flagged[estimate$repair$floored] <- TRUE
  repaired <- !is.null(estimate$repair)
  flag_columns(
    warn, "heywood", flagged, input$names,
    "The residual variance cannot be told from zero, or is negative (a Heywood case), for",
    paste0(
      if (repaired) "It was raised. Try a lower `rank`" else "Use `ensure_pd = TRUE`",
      if (!input$scale) " or `scale = TRUE`", ", or drop variables that are combinations of others."
    )
  )
}

# `pairs` holds the positions of the two variables of each pair in turn.
warn_unobserved <- function(pairs, names) {
  if (length(pairs) > 0) {
    labels <- matrix(column_labels(names, pairs), 2)
    warn(
      "no_overlap",
      "Some variables share fewer than two rows, so their covariance was taken as 0: ",
      enumerate(paste(labels[1, ], "with", labels[2, ]), 5), ".\nDrop one of each pair."
    )
  }
}
