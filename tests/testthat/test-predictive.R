test_that("a predictive fit scales, is definite, and keeps a rank that is given", {
  fit <- unalce(returns, predictive = TRUE)
  units <- 10^seq(-3, 3, length.out = 50)
  rescaled <- unalce(sweep(returns, 2, units, "*"), predictive = TRUE)
  expect_close(cov_total(rescaled) / tcrossprod(units), cov_total(fit))
  expect_gt(min(eigenvalues(cov2cor(dense_residual(fit)))), 0.01)
  expect_equal(update(fit, rank = 2)$rank, 2)
  expect_false(update(fit, scale = FALSE)$scale)
  expect_equal(unalce(covmat = cov.wt(returns), predictive = TRUE)$p, 50)
})

test_that("a predictive fit beats the plain one, and the rivals, on held-out rows", {
  predictive <- function(x) unalce(x, predictive = TRUE)
  x <- scenario_data("wide")
  expect_gt(held_out(x, predictive), held_out(x, unalce))
  rivals <- read.csv(shared_file("oracles", "held_out.csv"), row.names = "set")[-(1:4)]
  for (name in c("fred_md", "bladder", "ff100")) {
    score <- quietly(held_out(comparable_part(real_set(name, shared_file())), predictive))
    expect_gt(score, max(rivals[name, ]), label = name)
  }
})

test_that("a risk model follows the latest volatility and correlation", {
  x <- withr::with_seed(1, panel(900, matrix(1, 30), diag(30)))
  x[601:900, 1] <- 3 * x[601:900, 1]
  x[301:900, 2] <- -x[301:900, 2]
  model <- cov_total(risk_model(x))
  expect_equal(model[1, 1] / model[3, 3], 9, tolerance = 0.35)
  expect_lt(cov2cor(model)[2, 3], -0.3)
  forgetless <- cov_total(risk_model(x, volatility_half_life = Inf, correlation_half_life = Inf))
  expect_close(forgetless, cov(x), 0.15)
  expect_refusal(risk_model(x, volatility_half_life = 0), "argument", "volatility_half_life")
})

test_that("a risk model takes any row order, late listings and gaps", {
  model <- risk_model(dated)
  expect_identical(risk_model(dated[252:1, ])$model, model$model)
  expect_output(print(model), "Risk model.*half-lives of 42")
  expect_s3_class(update(model, volatility_half_life = 20), "risk_model")
  x <- with_cells(1:240, 9, NA, with_cells(1:100, 1:5, NA, with_gaps(returns, 0.02)))
  expect_caution(gappy <- risk_model(x), "short_history")
  expect_close(cov_total(gappy), cov_total(model), 0.25)
})

test_that("with many rows a predictive fit is as good as the plain one", {
  withr::local_seed(1)
  loadings <- normals(25, 2)
  x <- panel(20000, loadings, diag(25))
  error <- function(...) divergence(unalce(x, ...), tcrossprod(loadings) + diag(25))
  expect_lt(error(predictive = TRUE), 2 * error())
  kept <- eigenvalues(cov_common(unalce(x, predictive = TRUE)))[1:2] / svd(loadings)$d^2
  expect_equal(kept, c(1, 1), tolerance = 0.05)
})
