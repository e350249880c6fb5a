# Ledoit and Wolf's shrinkage estimators, as rivals in the backtest.

# Linear shrinkage towards a multiple of the identity (2004).
linear_shrinkage <- function(x) {
  z <- scale(x, scale = FALSE)
  n <- nrow(z)
  sample <- crossprod(z) / n
  target <- diag(mean(diag(sample)), ncol(z))
  noise <- (mean(rowSums(z^2)^2) - sum(sample^2)) / n
  weight <- min(1, noise / sum((sample - target)^2))
  weight * target + (1 - weight) * sample
}

# Analytical nonlinear shrinkage (2020), with the Epanechnikov kernel.
nonlinear_shrinkage <- function(x) {
  n <- nrow(x) - 1
  p <- ncol(x)
  spectrum <- eigen(stats::cov(x), symmetric = TRUE)
  values <- spectrum$values[seq_len(min(n, p))]
  h <- n^(-1 / 3)
  width <- matrix(h * values, length(values), length(values), byrow = TRUE)
  u <- outer(values, values, "-") / width
  hilbert_kernel <- function(u) {
    -0.3 / pi * u + 3 / (4 * sqrt(5) * pi) * (1 - u^2 / 5) * log(abs((sqrt(5) - u) / (sqrt(5) + u)))
  }
  density <- rowMeans(3 / (4 * sqrt(5)) * pmax(1 - u^2 / 5, 0) / width)
  hilbert <- rowMeans(hilbert_kernel(u) / width)
  shrunk <- if (p <= n) {
    scaled <- pi * p / n * values
    values / ((scaled * density)^2 + (1 - p / n - scaled * hilbert)^2)
  } else {
    at_zero <- hilbert_kernel(-1 / h) / h * mean(1 / values)
    c(1 / (pi^2 * values * (density^2 + hilbert^2)), rep(n / (pi * (p - n) * at_zero), p - n))
  }
  tcrossprod(sweep(spectrum$vectors, 2, sqrt(shrunk), "*"))
}
