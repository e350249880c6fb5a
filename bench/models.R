# Rank and support recovery on models with a known answer: part of `make accuracy`.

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

normals <- function(n, p) matrix(stats::rnorm(n * p), n)
blocks <- function(p, size, correlation) {
  chol(kronecker(diag(p / size), (1 - correlation) * diag(size) + correlation))
}

# Kinds of dependence beyond `dependent_scenarios`, each under three factors.
harder <- list(
  ar_0.9 = function() panel(200, normals(100, 3), diag(100), 0.9),
  chain_0.8 = function() panel(250, normals(100, 3), chain(100, 0.8)),
  groups_of_5 = function() panel(250, 0.7 * normals(100, 3), blocks(100, 5, 0.5)),
  groups_of_10 = function() panel(250, 0.7 * normals(200, 3), blocks(200, 10, 0.3)),
  lattice = function() {
    panel(250, 0.7 * normals(100, 3), chol(0.5^as.matrix(stats::dist(expand.grid(1:10, 1:10)))))
  }
)

models <- c(
  lapply(scenarios, from_scenario),
  stats::setNames(lapply(scenarios, from_scenario, df = 5), paste0(names(scenarios), ", t(5)")),
  list("mixed, gaps" = with_late_listings),
  stats::setNames(lapply(1:4, from_paper), paste("Setting", 1:4)),
  lapply(c(dependent_scenarios, banded_noise = banded_noise, harder), with_rank, 3)
)

cat("\nPer cent of 50 draws with the true rank, and with a wrong one that is called clear\n")
print_table(do.call(rbind, Map(function(name, generator) {
  found <- draws(function() {
    x <- generator()
    fit <- unalce(x, na = "pairwise")
    scaled <- unalce(x, na = "pairwise", scale = TRUE)
    ranks <- c(unalce = fit$rank, scaled = scaled$rank, estimate_rank(x, na = "pairwise")[-1])
    right <- !is.na(ranks) & ranks == attr(x, "rank")
    c(right, "wrongly clear" = !right[[1]] && summary(fit)$clarity$clear)
  })
  data.frame(Model = name, t(100 * found), Warnings = take_warnings(), check.names = FALSE)
}, names(models), models)))

cat("\nMean F1 score of the support of S\n")
support_scores <- function(scenario) {
  x <- from_scenario(scenario)()
  support <- function(matrix) as.matrix(matrix)[upper.tri(matrix)] != 0
  f1 <- function(fit) {
    true <- support(attr(x, "model")$residual)
    2 * sum(support(cov_residual(fit)) & true) / sum(support(cov_residual(fit)), true)
  }
  c(default = f1(unalce(x)), refit = f1(unalce(x, refit = TRUE)))
}
print(round(sapply(scenarios, function(scenario) draws(function() support_scores(scenario))), 2))
cat("Warnings:", take_warnings(), "\n")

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

cat("\nPer cent of the true loadings, turned towards the fit, within 95% intervals; 30 draws\n")
generators <- list(
  mixed = function(model) draw(model, 250), "mixed, t(5)" = function(model) draw(model, 250, 5),
  ar_blocks = function(model) panel(250, model$loadings, model$root, 0.5, 0.7)
)
print(round(100 * sapply(generators, function(generator) {
  mean(replicate(30, counting({
    model <- block_model(100, c(100, 20, 8))
    fit <- unalce(generator(model), rank = 3)
    turn <- svd(crossprod(model$loadings, coef(fit)))
    truth <- c(model$loadings %*% tcrossprod(turn$u, turn$v))
    limits <- confint(fit)
    mean(limits[, 1] <= truth & truth <= limits[, 2])
  })))
}), 1))
cat("Warnings:", take_warnings(), "\n")

cat("\nPer cent of 20 replicates of the paper's settings in which MC finds the true rank\n")
by_mc <- list(MC = function(x, rank) counting(unalce(x, select = "mc")))
study <- simulation_study(replicates = 20, estimators = by_mc, methods = "ols", seed = 2026)
print(100 * tapply(study$rank == study$true_rank, study$setting, mean))
cat("Warnings:", take_warnings(), "\n")
