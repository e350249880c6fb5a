test_that("with no pair the refit is maximum likelihood", {
  sources <- list(ability.cov, cov.wt(scales_of(200, c(5, 4, 3))), Harman74.cor)
  for (k in 1:3) {
    rank <- c(2, 3, 5)[k]
    fit <- unalce(covmat = sources[[k]], rank = rank, refit = TRUE)
    oracle <- factanal(covmat = sources[[k]], factors = rank)
    expect_equal(unalce:::count_pairs(fit), 0)
    fitted <- tcrossprod(oracle$loadings) + diag(oracle$uniquenesses)
    expect_lt(max(abs(summary(fit)$uniquenesses - oracle$uniquenesses)), 1e-3)
    expect_lt(max(abs(cov2cor(cov_total(fit)) - fitted)), 1e-3)
  }
})

test_that("part of a band does not spoil the refit's inverse", {
  case <- three_factors_over(toeplitz(c(1, 0.5, 0.25, rep(0, 197))), 100)
  expect_close(solve(unalce(case$x, refit = TRUE)), solve(case$covariance), 0.55)
})

test_that("the refit keeps the variances at too high a rank, and ignores the units", {
  for (seed in 1:12) {
    x <- withr::with_seed(seed, panel(60, 0.8 * normals(8, 1), diag(8)))
    expect_equal(diag(cov_total(quietly(unalce(x, rank = 3, refit = TRUE)))), diag(cov(x)))
  }
  units <- 2^seq(-1, 1, length.out = 50)
  rescaled <- unalce(sweep(returns, 2, units, "*"), refit = TRUE)
  expect_close(cov_total(rescaled) / tcrossprod(units), cov_total(unalce(returns, refit = TRUE)))
})

test_that("the refit estimates the tiny residual variances of the paper's settings", {
  for (k in c(1, 3, 4)) {
    truth <- withr::with_seed(k, simulate_factor_model(k))
    covariance <- tcrossprod(truth$loadings) + as.matrix(truth$residual)
    limit <- ncol(truth$x) * (ncol(truth$loadings) + 1) / (2 * nrow(truth$x))
    expect_lt(divergence(quietly(unalce(truth$x, refit = TRUE)), covariance), 3 * limit)
  }
})

test_that("one more column does not change the test of the pairs", {
  withr::local_seed(1)
  x <- panel(60, cbind(rnorm(751), 0.25 * normals(751, 20)), diag(751))
  count <- function(p) nrow(quietly(residual_pairs(unalce(x[, seq_len(p)], rank = 1))))
  for (p in c(500, 750)) expect_equal(count(p + 1), count(p), tolerance = 0.05)
  expect_gt(count(500), 100)
})

test_that("the test has power among a dozen items, and hears a questionnaire", {
  covariance <- 0.49 * kronecker(0.3 + 0.7 * diag(3), matrix(1, 4, 4)) + 0.51 * diag(12)
  covariance[1, 5] <- covariance[5, 1] <- covariance[1, 5] + 0.25 * 0.51
  found <- withr::with_seed(1, replicate(60, {
    pairs <- residual_pairs(unalce(normals(500, 12) %*% chol(covariance), rank = 3))
    any(pairs$variable1 == "column 1" & pairs$variable2 == "column 5")
  }))
  expect_gt(mean(found), 0.62)
  skip_if_not_installed("psych")
  expect_true(nrow(quietly(residual_pairs(unalce(psych::bfi[1:25], na = "omit")))) %in% 8:20)
})

test_that("on nearly singular data the test says that it may not hold its rate", {
  x <- withr::with_seed(1, panel(300, normals(40, 3), 1e-3 * grouped(rep(2, 20), 0.6)))
  expect_caution(residual_pairs(quietly(unalce(x, refit = TRUE))), "false_rate", "nearly singular")
})

test_that("a path remembers its variant, and an overridden option gets a warning", {
  for (variant in list(list(predictive = TRUE), list(refit = TRUE), list(ensure_pd = FALSE))) {
    fit <- quietly(do.call(unalce, c(list(returns, select = "mc"), variant)))
    again <- update(fit$path, x = returns)
    expect_close(cov_total(again), cov_total(fit), 1e-4)
    expect_identical(is.null(again$repair), is.null(fit$repair))
  }
  expect_caution(unalce(returns, refit = TRUE, predictive = TRUE), "overridden", "`refit = TRUE`")
  expect_caution(unalce(returns, predictive = TRUE, na = "pairwise"), "overridden", "pairwise")
  expect_caution(alce(returns, refit = TRUE), "overridden", "`unshrink`")
})

test_that("counts are repeated rows under POET's adaptive target", {
  withr::local_seed(1)
  x <- panel(200, normals(40, 2), diag(40))
  counts <- sample(0:3, 200, TRUE)
  repeated <- poet(x[rep(1:200, counts), ], 2, 0.8)
  expect_gt(unalce:::count_pairs(repeated), 0)
  expect_same_fit(poet(x, 2, 0.8, weights = counts, n.obs = sum(counts)), repeated)
})

test_that("a chain that is cut into pieces keeps its inverse", {
  root <- chain(400, 0.7)
  withr::local_seed(1)
  loadings <- normals(400, 2)
  fit <- quietly(unalce(panel(1000, loadings, root), rank = 2, refit = TRUE))
  expect_equal(fit$maximum, "large_set")
  inverse <- solve(tcrossprod(loadings) + as.matrix(crossprod(root)))
  expect_lt(norm(solve(fit) - inverse, "F") / norm(inverse, "F"), 0.5)
})

test_that("a likelihood without a maximum is recorded", {
  x <- withr::with_seed(1, panel(300, normals(12, 1), diag(12)))
  fit <- quietly(unalce(cbind(x, x[, 3]), rank = 1, refit = TRUE))
  expect_equal(fit$maximum, "unbounded")
  expect_gt(min(eigen(dense_residual(fit))$values), 0)
})
