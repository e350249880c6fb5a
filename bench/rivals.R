# Rivals in plain R, written from their papers' formulas. Each takes rows of data and gives a
# covariance matrix.

# Quadratic-inverse shrinkage, QIS (Ledoit and Wolf 2022).
qis <- function(x) {
  n <- nrow(x) - 1
  p <- ncol(x)
  ratio <- p / n
  spectrum <- eigen(stats::cov(x), symmetric = TRUE)
  inverses <- 1 / spectrum$values[seq_len(min(p, n))]
  width <- min(ratio^2, 1 / ratio^2)^0.35 / p^0.35
  others <- matrix(inverses, length(inverses), length(inverses), byrow = TRUE)
  distance <- (others - inverses)^2 + width^2 * others^2
  theta <- rowMeans(others * (others - inverses) / distance)
  amplitude <- theta^2 + rowMeans(width * others^2 / distance)^2
  shrunk <- if (p <= n) {
    1 / (inverses * ((1 - ratio)^2 + 2 * ratio * (1 - ratio) * theta + ratio^2 * amplitude))
  } else {
    c(1 / (inverses * amplitude), rep(1 / ((ratio - 1) * mean(inverses)), p - n))
  }
  values <- shrunk * sum(spectrum$values) / sum(shrunk)
  result <- spectrum$vectors %*% (t(spectrum$vectors) * values)
  (result + t(result)) / 2
}

qis_cor <- function(x) {
  qis(scale(x)) * tcrossprod(apply(x, 2, stats::sd))
}

recurse <- function(values, memory) as.numeric(stats::filter(values, memory, "recursive"))

# GARCH(1, 1) by Gaussian quasi-likelihood, the best of two starts. The parameters are the log of
# the intercept, the persistence, and the reaction's share of that.
garch11 <- function(returns) {
  unit <- mean(returns^2)
  squares <- returns^2 / unit
  n <- length(squares)
  path <- function(q) recurse(c(1, exp(q[1]) + q[2] * q[3] * squares), q[2] * (1 - q[3]))
  loss <- function(q) {
    variances <- path(q)[1:n]
    sum(log(variances) + squares / variances)
  }
  gradient <- function(q) {
    variances <- path(q)[1:n]
    adjoint <- rev(recurse(rev(1 / variances - squares / variances^2), q[2] * (1 - q[3])))[-1]
    reaction <- sum(adjoint * squares[-n])
    memory <- sum(adjoint * variances[-n])
    c(sum(adjoint) * exp(q[1]), reaction * q[3] + memory * (1 - q[3]), q[2] * (reaction - memory))
  }
  fits <- lapply(
    list(c(log(0.02), 0.98, 0.05), c(log(0.2), 0.8, 0.2)), stats::nlminb, loss, gradient,
    scale = c(1, 20, 20), lower = c(-12, 0, 0), upper = c(2, 0.999, 1),
    control = list(rel.tol = 1e-7)
  )
  q <- fits[[which.min(sapply(fits, `[[`, "objective"))]]$par
  list(variances = unit * path(q), intercept = unit * exp(q[1]), persistence = q[2])
}

# The reaction and memory of DCC, by the composite likelihood of neighbouring pairs.
dcc_parameters <- function(shocks, target) {
  n <- nrow(shocks)
  p <- ncol(shocks)
  i <- seq_len(p - 1)
  squares <- shocks^2
  cross <- shocks[, i] * shocks[, i + 1]
  level <- rep(c(rep(1, p), target[cbind(i, i + 1)]), each = n)
  news <- rbind(0, (cbind(squares, cross) - level)[-n, ])
  loss <- function(q) {
    memory <- q[2] * (1 - q[1])
    sums <- matrix(recurse(c(news), memory), n)
    moments <- level + q[1] * (sums - outer(memory^(1:n), c(0, sums[n, -ncol(sums)])))
    r <- moments[, p + i] / sqrt(moments[, i] * moments[, i + 1])
    left <- pmax(1 - r^2, 1e-14)
    sum(log(left) + (squares[, i] + squares[, i + 1] - 2 * r * cross) / left) / (p - 1)
  }
  starts <- list(c(0.003, 0.99), c(0.01, 0.97), c(0.03, 0.95), c(0.02, 0.8))
  q <- stats::nlminb(
    starts[[which.min(sapply(starts, loss))]], loss, scale = c(100, 20), lower = c(0, 0),
    upper = c(0.3, 0.9995), control = list(rel.tol = 1e-6)
  )$par
  c(q[1], q[2] * (1 - q[1]))
}

# DCC-NL (Engle, Ledoit and Wolf 2019), with the forecast averaged over `horizon` rows (De Nard,
# Ledoit and Wolf 2021). QIS stands in for their nonlinear shrinkage.
dcc_nl <- function(x, horizon = 21) {
  x <- scale(x, scale = FALSE)
  n <- nrow(x)
  fits <- lapply(seq_len(ncol(x)), function(j) garch11(x[, j]))
  part <- function(name) sapply(fits, `[[`, name)
  shocks <- x / sqrt(part("variances")[1:n, ])
  target <- stats::cov2cor(qis(shocks))
  dcc <- dcc_parameters(shocks, target)
  weights <- dcc[1] * dcc[2]^((n - 1):0)
  latest <- stats::cov2cor(target * (1 - sum(weights)) + crossprod(shocks * sqrt(weights)))
  variances <- part("variances")[n + 1, ]
  total <- 0
  for (ahead in seq_len(horizon) - 1) {
    total <- total + (target + sum(dcc)^ahead * (latest - target)) * tcrossprod(sqrt(variances))
    variances <- part("intercept") + part("persistence") * variances
  }
  total / horizon
}

# Factor models of a correlation matrix with this `spectrum`: probabilistic principal components,
# and maximum likelihood by EM.
ppca_fit <- function(correlations, spectrum, rank) {
  p <- nrow(correlations)
  noise <- max((p - sum(spectrum$values[1:rank])) / (p - rank), 1e-14)
  sizes <- sqrt(pmax(spectrum$values[1:rank] - noise, 0))
  list(loadings = spectrum$vectors[, 1:rank, drop = FALSE] * rep(sizes, each = p), noise = noise)
}

fa_fit <- function(correlations, spectrum, rank) {
  loadings <- ppca_fit(correlations, spectrum, rank)$loadings
  noise <- pmax(1 - rowSums(loadings^2), 1e-12)
  for (step in 1:40) {
    spread <- chol2inv(chol(diag(rank) + crossprod(loadings, loadings / noise)))
    scoring <- (loadings / noise) %*% spread
    image <- correlations %*% scoring
    loadings <- image %*% solve(spread + crossprod(scoring, image))
    before <- noise
    noise <- pmax(1 - rowSums(loadings * image), 1e-12)
    if (max(abs(noise / before - 1)) < 5e-3) break
  }
  list(loadings = loadings, noise = noise)
}

# Such a model with its rank from an inner five-fold cross-validation.
cv_factors <- function(fit, x, series) {
  n <- nrow(x)
  fold <- five_folds(n, series)
  parts <- lapply(1:5, function(k) {
    train <- x[fold != k, ]
    correlations <- stats::cor(train)
    test <- scale(x[fold == k, ], colMeans(train), apply(train, 2, stats::sd))
    list(correlations = correlations, spectrum = eigen(correlations, TRUE), test = t(test))
  })
  score <- function(part, rank) {
    model <- fit(part$correlations, part$spectrum, rank)
    noise <- rep_len(model$noise, ncol(x))
    axes <- svd(model$loadings / sqrt(noise))
    z <- part$test / sqrt(noise)
    along <- crossprod(axes$u, z)
    -ncol(z) * (sum(log(noise)) + sum(log1p(axes$d^2))) - sum((z - axes$u %*% along)^2) -
      sum(along^2 / (1 + axes$d^2))
  }
  ranks <- c(1:6, 8, 10, 13, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200)
  scores <- NULL
  for (rank in ranks[ranks < min(0.75 * n, 0.9 * ncol(x))]) {
    scores <- c(scores, tryCatch(sum(sapply(parts, score, rank)), error = function(error) -Inf))
    if (length(scores) - which.max(scores) >= 3) break
  }
  model <- fit(stats::cor(x), eigen(stats::cor(x), TRUE), ranks[which.max(scores)])
  (tcrossprod(model$loadings) + diag(model$noise, ncol(x))) * tcrossprod(apply(x, 2, stats::sd))
}
