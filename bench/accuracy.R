# Rank and support recovery on models with a known answer: part of `make accuracy`.

source("bench/common.R")
set.seed(2026)

# The mean of `measure(x, model)` over 50 draws of a scenario, each from a new model.
over_replicates <- function(scenario, measure, df = Inf) {
  rowMeans(rbind(replicate(50, {
    model <- block_model(scenario$p, scenario$eigenvalues)
    suppressWarnings(measure(draw(model, scenario$n, df), model))
  })))
}

is_definite <- function(fit) min(eigen(cov_total(fit), TRUE, only.values = TRUE)$values) > 0

cat("\nPer cent of runs with the true rank, and with a positive definite default fit\n")
ranks_found <- function(x, model) {
  c(estimate_rank(x) == ncol(model$loadings), definite = is_definite(unalce(x)))
}
cases <- expand.grid(
  model = names(scenarios), tails = c("Gaussian", "t(5)"), stringsAsFactors = FALSE
)
found <- mapply(
  over_replicates, scenarios[cases$model], list(ranks_found), ifelse(cases$tails == "t(5)", 5, Inf)
)
print_table(cbind(cases, 100 * t(found)))

cat(
  "\nThe same for `mixed`, with 10% of cells missing and a fifth of the columns starting halfway\n"
)
print(100 * over_replicates(scenarios$mixed, function(x, model) {
  x[stats::runif(length(x)) < 0.1] <- NA
  x[seq_len(nrow(x) / 2), sample(ncol(x), ncol(x) / 5)] <- NA
  fit <- unalce(x, na = "pairwise")
  c(pairwise = fit$rank == ncol(model$loadings), definite = is_definite(fit))
}))

cat("\nMean F1 score of the support of S\n")
support_scores <- function(x, model) {
  support <- function(matrix) as.matrix(matrix)[upper.tri(matrix)] != 0
  f1 <- function(fit) {
    found <- support(cov_residual(fit))
    2 * sum(found & support(model$residual)) / sum(found, support(model$residual))
  }
  c(default = f1(unalce(x)), refit = f1(unalce(x, refit = TRUE)))
}
print(round(sapply(scenarios, over_replicates, support_scores), 3))

cat("\nPer cent of 50 replicates of the paper's settings in which MC finds the true rank\n")
by_mc <- list(MC = function(x, rank) unalce(x, select = "mc"))
study <- simulation_study(replicates = 50, estimators = by_mc, methods = "ols", seed = 2026)
print(100 * tapply(study$rank == study$true_rank, study$setting, mean))
