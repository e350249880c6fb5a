test_that("the indices are lavaan's, and the statistic is factanal()'s but for Bartlett's factor", {
  skip_if_not_installed("lavaan")
  items <- lavaan::HolzingerSwineford1939[7:15]
  measures <- c(
    "chisq", "df", "pvalue", "rmsea", "rmsea.ci.lower", "rmsea.ci.upper", "tli", "cfi", "srmr"
  )
  factors <- paste(sprintf("efa('all') * f%d", 1:3), collapse = " + ")
  oracle <- lavaan::cfa(paste(factors, "=~", paste(names(items), collapse = " + ")), items)
  fit <- unalce(items, rank = 3, refit = TRUE)
  expect_equal(unalce:::count_pairs(fit), 0)
  ratios <- unlist(fit_indices(fit)[1:9]) / c(lavaan::fitMeasures(oracle, measures))
  expect_lt(max(abs(ratios - 1)), 0.002)
  expect_equal(fit_indices(fit)$statistic / 301, factanal(items, 3)$criteria[[1]], tolerance = 1e-4)
  expect_equal(fit_indices(fit)$p.value.bartlett, factanal(items, 3)$PVAL[[1]], tolerance = 1e-3)
  from_matrix <- unalce(covmat = cov.wt(items), rank = 3, refit = TRUE)
  expect_equal(fit_indices(from_matrix), fit_indices(fit), tolerance = 1e-4)
})

test_that("with pairs they are lavaan's with the same pairs", {
  skip_if_not_installed("lavaan")
  withr::local_seed(1)
  roots <- list(
    chol(replace(diag(16), cbind(c(1, 2, 3, 9), c(2, 1, 9, 3)), 0.4)),
    band = chol(toeplitz(c(1, 0.45, rep(0, 14)))), triples = grouped(c(3, 3, rep(1, 10)), 0.8)
  )
  for (root in roots) {
    x <- as.data.frame(panel(600, normals(16, 2), root))
    fit <- unalce(x, rank = 2, refit = TRUE)
    pairs <- residual_pairs(fit)
    expect_gte(nrow(pairs), 2)
    model <- c(
      paste("efa('all') * f1 + efa('all') * f2 =~", paste(names(x), collapse = " + ")),
      paste(pairs$variable1, "~~", pairs$variable2)
    )
    oracle <- lavaan::cfa(paste(model, collapse = "\n"), x)
    oracle <- lavaan::fitMeasures(oracle, c("chisq", "df", "srmr"))
    found <- unlist(fit_indices(fit)[c("statistic", "df", "srmr")])
    expect_lt(max(abs(found / c(oracle) - 1)), 0.002)
  }
})

test_that("true models are seldom rejected, with a band of pairs or many variables", {
  withr::local_seed(1)
  band <- chol(toeplitz(c(1, 0.45, rep(0, 18))))
  indices <- function(...) fit_indices(unalce(..., refit = TRUE))
  banded <- replicate(20, indices(panel(1000, normals(20, 2), band), rank = 2)$p.value)
  expect_lte(sum(banded < 0.05), 2)
  many <- replicate(60, unlist(indices(panel(300, normals(60, 3), diag(60)), rank = 3, rho = Inf)))
  expect_gt(mean(many["p.value", ] < 0.05), 0.4)
  expect_lte(sum(many["p.value.bartlett", ] < 0.05), 7)
})

test_that("a model that is not identified, or not at its maximum, gets a warning", {
  skip_if_not_installed("lavaan")
  fit <- quietly(unalce(lavaan::HolzingerSwineford1939[7:10], rank = 2, refit = TRUE))
  expect_equal(quietly(fit_indices(fit))$df, -1)
  quietly(expect_caution(fit_indices(fit), "not_identified", "1 parameter more"))
  x <- withr::with_seed(1, panel(1500, normals(320, 1), chol(toeplitz(c(1, 0.45, rep(0, 318))))))
  linked <- unalce(x, rank = 1, refit = TRUE)
  expect_equal(linked$maximum, "large_set")
  expect_caution(fit_indices(linked), "not_maximum", "too many variables")
  skip_if_not_installed("generics")
  expect_caution(generics::glance(linked), "not_maximum", "too many variables")
})

test_that("a refit's summary and glance have the indices, and other fits say what to do", {
  fit <- unalce(returns, refit = TRUE)
  expect_equal(summary(fit)$indices, fit_indices(fit))
  expect_output(print(summary(fit)), "Chi-squared .*RMSEA 0.0")
  expect_refusal(fit_indices(unalce(returns)), "indices", "refit = TRUE")
  expect_refusal(fit_indices(poet(returns)), "indices", "refit = TRUE")
  expect_refusal(fit_indices(unalce(returns[1:40, ], refit = TRUE)), "indices", "40 for 50")
  expect_refusal(fit_indices(update(fit, x = with_gaps(returns), na = "impute")), "indices", "omit")
  copied <- quietly(update(fit, x = cbind(returns, sum = rowSums(returns))))
  expect_refusal(fit_indices(copied), "indices", "singular")
  saturated <- fit_indices(unalce(covmat = ability.cov, rank = 3, refit = TRUE))
  expect_equal(c(saturated$df, saturated$p.value, saturated$rmsea), c(0, NA, 0))
  skip_if_not_installed("generics")
  expect_equal(generics::glance(fit)$rmsea, fit_indices(fit)$rmsea)
})

test_that("a summary without indices still points to `rho = Inf` if pairs stand for a factor", {
  skip_if_not_installed("lavaan")
  tests <- with_gaps(as.matrix(lavaan::HolzingerSwineford1939[7:15]), 0.02)
  fit <- quietly(unalce(tests, rank = 1, refit = TRUE, na = "impute"))
  expect_output(print(summary(fit)), "further factor")
})
