# Ordinary problems drawn at random, and the laws that every result on them must obey.

# Each says which cells of a complete `x` to hide.
gap_patterns <- list(
  none = function(x) row(x) < 0,
  scattered = function(x) array(runif(length(x)) < runif(1, 0.05, 0.35), dim(x)),
  late_starts = function(x) {
    start <- nrow(x) * runif(ncol(x), 0.1, 0.7) * (runif(ncol(x)) < 0.4)
    row(x) <= start[col(x)]
  },
  turnover = function(x) {
    start <- nrow(x) * runif(ncol(x), -0.2, 0.6)
    row(x) <= start[col(x)] | row(x) > start[col(x)] + 0.6 * nrow(x)
  },
  forms = function(x) sample(0:3, ncol(x), TRUE)[col(x)] == row(x) %% 3 + 1,
  dropouts = function(x) {
    col(x) > ifelse(runif(nrow(x)) < 0.1, sample(ncol(x), nrow(x), TRUE), Inf)[row(x)]
  },
  # At random in Rubin's sense: whether a cell is hidden depends on one that is seen.
  selected = function(x) x[, 1] > 0 & col(x) %% 3 == 0
)

with_pattern <- function(x, pattern) replace(x, gap_patterns[[pattern]](x), NA)

random_problem <- function(seed) {
  withr::local_seed(seed)
  p <- sample(c(20, 30, 60, 150), 1)
  n <- sample(c(150, 400, 1500, 5000), 1)
  rank <- sample(min(p / 5, 8), 1)
  # The weakest factor is three to ten times the largest eigenvalue of white noise.
  weakest <- runif(1, 3, 10) * (1 + sqrt(p / n))^2
  noise <- sample(c(1, 1, 1, 0.03), 1)
  model <- block_model(p, weakest * runif(1, 1.1, 1.8)^((rank - 1):0))
  if (runif(1) < 0.5) model$root <- Matrix::Diagonal(x = sqrt(Matrix::diag(model$residual)))
  model$root <- noise * model$root
  residual <- as.matrix(Matrix::crossprod(model$root))
  complete <- draw(model, n)
  colnames(complete) <- seq_len(p)
  gaps <- sample(names(gap_patterns), 1, prob = c(3, rep(1, 6)))
  x <- with_pattern(complete, gaps)
  # Pairwise covariances are biased under selection, and do not exist where two columns never meet.
  na <- switch(gaps,
    none = "fail", selected = , turnover = "impute", sample(c("impute", "pairwise"), 1)
  )
  seen <- rowSums(!is.na(x)) > 0
  list(
    x = x[seen, ], complete = complete[seen, ], rank = rank, residual = residual,
    covariance = tcrossprod(model$loadings) + residual,
    design = data.frame(seed, n, p, rank, noise, gaps, na)
  )
}

# The Kullback-Leibler divergence of the Gaussian with this covariance from the true one.
divergence <- function(estimate, truth) {
  ratio <- solve(as.matrix(estimate), truth)
  c(sum(diag(ratio)) - ncol(truth) - determinant(ratio)$modulus) / 2
}

# The entry of `matrix` for each of the `pairs`, whose variables are named by their numbers.
at_pairs <- function(matrix, pairs) {
  as.matrix(matrix)[cbind(as.integer(pairs$variable1), as.integer(pairs$variable2))]
}

# TRUE where a law holds, FALSE where it is broken or the call fails, and NA where it does not
# apply. Last comes the share of the true pairs that are listed.
laws <- function(case) {
  hidden <- is.na(case$x)
  fit_with <- function(...) unalce(case$x, na = case$design$na, ...)
  obeys <- function(expr) tryCatch(expr, error = function(e) FALSE)
  fit <- try(fit_with(), silent = TRUE)
  pairs <- try(residual_pairs(fit_with(rank = case$rank)), silent = TRUE)
  truth <- function() at_pairs(cov2cor(case$residual), pairs)
  error <- function(fit) divergence(fit, case$covariance)
  square <- function(values) mean(values[hidden]^2)
  data.frame(
    variances = obeys(all(abs(log(diag(as.matrix(fit)) / diag(case$covariance))) < log(2))),
    rank = obeys(fit$rank == case$rank),
    clear = obeys(if (summary(fit)$clarity$clear) fit$rank == case$rank else NA),
    # Chance alone breaks this now and then.
    false_pairs = obeys(sum(truth() == 0) <= 3 + 0.15 * nrow(pairs)),
    correlations = obeys(all(abs(pairs$correlation - truth()) < 0.15 + 8 / sqrt(nrow(hidden)))),
    scores = obeys(all(abs(factor_scores(fit)) < 8, na.rm = TRUE)),
    fills = obeys(square(fill_missing(fit) - case$complete) < square(case$complete)),
    predictive = obeys(error(fit_with(predictive = TRUE)) < 2 * error(fit)),
    power = obeys(sum(truth() != 0) / sum(case$residual[upper.tri(case$residual)] != 0))
  )
}

sweep_laws <- function(seeds) {
  do.call(rbind, lapply(lapply(seeds, random_problem), function(case) {
    cbind(case$design, laws(case))
  }))
}

# Gaussian rows from a fit to real data have a known truth, with that data's leverages, groups and
# Heywood cases. Gives the false share of the pairs listed at the true rank, and the share listed
# of the true correlations beyond four standard errors.
rates_on_twin <- function(fit) {
  x <- normals(nobs(fit), fit$p) %*% chol(as.matrix(fit))
  colnames(x) <- seq_len(fit$p)
  pairs <- residual_pairs(unalce(x, rank = fit$rank))
  sizes <- sqrt(nobs(fit)) * abs(cov2cor(as.matrix(cov_residual(fit))))
  listed <- at_pairs(sizes, pairs)
  c(
    false = sum(listed == 0) / max(length(listed), 1),
    power = sum(listed > 4) / sum(sizes[upper.tri(sizes)] > 4)
  )
}
