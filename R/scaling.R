# Whether to fit the correlations. One `rho` serves all pairs and one `psi` all factors, so
# variables of large variance distort the fit of the others.

# Tuned. The variances are unequal if one is beyond these multiples of the median,
extreme_ratios <- c(1e-3, 100)

# if one has both this multiple, which none in the paper's settings has, and this share of the
# total,
dominant <- c(ratio = 25, share = 0.05)

# or if the effective number of variables, `sum(v)^2 / sum(v^2)`, is below both this number and this
# share of them. Fifty stocks have about thirty.
least_effective <- c(number = 25, share = 2 / 3)

is_extreme <- function(variances) {
  ratio <- variances / stats::median(variances)
  ratio < extreme_ratios[1] | ratio > extreme_ratios[2]
}

# The positions of the variables that make the variances unequal, the largest first.
unequal_variances <- function(variances) {
  ratio <- variances / stats::median(variances)
  odd <- is_extreme(variances) |
    (ratio > dominant[["ratio"]] & variances > dominant[["share"]] * sum(variances))
  if (effective_rows(variances) < min(least_effective * c(1, length(ratio)))) {
    odd <- odd | ratio >= max(ratio) / 2
  }
  intersect(order(-variances), which(odd))
}

# A `scale` of NULL scales where the variances are unequal, unless `thresholds` are given.
scaling <- function(input, scale, thresholds) {
  odd <- unequal_variances(input$variances)
  automatic <- is.null(scale) && !has_units(thresholds) && length(odd) > 0
  if (!automatic && !isTRUE(scale)) warn_unscaled(odd, input, scale)
  list(scale = scale %||% automatic, auto_scaled = automatic)
}

# Thresholds that are given are in the units of the data. An infinite one has none.
has_units <- function(thresholds) {
  !all(thresholds %in% Inf)
}

# Whoever asks for `scale = FALSE` is warned only of extreme variances.
warn_unscaled <- function(odd, input, scale) {
  if (isFALSE(scale)) odd <- odd[is_extreme(input$variances)[odd]]
  flag_columns(
    warn, "unequal_variances", odd, input$names,
    "The variances are unequal, which distorts the fit and can hide factors. Far from the rest are",
    paste0(
      "Use `scale = TRUE` to fit the correlation matrix, ",
      if (is.null(scale)) "as the default does without thresholds." else
        "or drop columns that are not data."
    )
  )
}
