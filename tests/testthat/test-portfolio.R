test_that("min_variance() solves the textbook problem, for a fit or a matrix", {
  fit <- unalce(returns)
  weights <- rowSums(solve(cov_total(fit)))
  expect_equal(min_variance(fit), weights / sum(weights))
  expect_equal(min_variance(cov_total(fit)), min_variance(fit))
  expect_refusal(min_variance(cov(returns[1:10, ])), "not_definite", "more rows")
})

test_that("a backtest holds each window's weights over the rows that follow", {
  result <- backtest(returns, list(sample = cov, unalce = unalce), window = 150, hold = 60)
  held <- c(
    returns[151:210, ] %*% min_variance(cov(returns[1:150, ])),
    returns[211:252, ] %*% min_variance(cov(returns[61:210, ]))
  )
  expect_equal(result$returns[, "sample"], held)
  expect_equal(result$summary$volatility[1], sd(held) * sqrt(252))
  expect_equal(
    result$windows$log_likelihood[2], c(logLik(unalce(returns[1:150, ]), returns[151:210, ])) / 60
  )
  expect_output(print(result), "2 windows")
})

test_that("a failing window does not lose the rest", {
  fussy <- function(x) if (identical(x[1, ], returns[1, ])) stop("not today") else cov(x)
  expect_caution(
    result <- backtest(returns, list(fussy = fussy, sample = cov), 150, 60), "backtest", "not today"
  )
  expect_equal(result$summary$failed, c(1, 0))
  expect_equal(result$returns[61:102, "fussy"], result$returns[61:102, "sample"])
})

test_that("a late listing joins once it has the history", {
  x <- `[<-`(returns, 1:30, 1, NA)
  expect_equal(backtest(x, list(sample = cov), 150, 60)$windows$columns, c(49, 50))
  expect_refusal(backtest(returns, list(cov)), "argument", "estimators")
  expect_refusal(backtest(returns), "size", "window")
})

test_that("windows run on a cluster, with the user's own functions", {
  skip_on_cran()
  skip_if_not_installed("future.apply")
  results <- in_new_process(function() {
    assign("ridge", 1e-4, globalenv())
    own <- eval(quote(function(x) cov_total(unalce(x)) + diag(ridge, 50)), globalenv())
    run <- function() backtest(us_stocks$returns, list(own = own), 150, 60)
    sequential <- run()
    future::plan(future::cluster, workers = 2)
    list(sequential, run())
  })
  expect_equal(results[[1]]$summary$failed, 0)
  expect_equal(results[[2]], results[[1]])
})

test_that("bounded weights are those of a general solver", {
  skip_if_not_installed("quadprog")
  fits <- list(unalce(returns), unalce(wide_data(700, 100)), cov(returns))
  for (fit in fits) {
    dense <- as.matrix(fit)
    p <- ncol(dense)
    uneven <- withr::with_seed(1, list(runif(p, -1, 0.9) / p, runif(p, 1, 4) / p))
    for (bounds in list(list(0, 1), list(0, 1.05 / p), list(-0.01, 0.05), uneven)) {
      limits <- c(1, rep_len(bounds[[1]], p), -rep_len(bounds[[2]], p))
      expected <- quadprog::solve.QP(
        dense / dense[1], numeric(p), cbind(1, diag(p), -diag(p)), limits, 1
      )
      weights <- min_variance(fit, lower = bounds[[1]], upper = bounds[[2]])
      expect_lt(max(abs(weights - expected$solution)), 1e-9)
      expect_true(all(weights >= bounds[[1]] & weights <= bounds[[2]]))
    }
  }
})

test_that("bounds are found on a smooth curve, where exchanges in bulk go round in circles", {
  skip_if_not_installed("quadprog")
  for (seed in 1:10) {
    shapes <- outer(seq(0, 1, length.out = 30), 0:7, function(at, k) cos(pi * k * at) / 3^k)
    x <- withr::with_seed(seed, panel(500, shapes, 1e-4 * diag(30)))
    dense <- cov(x)
    best <- quadprog::solve.QP(dense, numeric(30), cbind(1, diag(30)), c(1, numeric(30)), 1)
    weights <- min_variance(dense, lower = 0)
    expect_equal(sum(weights * dense %*% weights) / (2 * best$value), 1, tolerance = 1e-7)
    expect_gte(min(weights), 0)
  }
})

test_that("bounds are matched by name, and impossible ones are refused", {
  fit <- unalce(returns)
  caps <- setNames(seq(0.01, 0.1, length.out = 50), colnames(returns))
  expect_equal(min_variance(fit, upper = rev(caps)), min_variance(fit, upper = unname(caps)))
  expect_equal(unname(min_variance(fit, upper = 0.02)), rep(0.02, 50))
  expect_refusal(min_variance(fit, upper = 0.01), "bounds", "sums to 0.5.*at least 0.02")
  expect_refusal(min_variance(fit, lower = 0.03), "bounds", "at most 0.02")
  expect_refusal(min_variance(fit, lower = 0.015, upper = caps), "bounds", "APA")
  expect_equal(
    min_variance(fit, upper = caps[-1]), min_variance(fit, upper = c(APA = Inf, caps[-1]))
  )
  expect_refusal(min_variance(fit, upper = c(caps, ZZZ = 1)), "names", "ZZZ")
  expect_refusal(min_variance(fit, lower = c(0, 0)), "argument", "`lower`")
})

test_that("a portfolio's risk is split by factor, residual and asset", {
  fit <- unalce(returns, rank = 3)
  weights <- min_variance(fit)
  volatility <- function(weights) sqrt(sum(weights * cov_total(fit) %*% weights))
  risk <- portfolio_risk(fit, rev(weights))
  expect_equal(risk$volatility, volatility(weights))
  expect_equal(risk$assets, weights * risk$volatility)
  expect_equal(risk$factors, colSums(weights * coef(fit))^2 / risk$volatility)
  expect_equal(risk$residual, sum(weights * dense_residual(fit) %*% weights) / risk$volatility)
  expect_equal(portfolio_risk(rotate_factors(fit, "promax"), weights)$residual, risk$residual)
  expect_output(print(risk), "Residual.*Other assets")
  expect_refusal(portfolio_risk(fit, unname(weights[-1])), "argument", "50 assets")
  expect_refusal(portfolio_risk(fit, 0 * weights), "weights")
})

test_that("a backtest keeps to bounds, and charges for turnover", {
  run <- function(...) backtest(returns, list(sample = cov), 150, 60, lower = 0, upper = 0.1, ...)
  free <- run()
  weights <- t(
    sapply(
      c(0, 60), function(shift) min_variance(cov(returns[shift + 1:150, ]), lower = 0, upper = 0.1)
    )
  )
  expect_equal(free$weights$sample, weights)
  expect_equal(c(free$turnover), c(1, sum(abs(diff(weights)))))
  expect_equal(
    c(free$returns - run(cost = 0.01)$returns),
    replace(numeric(102), c(1, 61), 0.01 * free$turnover)
  )
  expect_refusal(backtest(returns, window = 150, upper = 0.01), "bounds")
})

test_that("a backtest's summary tells a real difference in volatility from chance", {
  result <- quietly(backtest(returns, list(risk = risk_model, sample = cov), 60, 21))
  expect_output(print(summary(result)), "sample .* higher by more than chance")
  expect_equal(
    summary(result)$comparison$ratio, result$summary$volatility[2] / result$summary$volatility[1]
  )
  p_values <- withr::with_seed(1, replicate(60, {
    pair <- (rnorm(500) + matrix(rnorm(1000), 500)) * exp(0.4 * c(persistent(500, 1, 0.9)))
    compare_volatility(pair, 21, 100)$p_value
  }))
  expect_lt(mean(p_values < 0.05), 0.15)
  expect_equal(mean(p_values), 0.5, tolerance = 0.25)
})
