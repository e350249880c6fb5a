# Books of assets drawn at random, and the laws that their forecasts must obey.

# Stocks on a market, bonds and bills of every volatility on a rate, and two near twins. Some start
# late or are halted, and one price may be wrong.
random_book <- function(seed) {
  withr::local_seed(seed)
  n <- sample(c(252, 504), 1)
  stocks <- sample(c(10, 30, 80), 1)
  bonds <- sample(0:6, 1)
  sds <- c(0.016 * exp(rnorm(stocks, 0, 0.25)), 10^runif(bonds, -5, -2))
  shares <- runif(stocks + bonds, 0.2, 0.6)
  factors <- normals(n, 2)[, rep(1:2, c(stocks, bonds))]
  x <- t(sds * (sqrt(shares) * t(factors) + sqrt(1 - shares) * t(normals(n, length(sds)))))
  twin <- sample(ncol(x), 1)
  spread <- sds[twin] * 10^runif(1, -2.5, -0.3)
  x <- cbind(x, x[, twin] + rnorm(n, 0, spread))
  sds <- c(sds, sqrt(sds[twin]^2 + spread^2))

  # Every asset keeps 40 rows, and so do the twins together.
  late <- unique(c(sample(ncol(x), sample(0:3, 1)), if (runif(1) < 0.5) ncol(x)))
  for (j in late) x[seq_len(sample(n - 40, 1)), j] <- NA
  halted <- sample(setdiff(seq_len(ncol(x)), c(late, twin)), sample(0:1, 1))
  for (j in halted) x[n - sample(3:60, 1) - 0:sample(10:120, 1), j] <- NA
  if (runif(1) < 0.3) {
    wrong <- sample(ncol(x), 1)
    x[n - sample(5:30, 1) + 0:1, wrong] <- c(99, -0.99)
  }
  list(x = x, sds = sds, stocks = seq_len(stocks), twins = c(twin, ncol(x)), spread = spread)
}

# The forecast volatility of each column of `weights`, which may leave out the last assets.
forecasts <- function(x, weights) {
  held <- seq_len(nrow(weights))
  sqrt(colSums(weights * cov_total(risk_model(x))[held, held] %*% weights))
}

book_laws <- function(seed) {
  book <- random_book(seed)
  p <- ncol(book$x)
  others <- withr::with_seed(seed, list(asset = rnorm(nrow(book$x)), sd = 10^runif(1, -5, -1.5)))
  stocks <- seq_len(p) %in% book$stocks
  least <- min_variance(risk_model(book$x), lower = ifelse(stocks, -1, 0), upper = 1 * stocks)
  hedge <- replace(numeric(p), book$twins, c(1, -1))
  weights <- cbind(hedge, least, stocks / sum(stocks), diag(p))
  alone <- forecasts(book$x, weights)
  beside <- function(sd) {
    forecasts(cbind(book$x, sd * others$asset), cbind(rbind(weights, 0), diag(p + 1)[, p + 1]))
  }
  joined <- beside(others$sd)
  within <- function(ratios, factor) all(abs(log(ratios)) < log(factor))
  c(
    bystander = within(joined[seq_along(alone)] / alone, 1.05),
    single = within(alone[-(1:3)] / book$sds, 1.5), hedge = within(alone[1] / book$spread, 1.5),
    smooth = within(beside(1.1 * others$sd) / joined / rep(c(1, 1.1), c(length(alone), 1)), 1.05)
  )
}
