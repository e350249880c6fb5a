# The options of unalce() and unalce_path(), all resolved here.

# What follows the solver: nothing, the refit, or the covariance for new rows.
fit_variant <- function(fit) {
  if (isTRUE(fit$predictive)) "predictive" else if (isTRUE(fit$refit)) "refit" else "plain"
}

# The `variant`, and the settings that it implies or overrides.
resolve_variant <- function(refit, predictive, scale, na, ensure_pd, thresholds) {
  asked <- list(refit = check_flag(refit), predictive = check_flag(predictive))
  settings <- list(
    variant = fit_variant(asked), na = check_choice(na, c("fail", "omit", "pairwise", "impute")),
    ensure_pd = check_flag(ensure_pd), scale = scale
  )
  # Neither depends on the units, so their first step does not either.
  if (settings$variant != "plain" && is.null(scale) && is.null(thresholds)) settings$scale <- TRUE
  if (settings$variant == "predictive") {
    overridden <- c(
      "`refit = TRUE`, as it weighs the refit itself" = asked$refit,
      "`na = \"pairwise\"` with \"impute\"" = settings$na == "pairwise",
      "`ensure_pd = FALSE`, as it is always positive definite" = !settings$ensure_pd
    )
    warn_overridden("`predictive = TRUE`", names(which(overridden)))
    # Pairwise covariances disagree by more than a small residual, which prediction inverts.
    if (settings$na == "pairwise") settings$na <- "impute"
    settings$ensure_pd <- TRUE
  }
  settings
}

warn_overridden <- function(winner, losers) {
  if (length(losers) > 0) {
    warn("overridden", winner, " overrides ", enumerate(losers), ".\nLeave out one or the other.")
  }
}

# The checked options, as the core takes them.
unalce_options <- function(input, psi, rho, select, unshrink, folds, rank = NULL,
                           settings = list(variant = "plain", ensure_pd = TRUE)) {
  options <- list(
    psi = check_thresholds(psi, allow_zero = FALSE),
    rho = check_thresholds(rho, allow_zero = TRUE),
    select = select, unshrink = check_number(unshrink, 0, 1),
    variant = settings$variant, ensure_pd = settings$ensure_pd
  )
  if (!is.null(rank)) {
    if (any(!is.null(psi), length(rho) > 1, select != "noise")) {
      abort("argument", "`rank` decides `psi`.\nLeave out `psi`, `select` and any grid of `rho`.")
    }
    options$rank <- check_rank(rank, input)
  }
  if (select == "cv") {
    require_data(input, "Cross-validation", "use `select = \"noise\"`")
    options$folds <- check_folds(folds, input)
  }
  whole_grid <- all(select == "mc", !is.null(psi), !is.null(rho))
  if (!is_given(options) && !whole_grid) {
    require_sample_size(input, "for `psi` or `rho` to be chosen")
  }
  if (options$variant != "plain") {
    flag <- paste0("`", options$variant, " = TRUE`")
    require_sample_size(input, paste("for", flag))
    warn_overridden(flag, if (options$unshrink < 1) "`unshrink`, as it estimates `L` anew")
  }
  options
}

is_given <- function(options) {
  length(options$psi) == 1 && length(options$rho) == 1
}

# A fit and a path store their variant as the two arguments that ask for it.
variant_flags <- function(variant) {
  list(refit = variant == "refit", predictive = variant == "predictive")
}

# The arguments with which update() fits a point of a path. `given` holds those of the call.
path_arguments <- function(input, options, na, given) {
  c(variant_flags(options$variant), options[c("unshrink", "ensure_pd")], list(
    scale = input$scale, na = na, weights = given$weights, robust = input$robust,
    covariates = given$covariates,
    n.obs = if (isTRUE(input$counts)) given$n.obs, control = named_settings(given$control)
  ))
}
