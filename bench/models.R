# Ranks, pairs, imputation and intervals on models with a known answer: part of `make accuracy`.

source("bench/common.R")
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

cat("\nPer cent of 50 draws with the true rank, and with a wrong one that is called clear\n")
print_table(do.call(rbind, Map(function(name, generator) {
  found <- draws(function() {
    x <- generator()
    fit <- unalce(x, na = "impute")
    ranks <- c(unalce = fit$rank, estimate_rank(x, na = "impute")[c("ic2", "er", "ed")])
    right <- !is.na(ranks) & ranks == attr(x, "rank")
    c(right, "wrongly clear" = !right[[1]] && summary(fit)$clarity$clear)
  })
  data.frame(Model = name, t(100 * found), Warnings = take_warnings(), check.names = FALSE)
}, names(models), models)))

cat("\nThe ranks of 50 questionnaires with six major and fifty minor factors\n")
print(table(replicate(50, counting(unalce(with_minor_factors(500, 6, 5)))$rank)))

cat("\nresidual_pairs() at a false discovery rate of 5%, in per cent over 50 draws\n")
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

cat("\nFrobenius error on `mixed`, over that of the plain fit to the clean data\n")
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
print(round(errors[-1] / errors[1], 2))
cat("Warnings:", take_warnings(), "\n")

cat("\nPer cent of the true loadings within their 95% intervals, over 30 draws\n")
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
print(quote = FALSE, c(
  sapply(generators, coverage),
  late_starts = coverage(\(model) with_pattern(draw(model, 250), "late_starts"), na = "impute"),
  predictive = coverage(generators$mixed, predictive = TRUE),
  "predictive, n = 2,000" = coverage(\(model) draw(model, 2000), predictive = TRUE)
))
cat("Warnings:", take_warnings(), "\n")

cat("\nPer cent of 20 replicates of the paper's settings in which MC finds the true rank\n")
by_mc <- list(MC = function(x, rank) counting(unalce(x, select = "mc")))
study <- simulation_study(replicates = 20, estimators = by_mc, methods = "ols", seed = 2026)
print(100 * tapply(study$rank == study$true_rank, study$setting, mean))
cat("Warnings:", take_warnings(), "\n")
