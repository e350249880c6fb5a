# Factor scores held against the true factors, on models drawn at random. `score_checks(1:200)`
# gives one row for each; `score_case(seed)` rebuilds one.

# The weakest factor has `strength` times the least eigenvalue that can be detected.
score_case <- function(seed) {
  set.seed(seed)
  n <- sample(c(40, 100, 300), 1)
  p <- sample(c(30, 300, 3000), 1)
  rank <- sample(3, 1)
  strength <- sample(c(4, 10, 40), 1)
  model <- block_model(p, strength * max(1, sqrt(p / n)) * c(1, 2, 3.5)[seq_len(rank)])
  residual <- sample(c("diagonal", "blocks"), 1)
  if (residual == "diagonal") model$root <- Matrix::Diagonal(x = exp(rnorm(p, 0, 0.25)))
  units <- exp(rnorm(p, 0, sample(c(0, 2), 1)))
  rows <- function(count) {
    factors <- normals(count, rank)
    x <- tcrossprod(factors, model$loadings) + as.matrix(normals(count, p) %*% model$root)
    list(factors = factors, x = x * rep(units, each = count))
  }
  list(
    fitted = rows(n), new = rows(1000), rank = rank,
    design = data.frame(seed, n, p, rank, strength, residual)
  )
}

# A list of the scores `fit` and their standard errors `se.fit`, for the fit's rows or for
# `newdata`.
package_scores <- function(fit, newdata = NULL) predict(fit, newdata, rescale = TRUE, se.fit = TRUE)

# Scores estimate the factors up to a linear map, which is taken from the fitted rows. `scale` is
# the size of new rows' scores under that map, along its worst direction: one is right. The other
# two are the shares of 95% intervals that cover.
score_errors <- function(case, scores = package_scores, ...) {
  fit <- unalce(case$fitted$x, rank = case$rank, ...)
  own <- scores(fit)
  new <- scores(fit, case$new$x)
  map_of <- function(found, rows) qr.solve(cbind(1, rows$factors), found$fit)
  map <- map_of(own, case$fitted)
  sizes <- Re(
    eigen(solve(map[-1, , drop = FALSE], map_of(new, case$new)[-1, , drop = FALSE]))$values
  )
  covered <- function(found, rows) {
    mean(abs(found$fit - cbind(1, rows$factors) %*% map) < 1.96 * found$se.fit)
  }
  data.frame(
    scale = sizes[which.max(abs(sizes - 1))], fitted = covered(own, case$fitted),
    new = covered(new, case$new)
  )
}

score_checks <- function(seeds, ...) {
  do.call(rbind, lapply(seeds, function(seed) {
    case <- score_case(seed)
    cbind(case$design, suppressWarnings(score_errors(case, ...)))
  }))
}

# The shares of the models in which the scale is within 15%, and in which the intervals cover 85% or
# more.
score_summary <- function(checks) {
  c(
    scale = mean(abs(checks$scale - 1) < 0.15), fitted = mean(checks$fitted >= 0.85),
    new = mean(checks$new >= 0.85),
    mean_fitted = mean(checks$fitted), mean_new = mean(checks$new)
  )
}

# Real expression data `x`, in which a `share` of the genes respond to a treatment by `shift`. If
# `confounded`, the treatment goes with the first principal component. Gives the share of limma's
# discoveries that are false, and of the responding genes that it finds, beside `surrogates(x,
# treated)`.
discoveries <- function(x, surrogates, share, shift, confounded) {
  x <- x[, sample(ncol(x), 1500)]
  leaning <- confounded * scale(stats::prcomp(x)$x[, 1]) + 1.2 * rnorm(nrow(x))
  treated <- as.numeric(leaning > stats::median(leaning))
  responding <- seq_len(1500 * share)
  x[, responding] <- x[, responding] + shift * treated
  tests <- limma::eBayes(limma::lmFit(t(x), cbind(1, treated, surrogates(x, treated))))
  found <- which(stats::p.adjust(tests$p.value[, 2], "BH") < 0.05)
  c(
    false = sum(!found %in% responding) / max(1, length(found)), found = mean(responding %in% found)
  )
}
