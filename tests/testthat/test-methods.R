fit <- unalce(returns, rank = 3)

test_that("small loadings are printed, not blanked", {
  expect_output(print(loadings(fit)), "APA +0\\.0[0-9]+")
  expect_output(print(loadings(fit), rows = 5), "45 more rows")
  expect_output(print(loadings(unalce(returns, rank = 0))), "No factors")
})

test_that("AIC and BIC count the parameters", {
  df <- 50 + (150 - 3) + sum(dense_residual(fit)[upper.tri(diag(50), diag = TRUE)] != 0)
  likelihood <- reference_likelihood(returns, colMeans(returns), cov_total(fit))
  expect_equal(AIC(fit), 2 * df - 2 * likelihood)
  expect_equal(BIC(fit), log(252) * df - 2 * likelihood)
})

test_that("simulate() draws from the fit, with sparse and with dense S", {
  for (model in list(fit, poet(wide_data(120, 300) + 1, 0, 0))) {
    draws <- simulate(model, nsim = 1, seed = 1, n = 10000)$sim_1
    white <- sweep(draws, 2, model$center) %*% solve(chol(cov_total(model)))
    expect_lt(max(abs(crossprod(white) / 10000 - diag(model$p))), 0.06)
  }
  withr::local_seed(1)
  state <- .Random.seed
  expect_identical(simulate(fit, 2, seed = 5), simulate(fit, 2, seed = 5))
  expect_identical(.Random.seed, state)
})

test_that("simulate() records its seed", {
  expect_equal(attr(simulate(fit, seed = 5), "seed"), structure(5, kind = as.list(RNGkind())))
  withr::local_seed(1)
  first <- simulate(fit, 2)
  assign(".Random.seed", attr(first, "seed"), globalenv()) # nolint: object_name_linter.
  expect_identical(simulate(fit, 2), first)
})

test_that("update() can return the call, without evaluating anything", {
  expect_identical(
    update(fit, rank = NULL, weights = not_yet, evaluate = FALSE),
    quote(unalce(x = returns, weights = not_yet))
  )
})

test_that("update() refits with the data and arguments of the fit", {
  hidden <- local({
    x <- returns
    k <- 3
    alce(x, rank = k)
  })
  expect_identical(update(hidden, scale = TRUE)$model, alce(returns, rank = 3, scale = TRUE)$model)
  expect_identical(update(fit, rank = NULL)$model, unalce(returns)$model)
  expect_identical(update(fit, x = returns[1:100, ])$n, 100L)
  expect_identical(deparse(update(hidden, rank = 1)$call), "alce(x = x, rank = 1)")
  covmat <- cov(returns)
  expect_equal(update(unalce(covmat = covmat, n.obs = 252), rank = 1)$rank, 1)
})

test_that("a fit holds no dense covariance, even through do.call()", {
  covmat <- cov(wide_data(400, 300))
  expect_lt(
    object.size(do.call(unalce, list(covmat = covmat, n.obs = 300))), object.size(covmat) / 5
  )
})

test_that("rotation keeps the covariance and the common component", {
  for (method in c("varimax", "promax")) {
    rotated <- rotate_factors(fit, method)
    b <- coef(rotated)
    expected <- varimax(coef(fit), eps = 1e-14)$loadings
    if (method == "promax") expected <- promax(unclass(expected))$loadings
    expect_equal(sort(abs(b)), sort(abs(unclass(expected))), tolerance = 1e-5)
    expect_equal(unname(diag(rotated$factor_correlation)), rep(1, 3))
    expect_close(b %*% rotated$factor_correlation %*% t(b), cov_common(fit), 1e-12)
    expect_close(tcrossprod(factor_scores(rotated), b), predict(fit, type = "common"), 1e-12)
    expect_identical(cov_total(rotated), cov_total(fit))
    expect_identical(rotate_factors(rotated, "none"), fit)
  }
  for (rank in 0:1) {
    simple <- update(fit, rank = rank)
    expect_equal(factor_scores(rotate_factors(simple, "promax")), factor_scores(simple))
  }
})

test_that("the tidiers use broom's names", {
  skip_if_not_installed("generics")
  tidied <- generics::tidy(fit)
  expect_named(tidied, c("variable", "uniqueness", "fl1", "fl2", "fl3"))
  expect_equal(tidied$uniqueness, unname(diag(dense_residual(fit)) / diag(cov_total(fit))))
  expect_equal(generics::glance(fit)[c("n.factors", "nobs")], data.frame(n.factors = 3, nobs = 252))
  expect_equal(generics::augment(fit)$.fs2, factor_scores(fit)[, 2])
  frame <- data.frame(date = as.Date("2007-01-01") + 0:251, returns)
  expect_equal(generics::augment(unalce(frame))$.rownames, frame$date)
  expect_named(generics::augment(fit, newdata = frame), c(names(frame), ".fs1", ".fs2", ".fs3"))
  empty <- update(fit, rank = 0)
  expect_equal(c(ncol(generics::tidy(empty)), ncol(generics::augment(empty))), c(2, 50))
})
