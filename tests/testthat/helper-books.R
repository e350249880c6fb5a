# Sets of assets drawn at random, and the criteria that their forecasts must meet.

# Stocks on no market, a weak one, one or two; bonds and bills of every volatility on a rate; and
# two near twins. Some start late or are halted, and one price may be wrong.
random_book <- function(seed) {
  withr::local_seed(seed)
  n <- sample(c(252, 504), 1)
  stocks <- sample(c(10, 30, 80), 1)
  bonds <- sample(0:6, 1)
  sds <- c(0.016 * exp(rnorm(stocks, 0, 0.25)), 10^runif(bonds, -5, -2))
  shares <- runif(stocks + bonds, 0.2, 0.6)
  market <- sample(c("none", "weak", "one", "two"), 1, prob = c(1, 1, 3, 1))
  shares[seq_len(stocks)] <- shares[seq_len(stocks)] * switch(market, none = 0, weak = 0.15, 1)
  factors <- normals(n, 3)[, c(rep_len(if (market == "two") 1:2 else 1, stocks), rep(3, bonds))]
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
  list(
    x = x, market = market, sds = sds, stocks = seq_len(stocks), twins = c(twin, ncol(x)),
    spread = spread
  )
}

# Assets of other kinds, beside these `stocks`.
other_assets <- list(
  single = function(stocks) 10^runif(1, -5, -1.5) * rnorm(nrow(stocks)),
  fund = function(stocks) {
    basket <- stocks[, sample(ncol(stocks), ncol(stocks) / sample(2, 1))]
    sample(c(-3, -1, 1, 2), 1) * rowMeans(basket) + rnorm(nrow(stocks), 0, 10^runif(1, -4, -2.7))
  },
  curve = function(stocks) {
    durations <- seq(0.2, 10, length.out = sample(c(10, 50), 1))
    outer(rnorm(nrow(stocks), 0, 5e-4), durations) + 1e-4 * normals(nrow(stocks), length(durations))
  },
  cash = function(stocks) 1e-4 + 1e-5 * normals(nrow(stocks), sample(50, 1)),
  broken_peg = function(stocks) {
    replace(rnorm(nrow(stocks), 0, 1e-4), sample(nrow(stocks), 1), -0.2)
  },
  default = function(stocks) {
    last <- nrow(stocks) - sample(100, 1)
    c(rnorm(last - 1, 0, 0.003), -0.8, rep(NA, nrow(stocks) - last))
  }
)

# The forecast volatility of each column of `weights`, which may leave out the last assets.
forecasts <- function(x, weights) {
  held <- seq_len(nrow(weights))
  sqrt(colSums(weights * cov_total(risk_model(x))[held, held] %*% weights))
}

book_laws <- function(seed) {
  book <- random_book(seed)
  p <- ncol(book$x)
  withr::local_seed(seed)
  kind <- sample(names(other_assets), 1)
  sound <- book$x[, book$stocks]
  others <- other_assets[[kind]](sound[, colSums(is.na(sound) | sound > 1) == 0])
  stocks <- seq_len(p) %in% book$stocks
  least <- min_variance(risk_model(book$x), lower = ifelse(stocks, -1, 0), upper = 1 * stocks)
  hedge <- replace(numeric(p), book$twins, c(1, -1))
  weights <- cbind(hedge, least, stocks / sum(stocks), diag(p))
  alone <- forecasts(book$x, weights)
  joined <- forecasts(cbind(book$x, others), weights)
  within <- function(ratios, factor) all(abs(log(ratios)) < log(factor))
  c(
    unheld = within(joined / alone, 1.08), single = within(alone[-(1:3)] / book$sds, 1.5),
    hedge = within(alone[1] / book$spread, 1.5),
    smooth = within(forecasts(cbind(book$x, 1.1 * others), weights) / joined, 1.05)
  )
}
