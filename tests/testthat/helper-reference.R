# Slow, plain versions of the estimators, straight from their definitions.

off_diagonal <- function(matrix) {
  matrix - diag(diag(matrix))
}

clip <- function(matrix, rho) {
  off_diagonal(pmin(pmax(matrix, -rho), rho))
}

# Proximal gradient steps in L, each with a full eigendecomposition.
reference_alce <- function(covmat, psi, rho) {
  low_rank <- point <- 0 * covmat
  streak <- 0
  for (step in seq_len(50000)) {
    spectrum <- eigen(point + clip(covmat - point, rho), symmetric = TRUE)
    following <- spectrum$vectors %*% (pmax(spectrum$values - psi, 0) * t(spectrum$vectors))
    if (norm(following - point, "F") < 1e-13 * norm(covmat, "F")) break
    streak <- if (sum((following - point) * (following - low_rank)) > 0) streak + 1 else 0
    point <- following + streak / (streak + 3) * (following - low_rank)
    low_rank <- following
  }
  list(L = following, S = covmat - following - clip(covmat - following, rho))
}

alce_objective <- function(covmat, low_rank, sparse, psi, rho) {
  sum((covmat - low_rank - sparse)^2) / 2 + psi * sum(diag(low_rank)) +
    rho * sum(abs(off_diagonal(sparse)))
}

reference_rule <- function(value, threshold, rule) {
  size <- abs(value)
  sign(value) * (size > threshold) * switch(rule,
    soft = size - threshold,
    hard = size,
    alasso = size - threshold^2 / size,
    scad = ifelse(
      size <= 2 * threshold, size - threshold,
      ifelse(size <= 3.7 * threshold, (2.7 * size - 3.7 * threshold) / 1.7, size)
    )
  )
}

pca_residuals <- function(x, rank) {
  z <- scale(x, scale = FALSE)
  z - z %*% tcrossprod(svd(z)$v[, seq_len(rank), drop = FALSE])
}

# POET's S from the residuals `u`.
reference_threshold <- function(u, rank, constant, rule, target) {
  n <- nrow(u)
  p <- ncol(u)
  complement <- crossprod(u) / (n - 1)
  spread <- function(i, j) stats::sd(u[, i] * u[, j]) * n / (n - 1)
  scale <- switch(target,
    adaptive = outer(seq_len(p), seq_len(p), Vectorize(spread)),
    correlation = tcrossprod(sqrt(diag(complement))),
    constant = mean(diag(complement))
  )
  rate <- sqrt(log(p) / n) + (rank > 0) / sqrt(p)
  off_diagonal(reference_rule(complement, constant * rate * scale, rule)) + diag(diag(complement))
}

reference_criteria <- function(x, most) {
  n <- nrow(x)
  p <- ncol(x)
  m <- min(n, p)
  mu <- svd(scale(x, scale = FALSE))$d^2 / (n * p)
  rest <- rev(cumsum(rev(mu)))[1:(most + 2)]
  penalties <- c((n + p) / (n * p) * c(log(n * p / (n + p)), log(m)), log(m) / m)
  information <- sapply(penalties, function(g) which.min(log(rest[1:(most + 1)]) + g * 0:most))
  padded <- c(sum(mu) / log(m), mu)
  growth <- -diff(log(c(rest[1] + padded[1], rest)))
  ed <- most
  for (round in 1:20) {
    slope <- stats::coef(stats::lm(mu[ed + 1:5] ~ I((ed + 0:4)^(2 / 3))))[2]
    ed <- max(0, which(-diff(mu)[1:most] >= 2 * abs(slope)))
  }
  peak <- function(values) which.max(values[1:(most + 1)] / values[2:(most + 2)])
  c(information - 1, peak(padded) - 1, peak(growth) - 1, ed)
}

reference_likelihood <- function(x, center, covariance) {
  sum(apply(x, 1, function(row) {
    seen <- !is.na(row)
    part <- covariance[seen, seen, drop = FALSE]
    distance <- stats::mahalanobis(row[seen], center[seen], part)
    -(sum(seen) * log(2 * pi) + determinant(part)$modulus + distance) / 2
  }))
}
