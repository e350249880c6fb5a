# Ranks, pairs, imputation and intervals on models with a known answer.

source("bench/common.R")
page("Ranks, pairs and intervals on named models")
set.seed(2026)

draws <- function(measure) rowMeans(rbind(replicate(50, counting(measure()))))

# A function that draws data, with the true rank and model as attributes.
from_scenario <- function(scenario, df = Inf) {
  function() {
    model <- block_model(scenario$p, scenario$eigenvalues)
    structure(draw(model, scenario$n, df), rank = ncol(model$loadings), model = model)
  }
}
with_rank <- function(generator, rank) function() structure(generator(), rank = rank)
from_paper <- function(k) with_rank(function() simulate_factor_model(k)$x, paper_setting(k)$rank)

with_late_listings <- function() {
  x <- from_scenario(scenarios$mixed)()
  x[stats::runif(length(x)) < 0.1] <- NA
  x[seq_len(nrow(x) / 2), sample(ncol(x), ncol(x) / 5)] <- NA
  x
}

# Kinds of dependence beyond `dependent_scenarios`, each under three factors.
harder <- list(
  ar_0.9 = function() panel(200, normals(100, 3), diag(100), 0.9),
  chain_0.8 = function() panel(250, normals(100, 3), chain(100, 0.8)),
  groups_of_5 = function() panel(250, 0.7 * normals(100, 3), grouped(rep(5, 20), 0.5))
)

# These chose no constant, and were first drawn after all were fixed.
not_for_tuning <- list(
  groups_of_6 = with_rank(function() {
    panel(300, 0.6 * normals(180, 4), grouped(rep(6, 30), 0.45))
  }, 4),
  unequal_groups = with_rank(function() {
    panel(400, 0.7 * normals(210, 2), grouped(1:20, 0.35), 0.2)
  }, 2),
  seven_factors = from_scenario(list(p = 250, n = 400, eigenvalues = 120 / 1:7), df = 7),
  few_rows = from_scenario(list(p = 800, n = 40, eigenvalues = c(400, 150))),
  items_32 = with_rank(function() questionnaire(500, 4, 8), 4),
  lattice_14 = with_rank(function() panel(300, 0.7 * normals(196, 3), on_grid(14, 0.4)), 3)
)

models <- c(
  stats::setNames(not_for_tuning, paste(names(not_for_tuning), "(held out)")),
  Map(with_rank, crowded_scenarios, c(8, 5)),
  lapply(scenarios, from_scenario),
  stats::setNames(lapply(scenarios, from_scenario, df = 5), paste0(names(scenarios), ", t(5)")),
  list("mixed, missing" = with_late_listings),
  stats::setNames(lapply(1:4, from_paper), paste("Setting", 1:4)),
  lapply(
    c(dependent_scenarios, banded_noise = banded_noise, harder, grouped_scenarios), with_rank, 3
  )
)

section(
  "The number of factors",
  "The per cent of 50 draws in which the default and three criteria of `estimate_rank()` find the",
  "true rank, and in which `summary()` calls a wrong one clear. The models are in",
  "`tests/testthat/helper-scenarios.R` and `bench/models.R`. Only those marked as held out chose",
  "no constant. The settings are the paper's, and t(5) means multivariate t rows."
)
print_table(do.call(rbind, Map(function(name, generator) {
  found <- draws(function() {
    x <- generator()
    fit <- unalce(x, na = "impute")
    ranks <- c(unalce = fit$rank, estimate_rank(x, na = "impute")[c("ic2", "er", "ed")])
    right <- !is.na(ranks) & ranks == attr(x, "rank")
    names(right) <- c("Default", "Bai and Ng", "Eigenvalue ratio", "Onatski")
    c(right, "Wrongly clear" = !right[[1]] && summary(fit)$clarity$clear)
  })
  data.frame(Model = name, t(100 * found), Warnings = take_warnings(), check.names = FALSE)
}, names(models), models)))

say("These are the ranks of 50 questionnaires with six major and fifty minor factors.")
print_values(
  table(replicate(50, counting(unalce(with_minor_factors(500, 6, 5)))$rank)), "Rank", "Draws"
)

section(
  "Which pairs are linked",
  "`residual_pairs()` at a false discovery rate of 5%, over 50 draws: the per cent of the listed",
  "pairs that are false, and of the true pairs that are found. The true correlations are 0.4,",
  "which 40 rows cannot show among 320,000 pairs."
)
pair_models <- c(
  models[c("seven_factors (held out)", "few_rows (held out)", names(scenarios))],
  models[c("weak, t(5)", "wide, t(5)", "mixed, missing")]
)
print_table(do.call(rbind, Map(function(name, generator) {
  found <- 100 * replicate(50, counting({
    x <- generator()
    colnames(x) <- seq_len(ncol(x))
    true <- as.matrix(attr(x, "model")$residual) != 0
    pairs <- residual_pairs(unalce(x, na = "impute"))
    real <- true[cbind(as.integer(pairs[[1]]), as.integer(pairs[[2]]))]
    c(sum(!real) / max(length(real), 1), sum(real) / sum(true[upper.tri(true)]))
  }))
  cells <- with_error(rowMeans(found), apply(found, 1, standard_error), 1)
  data.frame(Model = name, False = cells[1], Found = cells[2], Warnings = take_warnings())
}, names(pair_models), pair_models)))

section(
  "Bad cells",
  "In spoilt data, 1% of the cells of the model `mixed` are noise of ten times the standard",
  "deviation. The Frobenius error of the covariance is divided by that of the plain fit to the",
  "clean data."
)
errors <- draws(function() {
  x <- from_scenario(scenarios$mixed)()
  model <- attr(x, "model")
  spoilt <- stats::runif(length(x)) < 0.01
  dirty <- replace(x, spoilt, stats::rnorm(sum(spoilt), 0, 10 * stats::sd(x)))
  error <- function(...) {
    norm(cov_total(unalce(...)) - tcrossprod(model$loadings) - as.matrix(model$residual), "F")
  }
  c(
    clean = error(x), "robust, clean" = error(x, robust = TRUE), "plain, spoilt" = error(dirty),
    "robust, spoilt" = error(dirty, robust = TRUE)
  )
})
print_values(round(errors[-1] / errors[1], 2), "Fit and data", "Error")
say_warnings()

section(
  "Intervals",
  "The per cent of the true loadings, Procrustes-rotated to the fit, that lie within the 95%",
  "intervals of `confint()`. There are 30 draws of 250 rows and 100 variables, fitted at the true",
  "rank."
)
generators <- list(
  mixed = function(model) draw(model, 250), "mixed, t(5)" = function(model) draw(model, 250, 5),
  ar_blocks = function(model) panel(250, model$loadings, model$root, 0.5, 0.7),
  garch = function(model) {
    factors <- replicate(3, garch(250, 0.05, 0.9))
    tcrossprod(factors, model$loadings) + as.matrix(normals(250, 100) %*% model$root)
  }
)
coverage <- function(generator, ...) {
  fit_to <- function(x) unalce(x, rank = 3, ...)
  covered <- 100 * replicate(30, counting({
    model <- block_model(100, c(100, 20, 8))
    fit <- fit_to(generator(model))
    turn <- svd(crossprod(model$loadings, coef(fit)))
    truth <- c(model$loadings %*% tcrossprod(turn$u, turn$v))
    limits <- confint(fit)
    mean(limits[, 1] <= truth & truth <= limits[, 2])
  }))
  with_error(mean(covered), standard_error(covered), 1)
}
print_values(what = "Data", value = "Coverage", c(
  sapply(generators, coverage),
  late_starts = coverage(\(model) with_pattern(draw(model, 250), "late_starts"), na = "impute"),
  predictive = coverage(generators$mixed, predictive = TRUE),
  "predictive, n = 2,000" = coverage(\(model) draw(model, 2000), predictive = TRUE)
))
say_warnings()

section(
  "The paper's criterion", "The per cent of 20 draws in which `select = \"mc\"` finds the rank."
)
by_mc <- list(MC = function(x, rank) counting(unalce(x, select = "mc")))
study <- simulation_study(replicates = 20, estimators = by_mc, methods = "ols", seed = 2026)
print_values(
  100 * tapply(study$rank == study$true_rank, study$setting, mean), "Setting", "Right rank"
)
say_warnings()
