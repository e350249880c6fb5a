test_that("for pure noise both thresholds stand just above it", {
  x <- withr::with_seed(1, matrix(rnorm(600 * 400), 600) %*% diag(runif(400, 0.8, 1.2)))
  fit <- unalce(x)
  expect_equal(fit$psi / eigenvalues(off_diagonal(cov(x)))[1], 1.1, tolerance = 0.04)
  expect_equal(fit$rho, sqrt(2 * log(400) / 600) * mean(diag(cov(x))), tolerance = 0.02)
})

test_that("the default fit is the fit at the thresholds it reports", {
  fit <- expect_silent(unalce(returns))
  expect_same_fit(unalce(covmat = cov(returns), psi = fit$psi, rho = fit$rho), fit, 1e-6)
})

test_that("one threshold can be given, and a grid is snapped to", {
  expect_equal(unalce(returns, psi = 1e-3)$psi, 1e-3)
  expect_equal(unalce(returns, rho = 1e-4)$rho, 1e-4)
  level <- unalce(returns)$psi
  expect_equal(unalce(returns, psi = level * c(0.1, 1.1, 10))$psi, 1.1 * level)
})

test_that("`rank` is met, or refused with the nearest", {
  for (rank in c(0, 1, 2, 5, 12)) {
    expect_equal(quietly(unalce(returns, rank = rank))$rank, rank)
  }
  expect_refusal(unalce(covmat = diag(6), n.obs = 50, rank = 2), "rank", "nearest is 0")
})

test_that("scale = TRUE fits the correlations, in the units of x", {
  sd <- apply(returns, 2, sd)
  standard <- unalce(scale(returns))
  expect_close(cov_total(unalce(returns, scale = TRUE)), cov_total(standard) * tcrossprod(sd))
  expect_same_fit(
    unalce(covmat = cov(returns), psi = 2, rho = 0.2, scale = TRUE),
    unalce(returns, 2, 0.2, scale = TRUE)
  )
})

test_that("a path agrees with single fits and with the MC formula", {
  grid <- as.data.frame(unalce_path(returns, c(2e-4, 5e-4, 1), c(3e-5, 1e-4)))
  expect_equal(nrow(grid), 6)
  for (k in which(grid$psi < 1)) {
    fit <- unalce(returns, grid$psi[k], grid$rho[k], ensure_pd = FALSE)
    theta <- summary(fit)$latent_variance
    terms <- c(
      fit$rank * norm(cov_common(fit), "2") / theta,
      norm(dense_residual(fit), "I") / (fit$rho / fit$psi * (1 - theta))
    )
    expected <- c(fit$rank, theta, summary(fit)$nonzero, max(terms))
    expect_equal(
      unlist(grid[k, c("rank", "theta", "nonzero", "mc")], use.names = FALSE), expected,
      tolerance = 1e-6
    )
  }
  expect_equal(grid$mc[grid$psi == 1], c(NA_real_, NA))
  expect_equal(which(grid$chosen), which.min(grid$mc))
})

test_that("MC finds the rank of the paper's settings, and reports a winner on the edge", {
  for (k in 1:2) {
    fit <- quietly(unalce(simulate_factor_model(k, seed = 1)$x, select = "mc"))
    expect_equal(fit$rank, paper_setting(k)$rank)
    expect_equal(nrow(as.data.frame(fit$path)), 400)
  }
  expect_caution(unalce(returns, c(3e-4, 2e-3), 1e-4, select = "mc"), "grid_edge", "largest `psi`")
  expect_refusal(unalce(returns, c(1, 2), 1, select = "mc"), "selection")
})

test_that("a grid point that fails does not lose the others", {
  covmat <- cov(wide_data(400, 200))
  control <- unalce_control(max_memory = 2e6)
  path <- function() unalce_path(covmat = covmat, psi = 8, rho = c(1e-4, 0.4), control = control)
  expect_caution(path(), "path", "1 of 2")
  grid <- as.data.frame(quietly(path()))
  expect_match(grid$error[1], "memory")
  expect_equal(grid$rank, c(NA, 5))
})

test_that("cross-validation scores the held-out likelihood", {
  folds <- rep(1:3, 84)
  fit <- quietly(unalce(returns, c(3e-4, 2e-3), c(4e-5, 1e-4), select = "cv", folds = folds))
  grid <- as.data.frame(fit$path)
  held_out <- function(psi, rho) {
    score <- function(k) logLik(unalce(returns[folds != k, ], psi, rho), returns[folds == k, ])
    sum(sapply(1:3, score))
  }
  expect_equal(grid$cv, mapply(held_out, grid$psi, grid$rho) / 252, tolerance = 1e-7)
  expect_equal(c(fit$psi, fit$rho), unlist(grid[which.max(grid$cv), 1:2], use.names = FALSE))
})

test_that("the rank criteria match an independent implementation", {
  for (name in names(scenarios)) {
    for (df in c(Inf, 5)) {
      x <- scenario_data(name, 2, df)
      ranks <- quietly(estimate_rank(x, max_rank = 8))
      expect_equal(unname(ranks[-1]), reference_criteria(x, 8), label = paste(name, df))
      expect_identical(ranks[["unalce"]], quietly(unalce(x))$rank)
    }
  }
  expect_named(ranks, c("unalce", "ic1", "ic2", "ic3", "er", "gr", "ed"))
  expect_identical(estimate_rank(returns[, 1:5])[["ed"]], NA_integer_)
})

test_that("the refit recovers the support of S", {
  for (name in c("weak", "mixed", "null")) {
    x <- scenario_data(name)
    found <- off_diagonal(dense_residual(unalce(x, refit = TRUE))) != 0
    true <- off_diagonal(as.matrix(attr(x, "model")$residual)) != 0
    expect_gte(2 * sum(found & true) / sum(found, true), 0.95)
  }
})

test_that("the search for the least MC chooses as the whole path does", {
  for (x in list(scenario_data("mixed"), scenario_data("weak"), returns)) {
    level <- unalce(x)
    given <- list(psi = level$psi * 2^(-2:3), rho = level$rho * 2^(-2:2))
    for (grid in list(list(), given)) {
      fit <- quietly(do.call(unalce, c(list(x, select = "mc"), grid)))
      path <- as.data.frame(quietly(do.call(unalce_path, c(list(x), grid))))
      expect_identical(as.data.frame(fit$path)$chosen, path$chosen)
    }
  }
})

test_that("cross-validation searches until its best point is inside", {
  fit <- expect_no_warning(unalce(returns, select = "cv"))
  expect_true(fit$psi > min(fit$path$psi) && fit$psi < max(fit$path$psi))
  expect_output(print(summary(fit$path)), "a search fitted")
  expect_gt(length(drawn(plot(fit$path))$text), 0)
})

test_that("cross-validation climbs along an open axis, and scores a grid as a path does", {
  one <- unalce(returns, rho = 1e-4, select = "cv")
  expect_equal(one$path$rho, 1e-4)
  expect_true(one$psi > min(one$path$psi) && one$psi < max(one$path$psi))
  both <- quietly(unalce(returns, rho = c(4e-5, 1e-4), select = "cv"))
  expect_equal(both$path$grid, unalce_path(returns, rho = c(4e-5, 1e-4), select = "cv")$grid)
})
