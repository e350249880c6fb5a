# Results on the example data, so that any drift shows in a diff. They are no oracle: accept a
# change with testthat::snapshot_accept() only if it is meant.

test_that("the ranks, loadings and portfolio weights of the example data stay as they are", {
  shown <- c("APA", "AIG", "ED", "AAPL")
  largest <- function(weights) round(sort(weights, decreasing = TRUE)[1:5], 3)
  expect_snapshot({
    estimate_rank(returns)
    round(coef(unalce(returns), standardize = TRUE)[shown, ], 3)
    round(coef(unalce(returns, refit = TRUE), standardize = TRUE)[shown, ], 3)
    round(coef(poet(returns), standardize = TRUE)[shown, ], 3)
    largest(min_variance(unalce(returns, predictive = TRUE)))
    largest(min_variance(risk_model(returns), lower = 0))
  })
})
