# Moves each constant of src/rust/core/src/tuned.rs by a quarter either way: `make sensitivity`.
# Each is judged by the measures of its own rule. The package must have the feature `sensitivity`.

source("bench/common.R")

source_lines <- readLines("src/rust/core/src/tuned.rs")
opens <- grepl("^ +mod ", source_lines)
defines <- grepl("^ +[A-Z_]+ = [0-9.]+;$", source_lines)
constants <- data.frame(
  rule = sub("^ +mod (\\w+).*", "\\1", source_lines[opens])[cumsum(opens)[defines]],
  name = trimws(sub(" =.*", "", source_lines[defines]))
)

set.seed(2026)
generators <- c(
  lapply(scenarios, function(s) function() draw(block_model(s$p, s$eigenvalues), s$n, 5)),
  dependent_scenarios, grouped_scenarios, banded_noise
)
simulated <- lapply(rep(generators, 2), function(generator) generator())
names <- c("fred_md", "ff100", "golub", "bfi", "pbmc_counts", "tecator", "usd_yields", "gasoline")
real <- lapply(Filter(Negate(is.null), lapply(names, load_set)), function(x) {
  utils::tail(spread_columns(comparable_part(x), 150), 400)
})
stocks <- us_stocks$returns
funds <- cbind(stocks, sapply(1:12, function(k) {
  rowMeans(stocks[, k + 0:9]) + stats::rnorm(nrow(stocks), sd = 4e-4 * k)
}))
dirty <- replace(stocks, stats::runif(length(stocks)) < 0.01, 0.3)
short <- replace(stocks, row(stocks) < nrow(stocks) - 2 * col(stocks) - 2 & col(stocks) <= 5, NA)
short[, 1:2] <- short[, 1:2] * rep(c(30, 0.2), each = nrow(short))
counts <- matrix(stats::rpois(2e4, 0.02), 500)
absent <- replace(stocks, row(stocks) > nrow(stocks) - 40 & col(stocks) <= 5, NA)
absent[, 1] <- absent[, 1] / 4

# A rule's measure gives a list of results, each a vector of numbers.
covariances <- function(sets, estimator) lapply(sets, function(x) c(cov_total(estimator(x))))
default_fits <- function() covariances(c(simulated, real), unalce)
measures <- list(
  rank = default_fits, thresholds = default_fits, groups = default_fits,
  floors = function() c(default_fits(), covariances(list(counts), \(x) unalce(x, robust = TRUE))),
  mc = function() covariances(list(stocks, simulated[[2]]), \(x) unalce(x, select = "mc")),
  poet = function() covariances(c(real[1:2], list(stocks, simulated[[2]])), poet),
  pairs = function() lapply(real, function(x) sort(residual_pairs(unalce(x), 1)$statistic)),
  predictive = function() covariances(real, function(x) unalce(x, predictive = TRUE)),
  hedges = function() list(c(solve(risk_model(funds)))),
  risk = function() covariances(list(stocks, dirty, absent), risk_model),
  robust = function() covariances(list(dirty, counts), function(x) unalce(x, robust = TRUE)),
  missing = function() list(diag(cov_total(unalce(short, na = "impute")))[2:5])
)

# The largest relative change among the results, in per cent, and how many changed at all.
effect <- function(name, rule, base, factors) {
  variable <- paste0("UNALCE_TUNED_", name)
  on.exit(Sys.unsetenv(variable))
  vapply(factors, function(factor) {
    do.call(Sys.setenv, stats::setNames(list(factor), variable))
    change <- mapply(\(a, b) sqrt(sum((a - b)^2) / sum(b^2)), counting(measures[[rule]]()), base)
    if (max(change) < 1e-6) {
      return("none")
    }
    sprintf("%.3g%% (%d of %d)", 100 * max(change), sum(change > 1e-6), length(change))
  }, "")
}

cat("\nThe largest change in a result, and how many results changed\n")
print_table(do.call(rbind, lapply(unique(constants$rule), function(rule) {
  base <- counting(measures[[rule]]())
  own <- constants$name[constants$rule == rule]
  effects <- vapply(own, effect, character(2), rule, base, c(0.75, 1.25))
  # A safeguard acts only on rare data, so one without effect is moved tenfold as well.
  idle <- colSums(effects == "none") == 2
  far <- character(length(own))
  far[idle] <- vapply(own[idle], \(name) toString(effect(name, rule, base, c(0.1, 10))), "")
  data.frame(
    Rule = rule, Constant = own, Lower = effects[1, ], Higher = effects[2, ], Tenfold = far
  )
})))
cat("Warnings:", take_warnings(), "\n")
print_skipped()
