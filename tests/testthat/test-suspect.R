test_that("frozen prices are named", {
  expect_caution(unalce(with_cells(1:230, 3, 0)), "frozen", "230 rows from row 1")
  warning <- expect_caution(tried(with_cells(101:125, 4, 0, dated)), "frozen", "2021-04-11")
  expect_equal(warning$columns, colnames(returns)[3])
})

test_that("codes for missing values are named", {
  for (code in c(-99.99, -999, 9999, 1e30)) {
    x <- with_cells(c(5, 90, 200), "CVX", code, 100 * returns)
    expect_equal(expect_caution(unalce(x), "missing_code", "CVX.*3 times")$values, code)
  }
  answers <- apply(returns[, 1:12], 2, function(column) ceiling(5 * rank(column) / 252))
  for (code in c(9, 99, -1)) {
    expect_caution(unalce(with_cells(1:9, "CVX", code, answers)), "missing_code", "CVX")
  }
})

test_that("ties in answers, zeros in counts and clean data raise nothing", {
  answers <- apply(returns[, 1:12], 2, function(column) ceiling(5 * rank(column) / 252))
  counts <- withr::with_seed(1, matrix(rpois(6000, rep(1:20 / 10, each = 300)), 300))
  tables <- list(
    returns, answers[order(answers[, 1]), ], counts, log1p(counts / rowSums(counts)),
    scenario_data("mixed")
  )
  for (x in tables) expect_no_warning(unalce(x))
  for (name in c("sp500_2015", "bfi", "faces")) {
    expect_no_warning(
      prepare_input(real_set(name, shared_file()), NULL, NULL, NULL, "pairwise", unalce_control())
    )
  }
})

test_that("a singular covariance is always refused where it is inverted", {
  withr::local_seed(1)
  for (draw in 1:100) {
    expect_refusal(min_variance(cov(matrix(rnorm(900), 30))), "not_definite", "singular")
  }
  twins <- diag(700)
  twins[1:2, 1:2] <- 1
  fit <- unalce(covmat = twins, psi = 10, rho = 0, ensure_pd = FALSE)
  expect_refusal(min_variance(fit), "not_definite")
  expect_refusal(determinant(fit), "not_definite")
  expect_equal(min_variance(diag(c(1e-12, 1e12))), c(1, 0))
})

test_that("one triangle of a covariance matrix is mirrored", {
  whole <- unalce(covmat = cor(returns), n.obs = 252)
  lower <- cor(returns) * lower.tri(diag(50), TRUE)
  for (part in list(lower, t(lower), replace(lower, lower == 0, NA))) {
    fit <- unalce(covmat = part, n.obs = 252)
    expect_identical(fit$model, whole$model)
  }
  expect_output(print(fit), "mirrored")
})

test_that("the weights of cov.wt() set the number of observations", {
  x <- withr::with_seed(1, matrix(rnorm(1000), 500) %*% matrix(rnorm(120), 2) + rnorm(30000))
  fit <- unalce(covmat = cov.wt(x, 0.97^(499:0)))
  expect_equal(c(fit$rank, round(fit$n)), c(2, 66))
  expect_equal(unalce(covmat = cov.wt(x, 0.97^(499:0)), n.obs = 100)$n, 100)
})

test_that("slips of habit are pointed out", {
  expect_caution(fit <- unalce(returns, 3), "no_factors", "`rank = 3`")
  expect_output(print(fit), "psi = 3 \\(given\\), rho = .* \\(from the noise level\\)")
  expect_output(print(unalce(returns, rho = 1e-4, rank = 2)), "rho = 1e-04 \\(given\\)")
  expect_refusal(factor_scores(fit, "thompson"), "argument", "`method = \"thompson\"`")
  expect_refusal(predict(fit, "common"), "argument", "`type = \"common\"`")
  expect_refusal(unalce(cor(returns), n.obs = 252), "argument", "pass it as `covmat")
  expect_refusal(unalce(cov.wt(returns)), "argument", "`covmat")
  expect_refusal(unalce("returns.csv"), "not_numeric", "read.csv")
})
