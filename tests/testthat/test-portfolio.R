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
  withr::local_pdf(NULL)
  expect_silent(plot(result))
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
