# Fits with known covariates, against the truth and beside sva: part of `make accuracy`.

source("bench/common.R")
set.seed(2026)

# Whether the rank is right and the false pairs are few.
structure_found <- function(case, x, z = NULL) {
  pairs <- residual_pairs(unalce(x, rank = case$rank, covariates = z))
  c(
    rank = unalce(x, covariates = z)$rank == case$rank,
    false_pairs = sum(at_pairs(case$correlations, pairs) == 0) <= 2 + 0.15 * nrow(pairs)
  )
}

one_draw <- function(seed) {
  case <- with_covariates(random_design(seed))
  variance <- function(x) {
    fit <- unalce(x, covariates = case$z, na = "impute")
    mean(diag(cov_total(fit)) / diag(case$covariance))
  }
  sorted <- order(case$z$batch)
  plain <- normals(nrow(case$x) - nrow(case$effects), ncol(case$x)) %*% chol(case$covariance)
  c(
    variance = variance(case$x),
    "variance, a fifth missing" = variance(replace(case$x, runif(length(case$x)) < 0.2, NA)),
    shuffled = structure_found(case, case$x, case$z),
    sorted = structure_found(case, case$x[sorted, ], case$z[sorted, ]),
    without = structure_found(case, `colnames<-`(plain, colnames(case$x)))
  )
}

cat("\nOver 300 models: the mean fitted variance over the true one, and how often each law holds\n")
print(round(rowMeans(counting(sapply(30001:30300, one_draw))), 3))

covered <- function(seed) {
  case <- random_design(seed)
  sds <- sqrt(diag(case$covariance))
  own <- case$correlations * tcrossprod(sds * sqrt(1 - case$communalities))
  top <- eigen(case$covariance - own, TRUE)
  truth <- (top$vectors %*% diag(sqrt(abs(top$values))))[, seq_len(case$rank), drop = FALSE]
  case <- with_covariates(case)
  fit <- unalce(case$x, rank = case$rank, covariates = case$z)
  units <- if (fit$scale) sds else 1
  turn <- svd(crossprod(truth / units, coef(fit) / units))
  truth <- c(truth %*% tcrossprod(turn$u, turn$v))
  limits <- confint(fit, replicates = 100)
  mean(limits[, 1] <= truth & truth <= limits[, 2])
}
shares <- 100 * counting(sapply(30001:30060, covered))
cat("95% intervals cover", with_error(mean(shares), standard_error(shares), 1), "\n")

# The genes that limma finds at a false discovery rate of 5%, given these surrogate variables.
discoveries <- function(x, group, surrogates) {
  model <- limma::eBayes(limma::lmFit(t(x), cbind(1, group, surrogates)))
  which(stats::p.adjust(model$p.value[, 2], "BH") < 0.05)
}

surrogate_methods <- list(
  none = function(x, group) NULL,
  unalce = function(x, group) factor_scores(unalce(x, covariates = group), adjust = FALSE),
  sva = function(x, group) {
    utils::capture.output(found <- sva::sva(t(x), cbind(1, group), cbind(rep(1, nrow(x)))))
    if (found$n.sv > 0) found$sv
  }
)

# Gives 5% of the genes of `null` an effect of this `size` in standard deviations.
rates <- function(null, group, size) {
  affected <- sample(ncol(null), ncol(null) / 20)
  effects <- size * sample(c(-1, 1), length(affected), TRUE)
  null[, affected] <- null[, affected] + group %o% (effects * apply(null[, affected], 2, stats::sd))
  sapply(surrogate_methods, function(method) {
    found <- discoveries(null, group, counting(method(null, group)))
    c(false = sum(!found %in% affected) / max(length(found), 1), power = mean(affected %in% found))
  })
}

if (installed("limma") && installed("sva")) {
  cat("\nPer cent false and found: a hidden factor that correlates with the treatment\n")
  group <- rep(0:1, each = 20)
  draw_rates <- function() rates((rnorm(40) + group) %o% rnorm(2000) + normals(40, 2000), group, 1)
  print(round(100 * apply(replicate(10, draw_rates()), 1:2, mean), 1))
  cat("\nThe same for 3,000 genes of bladder, with a treatment that follows its first component\n")
  print(for_sets("bladder", function(x, name) {
    x <- spread_columns(x, 3000)
    hidden <- c(scale(stats::prcomp(x, rank. = 1)$x))
    draw_rates <- function() rates(x, as.numeric(0.5 * hidden + rnorm(nrow(x)) > 0), 1)
    round(100 * apply(replicate(10, draw_rates()), 1:2, mean), 1)
  }))
}
cat("Warnings:", take_warnings(), "\n")
