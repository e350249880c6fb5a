# Models drawn at random from the shapes that users hold, and laws for the estimates themselves.

# Each gives the loadings of standardised variables, whose communalities are 0.15 to 0.85.
loading_shapes <- list(
  dense = function() {
    b <- normals(sample(c(20, 50, 120), 1), sample(4, 1))
    b * sqrt(runif(nrow(b), 0.3, 0.8) / rowSums(b^2))
  },
  # Correlated scales of three to twelve items.
  scales = function() {
    items <- sample(c(3, 4, 5, 8, 12), sample(2:6, 1), TRUE)
    related <- runif(1, 0, 0.4)
    pattern <- diag(length(items))[rep(seq_along(items), items), ] * runif(sum(items), 0.55, 0.9)
    pattern %*% t(chol((1 - related) * diag(length(items)) + related))
  },
  # A market, and sectors of unequal size. The first has no factor of its own.
  sectors = function() {
    sizes <- c(30, sample(c(12, 20, 35), sample(2:3, 1), TRUE))
    member <- diag(length(sizes))[rep(seq_along(sizes), sizes), -1]
    cbind(runif(sum(sizes), 0.4, 0.65), member * runif(sum(sizes), 0.45, 0.65))
  }
)

# Each gives residual correlations. All but the first two need many variables for each factor.
residual_shapes <- list(
  diagonal = function(p) diag(p),
  pairs = function(p) {
    ends <- matrix(sample(p, 2 * max(1, p %/% 12)), ncol = 2)
    values <- runif(nrow(ends), 0.2, 0.45) * sample(c(1, 1, 1, -1), nrow(ends), TRUE)
    found <- replace(0 * diag(p), ends, values)
    diag(p) + found + t(found)
  },
  blocks = function(p) {
    block <- sample(p) %/% 4
    0.35 * outer(block, block, "==") + 0.65 * diag(p)
  },
  band = function(p) {
    order <- sample(p)
    toeplitz(c(1, 0.45, 0.2, rep(0, p - 3)))[order, order]
  }
)

# The standard deviation of the logarithms of the variables' standard deviations.
unit_spreads <- c(equal = 0, mild = 0.4, unequal = 0.8, mixed = 2.5)

random_design <- function(seed) {
  withr::local_seed(seed)
  shape <- sample(names(loading_shapes), 1)
  loadings <- loading_shapes[[shape]]()
  p <- nrow(loadings)
  rank <- ncol(loadings)
  # A pair within a short scale cannot be told from its factor, so short scales get none.
  allowed <- names(residual_shapes)[if (p < 12 * rank) 1:2 else 1:4]
  residual <- if (shape == "scales") "diagonal" else sample(allowed, 1)
  correlations <- residual_shapes[[residual]](p)
  if (shape == "scales" && p >= 16 && runif(1) < 0.5) {
    residual <- "pairs"
    correlations[1, p] <- correlations[p, 1] <- 0.35
  }
  units <- sample(names(unit_spreads), 1)
  sds <- exp(rnorm(p, 0, unit_spreads[[units]]))
  communalities <- rowSums(loadings^2)
  own <- correlations * tcrossprod(sds * sqrt(1 - communalities))
  covariance <- tcrossprod(sds * loadings) + own
  n <- sample(c(150, 500, 2000, 50000), 1)
  x <- normals(n, p) %*% chol(covariance)
  colnames(x) <- seq_len(p)
  pairs <- sum(correlations[upper.tri(correlations)] != 0)
  list(
    x = x, rank = rank, communalities = communalities, correlations = correlations,
    covariance = covariance,
    # The mean divergence of maximum likelihood that knows the rank and the pairs.
    limit = (p * rank - rank * (rank - 1) / 2 + p + pairs) / (2 * n),
    design = data.frame(seed, n, p, rank, shape, residual, units)
  )
}

# The largest error of a communality and of a residual correlation, and the divergence over its
# limit.
fit_errors <- function(fit, case) {
  own <- as.matrix(cov_residual(fit))
  c(
    communality = max(abs(1 - diag(own) / diag(as.matrix(fit)) - case$communalities)),
    correlation = max(abs(cov2cor(own) - case$correlations)),
    divergence = divergence(fit, case$covariance) / case$limit
  )
}

# TRUE where a law holds, FALSE where it is broken or the call fails, and NA where it does not
# apply. Last come the divergences over their limit.
estimate_laws <- function(case) {
  x <- case$x
  error <- 1 / sqrt(nrow(x))
  obeys <- function(expr) tryCatch(expr, error = function(e) FALSE)
  errors <- function(fit) tryCatch(fit_errors(fit, case), error = function(e) rep(Inf, 3))
  fit <- try(unalce(x, rank = case$rank), silent = TRUE)
  plain <- errors(fit)
  refit <- errors(unalce(x, rank = case$rank, refit = TRUE))
  predictive <- errors(unalce(x, predictive = TRUE))
  pairs <- try(residual_pairs(fit), silent = TRUE)
  listed <- function() at_pairs(case$correlations, pairs)
  evident <- sum(abs(case$correlations[upper.tri(case$correlations)]) > 7 * error)
  # Among twenty variables, five blocks are as well five factors.
  ambiguous <- ncol(x) < 50 && case$design$residual %in% c("blocks", "band")
  data.frame(
    rank = if (ambiguous) NA else obeys(unalce(x)$rank == case$rank),
    communalities = plain[[1]] < 0.03 + 3.5 * error, correlations = plain[[2]] < 0.05 + 10 * error,
    divergence = plain[[3]] < 15, refit_communalities = refit[[1]] < 4 * error,
    refit_divergence = refit[[3]] < 3, predictive = predictive[[3]] < 3,
    false_pairs = obeys(sum(listed() == 0) <= 2 + 0.15 * nrow(pairs)),
    found_pairs = if (evident > 0) obeys(sum(abs(listed()) > 7 * error) >= 0.9 * evident) else NA,
    over = list(plain = plain[[3]], refit = refit[[3]], predictive = predictive[[3]])
  )
}

design_laws <- function(seeds, laws = estimate_laws) {
  do.call(rbind, lapply(seeds, function(seed) {
    case <- random_design(seed)
    cbind(case$design[names(case$design) != "rank"], laws(case))
  }))
}

# Spectra with a wide eigengap after many factors, or none. Each draws `x` and gives its `rank`.
gap_designs <- list(
  # An experiment with a few replicates of each condition, in random order.
  conditions = function() {
    conditions <- sample(3:10, 1)
    label <- sample(rep(seq_len(conditions), sample(3:6, 1)))
    p <- sample(c(300, 2000), 1)
    effects <- normals(conditions, p) * (runif(conditions * p) < 0.4) * runif(1, 2, 4)
    list(x = effects[label, ] + normals(length(label), p), rank = conditions - 1)
  },
  many_factors = function() {
    rank <- sample(c(15, 25, 40), 1)
    list(x = panel(sample(c(200, 600), 1), 0.7 * normals(200, rank), diag(200)), rank = rank)
  },
  mostly_missing = function() {
    rank <- sample(2:4, 1)
    x <- panel(1500, 0.9 * normals(40, rank), diag(40))
    list(x = replace(x, runif(length(x)) < runif(1, 0.5, 0.7), NA), rank = rank)
  },
  # Noise in few rows, with or without missing values.
  noise = function() {
    x <- normals(sample(c(9, 12, 20, 30), 1), sample(c(60, 300), 1))
    list(x = replace(x, runif(length(x)) < sample(c(0, 0.15), 1) & row(x) > 4, NA), rank = 0)
  }
)

# The share of the draws of each in which the default finds the rank.
gap_recovery <- function(draws) {
  found <- function(case) unalce(case$x, na = "impute")$rank == case$rank
  sapply(gap_designs, function(draw_one) mean(replicate(draws, found(draw_one()))))
}

# Scales with these numbers of items, whose factors correlate at 0.3.
scales_of <- function(n, items, loading = 0.7, seed = 1) {
  withr::local_seed(seed)
  factors <- normals(n, length(items)) %*% chol(0.3 + 0.7 * diag(length(items)))
  loading * factors[, rep(seq_along(items), items)] + sqrt(1 - loading^2) * normals(n, sum(items))
}

# Three dense factors over this residual covariance.
three_factors_over <- function(residual, n) {
  withr::local_seed(1)
  covariance <- tcrossprod(normals(nrow(residual), 3)) + residual
  list(x = normals(n, nrow(residual)) %*% chol(covariance), covariance = covariance)
}

# A design with known covariates `z` added: a batch and an age. Its model is what they leave.
with_covariates <- function(case, n = sample(c(40, 80, 300), 1)) {
  p <- ncol(case$x)
  batch <- factor(sample(rep_len(seq_len(sample(c(2, 5, n / 4), 1)), n)))
  z <- data.frame(batch, age = runif(n, 20, 70))
  regressors <- scale(stats::model.matrix(~., z)[, -1], TRUE, FALSE)
  effects <- normals(ncol(regressors), p) %*% diag(sqrt(diag(case$covariance))) /
    c(rep(1, ncol(regressors) - 1), 20)
  x <- regressors %*% effects + normals(n, p) %*% chol(case$covariance)
  colnames(x) <- seq_len(p)
  utils::modifyList(case, list(x = x, z = z, effects = effects))
}

# Known covariates `z` of a kind drawn at random, over two factors and residual variances of one.
random_covariate_design <- function(seed) {
  withr::local_seed(seed)
  kind <- sample(c("unbalanced", "nested", "paired", "collinear"), 1)
  n <- sample(c(100, 200), 1)
  unit <- switch(kind,
    paired = rep(seq_len(n / 2), each = 2), nested = sample(n / 4, n, TRUE),
    sample(8, n, TRUE, prob = 2^-(1:8))
  )
  z <- data.frame(age = runif(n, 20, 70), unit = factor(unit), treated = rep(0:1, n / 2))
  if (kind == "nested") z <- data.frame(site = factor(unit %% 3), z)
  if (kind == "collinear") z$months <- 12 * z$age + z$treated
  terms <- scale(stats::model.matrix(~., z)[, -1])
  complete <- terms %*% normals(ncol(terms), 40) / 2 + panel(n, normals(40, 2), diag(40))
  list(
    kind = kind, z = z,
    x = unname(
      replace(complete, runif(n * 40) < sample(c(0, 0.1, 0.25), 1) & col(complete) > 5, NA)
    ),
    weights = if (runif(1) < 0.4) exp(rnorm(n, 0, 0.5)), robust = runif(1) < 0.3
  )
}

fit_covariate_design <- function(case, ...) {
  unalce(
    case$x, covariates = case$z, weights = case$weights, robust = case$robust, na = "impute", ...
  )
}
