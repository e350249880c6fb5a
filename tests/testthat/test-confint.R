coverage <- function(generator, seed) {
  withr::local_seed(seed)
  model <- block_model(100, c(100, 20, 8))
  fit <- unalce(generator(model), rank = 3)
  turn <- svd(crossprod(model$loadings, coef(fit)))
  truth <- c(model$loadings %*% tcrossprod(turn$u, turn$v))
  limits <- confint(fit, replicates = 60)
  mean(limits[, 1] <= truth & truth <= limits[, 2])
}

test_that("intervals cover the true loadings, also when the rows persist", {
  generators <- list(
    function(model) draw(model, 250),
    function(model) panel(250, model$loadings, model$root, 0.5, 0.7)
  )
  for (generator in generators) {
    expect_equal(mean(sapply(1:6, coverage, generator = generator)), 0.945, tolerance = 0.04)
  }
})

test_that("intervals repeat from a seed, and can be picked and tidied", {
  fit <- rotate_factors(unalce(returns))
  withr::local_seed(1)
  state <- .Random.seed
  limits <- confint(fit, replicates = 30)
  expect_identical(.Random.seed, state)
  expect_equal(colnames(limits), c("2.5 %", "97.5 %"))
  expect_equal(unname(rowMeans(limits)), c(coef(fit)))
  expect_identical(confint(fit, "Factor2", replicates = 30), limits[51:100, ])
  expect_false(identical(confint(fit, replicates = 30, seed = 2), limits))
  expect_true(all(confint(fit, level = 0.5, replicates = 30)[, 1] > limits[, 1]))
  skip_if_not_installed("generics")
  expect_equal(generics::tidy(fit, conf.int = TRUE, replicates = 30)$conf.low, unname(limits[, 1]))
})

test_that("every kind of fit has intervals of a like width", {
  width <- function(fit) median(confint(fit, "Factor1", replicates = 20) %*% c(-1, 1))
  fits <- list(
    poet(returns), unalce(returns, refit = TRUE, robust = TRUE), unalce(returns, predictive = TRUE),
    unalce(with_gaps(returns), na = "pairwise", scale = TRUE)
  )
  for (fit in fits) expect_equal(width(fit) / width(unalce(returns)), 1, tolerance = 0.5)
  expect_refusal(confint(risk_model(returns)), "forecast", "backtest")
  short <- quietly(unalce(with_cells(1:240, 2, NA), na = "pairwise"))
  expect_equal(unname(is.na(confint(short, 1:3, replicates = 5)[, 1])), c(FALSE, TRUE, FALSE))
  expect_equal(dim(confint(unalce(returns, rank = 0))), c(0, 2))
  expect_refusal(confint(unalce(covmat = cov.wt(returns))), "needs_data")
  expect_refusal(confint(short, "nobody"), "argument", "`parm`")
  expect_refusal(confint(short, level = 95), "argument", "`level`")
})

test_that("intervals are the same on a cluster", {
  skip_on_cran()
  skip_if_not_installed("future.apply")
  fit <- unalce(returns)
  sequential <- confint(fit, replicates = 40)
  old <- future::plan(future::cluster, workers = 2)
  withr::defer(future::plan(old))
  expect_equal(confint(fit, replicates = 40), sequential)
})

test_that("a variable far smaller than the rest has intervals in its own units", {
  own_interval <- function(unit) {
    x <- us_stocks$returns
    x[, 1] <- unit * x[, 1]
    fit <- suppressWarnings(unalce(x, scale = FALSE), classes = "unalce_warning")
    confint(fit)[1, ] / unit
  }
  expect_equal(own_interval(1e-12), own_interval(1e-3), tolerance = 0.01)
})

test_that("intervals cover when volatility clusters", {
  covered <- withr::with_seed(1, replicate(25, {
    truth <- runif(15, 0.5, 1)
    x <- outer(garch(1000, 0.08, 0.9), truth) + normals(1000, 15)
    limits <- confint(unalce(x, rank = 1), replicates = 30)
    mean(limits[, 1] <= truth & truth <= limits[, 2])
  }))
  expect_gt(mean(covered), 0.8)
})

test_that("standardised intervals of a rotated fit cover the population's rotated loadings", {
  simple <- kronecker(diag(3), matrix(0.7, 6))
  covered <- withr::with_seed(1, replicate(12, {
    fit <- rotate_factors(unalce(questionnaire(500, 3, 6), rank = 3), "oblimin")
    truth <- c(simple[, apply(crossprod(simple, coef(fit)), 2, which.max)])
    limits <- confint(fit, replicates = 40, standardize = TRUE)
    mean(limits[, 1] <= truth & truth <= limits[, 2])
  }))
  expect_equal(mean(covered), 0.95, tolerance = 0.035)
})

test_that("limits are named as stats names them, and tidy() standardises", {
  fit <- unalce(items())
  for (level in c(0.5, 0.999)) {
    expected <- colnames(confint(lm(mpg ~ wt, mtcars), level = level))
    expect_identical(colnames(confint(fit, 1, level, replicates = 5)), expected)
  }
  expect_identical(
    rownames(confint(fit, c("q2", "q1:Factor3"), replicates = 5)),
    c(paste0("q2:Factor", 1:3), "q1:Factor3")
  )
  skip_if_not_installed("generics")
  table <- generics::tidy(fit, conf.int = TRUE, standardize = TRUE, replicates = 5)
  expect_equal((table$conf.low + table$conf.high) / 2, c(coef(fit, TRUE)))
})

test_that("rows are drawn in blocks if they are autocorrelated, and singly if not", {
  plan <- function(phi) {
    x <- withr::with_seed(3, panel(400, normals(20, 1), diag(20), phi, phi))
    plan_blocks(unalce(x, rank = 1), x, unalce_control())
  }
  expect_equal(plan(0)$size, 1)
  expect_equal(plan(0.5)$size, 40)
})
