test_that("each function keeps its own variables, and workers get the options", {
  skip_on_cran()
  skip_if_not_installed("future.apply")
  results <- in_new_process(function() {
    eval(quote({
      k <- 5
      estimator <- function(x) poet(x, k, 1)
      own <- local({
        k <- 1
        function(x) poet(x, k, 1)
      })
      inner <- local({
        helper <- function(x) estimator(x)
        function(x) helper(x)
      })
      limited <- function(x) stop(unalce_control()$threads, " and ", unalce_control()$max_memory)
      functions <- list(
        own = own, global = function(x) estimator(x), inner = inner, limited = limited
      )
    }), globalenv())
    options(unalce.threads = 1, unalce.max_memory = 5e8)
    run <- function() suppressWarnings(backtest(us_stocks$returns, globalenv()$functions, 126, 63))
    sequential <- run()
    future::plan(future::multisession, workers = 2)
    list(sequential, run())
  })
  expect_equal(results[[2]], results[[1]])
  expected <- backtest(
    returns, list(own = function(x) poet(x, 1, 1), global = function(x) poet(x, 5, 1)), 126, 63
  )
  expect_equal(results[[1]]$returns[, 1:3], expected$returns[, c(1, 2, 2)], ignore_attr = TRUE)
  expect_equal(results[[2]]$windows$error[4], "1 and 5e+08")
})
