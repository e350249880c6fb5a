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
