dates <- as.Date("2007-01-01") + 0:251
plain <- unalce(returns)

test_that("every container gives the fit of the plain matrix, and its index", {
  for (package in c("tibble", "data.table", "xts")) skip_if_not_installed(package)
  frame <- data.frame(returns, check.names = FALSE)
  dated <- list(
    cbind(date = dates, frame), cbind(frame, day = format(dates)),
    cbind(day = factor(dates), frame),
    tibble::as_tibble(cbind(date = dates, frame)), data.table::data.table(date = dates, frame),
    zoo::zoo(returns, dates), xts::xts(returns, dates), `rownames<-`(returns, format(dates))
  )
  for (x in c(list(frame, ts(returns), Matrix::Matrix(returns)), dated)) {
    expect_identical(loadings(unalce(x)), loadings(plain))
    expect_identical(poet(x, 2, 1)$model, poet(returns, 2, 1)$model)
  }
  for (x in dated) {
    expect_identical(rownames(factor_scores(unalce(x))), format(dates))
  }
  quarterly <- unalce(ts(returns, start = 2000, frequency = 4))
  expect_identical(rownames(residuals(quarterly))[1:2], c("2000", "2000.25"))
})

test_that("integers and ISO times are read", {
  counts <- round(1e4 * returns)
  frame <- as.data.frame(`storage.mode<-`(counts, "integer"))
  frame$time <- paste0(dates, c("T09:30:00Z", " 16:00"))
  fit <- unalce(frame)
  expect_identical(fit$model, unalce(counts)$model)
  expect_identical(rownames(fitted(fit))[1:2], c("2007-01-01 09:30:00", "2007-01-02 16:00:00"))
})

test_that("bad columns are named", {
  spoil <- function(value) `[<-`(returns, TRUE, c("APA", "CVX"), value)
  expect_refusal(unalce(spoil(1)), "constant", "APA and CVX")
  expect_refusal(unalce(spoil(c(0.3, 0.1 + 0.2))), "constant")
  expect_refusal(unalce(spoil(NA), na = "pairwise"), "empty", "APA and CVX")
  expect_refusal(unalce(spoil(c(1, -Inf))), "infinite", "APA and CVX")
  expect_refusal(unalce(spoil(c(1, 2, NaN))), "missing", "APA and CVX.*impute.*omit")
  expect_refusal(quietly(unalce(spoil(c(1e200, 0)))), "scale", "APA and CVX")
  expect_refusal(unalce(data.frame(returns, name = "a", up = TRUE)), "not_numeric", "name and up")
  expect_equal(
    expect_refusal(unalce(unname(cbind(returns, 0))), "constant", "column 51")$columns, 51
  )
})

test_that("bad shapes and types are refused", {
  expect_refusal(unalce(returns[1:2, ]), "size", "2 rows")
  expect_refusal(unalce(returns[, 1]), "size", "1 numeric column")
  expect_refusal(unalce(data.frame()), "size")
  expect_refusal(unalce(matrix("a", 5, 5)), "not_numeric")
  expect_refusal(unalce(list(1, 2)), "argument", "`x`")
  expect_refusal(unalce(), "argument", "covmat")
  expect_refusal(unalce(returns, covmat = cov(returns)), "argument", "not both")
})

test_that("a bad covmat is refused", {
  covmat <- cov(returns)
  spoil <- function(value, j = "CVX") unalce(covmat = `[<-`(covmat, "APA", j, value), n.obs = 252)
  expect_refusal(spoil(0), "covmat", "not symmetric for the pair: APA and CVX")
  expect_refusal(spoil(NA), "covmat", "missing or infinite")
  expect_refusal(spoil(-1, "APA"), "covmat", "negative: APA")
  expect_refusal(unalce(covmat = returns, n.obs = 252), "covmat", "square")
  expect_refusal(unalce(covmat = covmat), "needs_n_obs")
  expect_refusal(unalce(covmat = covmat, n.obs = 252, select = "cv"), "needs_data")
})

test_that("bad arguments are named", {
  expect_refusal(unalce(returns, psi = -1), "argument", "`psi`")
  expect_refusal(unalce(returns, rho = c(1, NA)), "argument", "`rho`")
  expect_refusal(unalce_path(returns, psi = numeric()), "argument", "empty grid")
  expect_refusal(unalce(returns, scael = TRUE), "argument", "Did you mean `scale`")
  expect_refusal(alce(returns, unshrink = 1), "argument", "unshrink")
  expect_refusal(unalce(returns, 1, 1, "mc"), "argument", "unnamed")
  expect_refusal(unalce(returns, select = "aic"), "argument", "\"noise\", \"mc\" or \"cv\"")
  expect_refusal(unalce(returns, psi = 1, rank = 2), "argument", "`rank` decides")
  expect_refusal(unalce(returns, rank = 50), "rank", "at most 49")
  expect_refusal(unalce(returns, control = list(treads = 1)), "argument", "`threads`")
  expect_refusal(predict(plain, new_data = returns), "argument", "`newdata`")
  expect_refusal(cov_total(returns), "argument", "`fit`")
})

test_that("suspect data is fitted with a warning", {
  expect_caution(unalce(100 * exp(apply(returns, 2, cumsum))), "levels", "diff\\(log")
  expect_caution(unalce(cov(returns)), "covariance_as_data", "covmat")
  expect_caution(unalce(`[<-`(returns, 9:10, "CVX", c(-0.8, 0.7))), "outliers", "CVX \\(row 9\\)")
  expect_caution(fit <- unalce(cbind(returns, twin = returns[, "CVX"])), "duplicates", "twin = CVX")
  expect_true(all(is.finite(factor_scores(fit))))
})

test_that("very unequal variances are scaled, unless thresholds or `scale` say otherwise", {
  x <- cbind(returns, pct = 100 * rev(returns[, 1]))
  fit <- expect_silent(unalce(x))
  expect_identical(fit$model, unalce(x, scale = TRUE)$model)
  expect_output(print(fit), "Scaled: +to correlations")
  expect_identical(poet(x)$model, poet(x, scale = TRUE)$model)
  expect_identical(estimate_rank(x), estimate_rank(x, scale = TRUE))
  expect_identical(unalce_path(x)$grid, unalce_path(x, scale = TRUE)$grid)
  expect_same_fit(update(fit, psi = fit$psi, rho = fit$rho), fit, 1e-6)
  expect_false(plain$scale)

  expect_caution(unalce(x, scale = FALSE), "unequal_variances", "pct")
  for (given in expression(unalce(x, psi = 1e-3), unalce(x, rho = 1e-4), poet(x, 2, 1))) {
    expect_caution(fit <- eval(given), "unequal_variances")
    expect_false(fit$scale)
  }
})

test_that("new data is matched by name", {
  expected <- factor_scores(plain)[1:3, ]
  frame <- data.frame(note = "a", returns[1:3, 50:1], check.names = FALSE)
  expect_equal(predict(plain, frame), expected)
  expect_equal(predict(plain, unname(returns[1:3, ])), expected)
  expect_equal(predict(plain, rev(returns[2, ])), expected[2, , drop = FALSE])
  expect_equal(dim(predict(plain, returns[0, ])), c(0, plain$rank))
  expect_equal(solve(plain, rev(returns[1, ])), solve(plain, returns[1, ]))
  expect_refusal(predict(plain, returns[, colnames(returns) != "CVX"]), "newdata", "CVX")
  expect_refusal(predict(plain, cbind(returns, CVX = 0)), "newdata", "repeat")
  expect_refusal(predict(plain, unname(returns[, -1])), "newdata", "49 columns")
  expect_refusal(predict(plain, returns / 0), "infinite")
})

test_that("a fit from covmat scores new data only", {
  given <- function(covmat) unalce(covmat = covmat, psi = plain$psi, rho = plain$rho)
  expect_refusal(factor_scores(given(cov(returns))), "needs_data")
  expect_caution(predict(given(cov(returns)), returns), "no_center")
  expect_close(predict(given(cov.wt(returns)), returns), factor_scores(plain), 1e-6)
})

test_that("a vendor's price file leads to a fit, one message at a time", {
  prices <- read.csv(shared_file("data", "ftse100_2010_raw_prices.csv"))
  empty <- expect_refusal(unalce(prices), "empty")$columns
  prices <- prices[setdiff(names(prices), empty)]
  expect_refusal(unalce(prices), "missing", "impute")
  expect_caution(unalce(prices, na = "pairwise"), "levels")
  x <- data.frame(Date = prices$Date[-1], diff(log(as.matrix(prices[-1]))))
  expect_caution(fit <- unalce(x, na = "pairwise"), "outliers", "2010-")
  expect_gt(fit$rank, 0)
  expect_gt(min(eigenvalues(cov_total(fit))), 0)
})
