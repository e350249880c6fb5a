test_that("imputing finds the rank and keeps the residual variances", {
  x <- scenario_data("mixed")
  truth <- Matrix::diag(attr(x, "model")$residual)
  late <- replace(x, row(x) <= 125 & col(x) %% 4 == 0, NA)
  for (incomplete in list(with_gaps(x, 0.3), late)) {
    fit <- unalce(incomplete, na = "impute")
    expect_identical(fit$rank, 3L)
    expect_equal(mean(Matrix::diag(cov_residual(fit)) / truth), 1, tolerance = 0.06)
  }
  expect_output(print(fit), "imputed from 3 factors")
  expect_same_fit(unalce(x, na = "impute"), unalce(x))
})

test_that("fitted() gives the expectation of each missing value", {
  x <- with_gaps(scenario_data("small"))
  fit <- unalce(x, na = "impute")
  total <- cov_total(fit)
  for (t in which(rowSums(is.na(x)) > 0)[1:5]) {
    seen <- !is.na(x[t, ])
    shift <- total[!seen, seen] %*% solve(total[seen, seen], x[t, seen] - fit$center[seen])
    expect_equal(fitted(fit)[t, !seen], fit$center[!seen] + drop(shift), ignore_attr = TRUE)
  }
})

test_that("every estimator and method takes imputed data", {
  x <- with_gaps(scenario_data("small"))
  expect_identical(poet(x, na = "impute")$rank, 2L)
  expect_identical(estimate_rank(x, na = "impute")[["unalce"]], 2L)
  fit <- unalce(x, na = "impute")
  expect_gt(nrow(residual_pairs(fit)), 10)
  expect_lt(summary(fit)$rmsr[["fit"]], 0.1)
  expect_true(all(is.finite(confint(fit, seed = 1))))
})

test_that("pairwise covariances stay implicit when few columns are incomplete", {
  x <- wide_data(600, 60)
  x[1:20, 1:15] <- NA
  fit_with <- function(storage) {
    unalce(x, 25, 1, na = "pairwise", control = list(storage = storage))
  }
  expect_same_fit(fit_with("implicit"), fit_with("dense"))
  x <- wide_data(3000, 100)
  x[1:20, 1:15] <- NA
  expect_identical(unalce(x, na = "pairwise", control = list(max_memory = 4e7))$rank, 5L)
})

test_that("where pairwise covariances do not fit, imputing is named or used", {
  x <- with_gaps(wide_data(1000, 100))
  control <- list(max_memory = 2e7)
  expect_refusal(unalce(x, na = "pairwise", control = control), "memory", "impute")
  expect_identical(risk_model(x, control = control)$missing$na, "impute")
})

test_that("a wrapper may pass on the choices of `na` without the last", {
  x <- scenario_data("small")
  expect_same_fit(unalce(x, na = c("fail", "omit", "pairwise")), unalce(x))
})
