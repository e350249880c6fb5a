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
  ratios <- unlist(fit_indices(fit)) / c(lavaan::fitMeasures(oracle, measures))
  expect_lt(max(abs(ratios - 1)), 0.002)
  expect_equal(fit_indices(fit)$statistic / 301, factanal(items, 3)$criteria[[1]], tolerance = 1e-4)
  from_matrix <- unalce(covmat = cov.wt(items), rank = 3, refit = TRUE)
  expect_equal(fit_indices(from_matrix), fit_indices(fit), tolerance = 1e-4)
})

test_that("with pairs they are close to lavaan's with the same pairs", {
  skip_if_not_installed("lavaan")
  residual <- replace(diag(16), cbind(c(1, 2, 3, 9), c(2, 1, 9, 3)), 0.4)
  x <- as.data.frame(withr::with_seed(1, panel(600, normals(16, 2), chol(residual))))
  fit <- unalce(x, rank = 2, refit = TRUE)
  pairs <- residual_pairs(fit)
  expect_gte(nrow(pairs), 2)
  model <- c(
    paste("efa('all') * f1 + efa('all') * f2 =~", paste(names(x), collapse = " + ")),
    paste(pairs$variable1, "~~", pairs$variable2)
  )
  oracle <- lavaan::fitMeasures(lavaan::cfa(paste(model, collapse = "\n"), x), c("chisq", "df"))
  expect_equal(fit_indices(fit)$df, oracle[["df"]])
  expect_equal(fit_indices(fit)$statistic, oracle[["chisq"]], tolerance = 0.02)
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
