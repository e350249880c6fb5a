# The fixtures hold objects of each format, with what they gave when they were saved.
# They must never be regenerated: a new format adds files of its own.

test_that("fits saved in format 1 open whole", {
  for (saved in readRDS(test_path("fixtures", "fit-v1.rds"))) {
    fit <- saved$fit
    expect_equal(coef(fit), saved$loadings)
    expect_equal(cov_total(fit), saved$total)
    expect_equal(factor_scores(fit), saved$scores)
    expect_equal(logLik(fit), saved$likelihood)
    expect_output(print(summary(fit)), "Latent variance share")
    expect_equal(quietly(update(fit, x = returns[, 1:15]))$p, 15)
  }
})

test_that("a saved fit works in a new process", {
  fit <- rotate_factors(unalce(returns))
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  use <- function(file) {
    fit <- readRDS(file)
    list(predict(fit), solve(fit), as.matrix(cov_residual(fit)), update(fit, rank = 1)$model)
  }
  expect_equal(in_new_process(use, file), use(file))
})

test_that("a fit from the future, or a damaged one, is refused", {
  fit <- unalce(returns)
  expect_refusal(cov_total(`$<-`(fit, "format_version", 99L)), "format", "Update")
  fit$model$rows[3] <- 1000L
  expect_refusal(solve(fit), "internal")
})

test_that("paths, backtests and studies saved in format 1 open whole", {
  saved <- readRDS(test_path("fixtures", "results-v1.rds"))
  withr::local_pdf(NULL)
  expect_output(print(saved$backtest), "252 periods a year")
  expect_output(print(saved$path), "3 psi by 2 rho")
  expect_output(print(saved$mc_fit), "by MC")
  expect_output(print(saved$summary), "Latent variance share")
  expect_equal(summary(saved$study), saved$study_summary)
  for (result in saved[c("backtest", "path", "study", "mc_fit")]) {
    expect_identical(plot(result), result)
  }
})

test_that("fits saved in format 2 open whole", {
  for (saved in readRDS(test_path("fixtures", "fit-v2.rds"))) {
    expect_equal(cov_total(saved$fit), saved$total)
    expect_equal(factor_scores(saved$fit), saved$scores)
    expect_equal(summary(saved$fit)$factors, saved$factors)
  }
})

test_that("fits saved in format 1 take the later methods", {
  for (saved in readRDS(test_path("fixtures", "fit-v1.rds"))) {
    fit <- saved$fit
    expect_equal(coef(fit, standardize = TRUE), saved$loadings / sqrt(diag(saved$total)))
    expect_equal(unname(rowMeans(confint(fit, replicates = 5))), c(saved$loadings))
    expect_equal(portfolio_risk(fit, rep(1, fit$p))$volatility, sqrt(sum(saved$total)))
  }
})

test_that("calls written against version 0.1.0 give what they gave", {
  # One gives `n` to simulate(), whose generic takes it for `nsim` until the method is found.
  withr::local_options(warnPartialMatchArgs = FALSE)
  for (saved in readRDS(test_path("fixtures", "calls-v1.rds"))) {
    found <- quietly(eval(saved$call, list(x = returns[1:100, 1:20])))
    call <- deparse1(saved$call)
    tolerance <- 1e-6
    # The refit chooses its own support, and that version's promax stopped short of its optimum.
    if (grepl("promax", call)) tolerance <- 2e-3
    if (grepl("refit = TRUE", call)) tolerance <- 1e-2
    if (grepl("promax", call)) found <- found[, max.col(cor(saved$value, found)), drop = FALSE]
    # In units of their size, or the tolerance would be absolute.
    sized <- function(one) unname(if (is.numeric(one)) one / mean(abs(saved$value)) else one)
    expect_equal(sized(found), sized(saved$value), tolerance = tolerance, label = call)
    expect_identical(rownames(found), rownames(saved$value))
  }
})

test_that("results saved in format 2 open whole, and take the later methods", {
  saved <- readRDS(test_path("fixtures", "results-v2.rds"))
  withr::local_pdf(NULL)
  expect_equal(min_variance(saved$risk), saved$risk_weights)
  expect_equal(coef(saved$scaled), saved$scaled_loadings)
  again <- update(saved$scaled, rank = NULL, psi = saved$scaled$psi, rho = saved$scaled$rho)
  expect_equal(again$factor_correlation, saved$scaled$factor_correlation, tolerance = 1e-3)
  expect_gt(nrow(residual_pairs(saved$scaled, 0.5)), 0)
  expect_refusal(residual_pairs(saved$covmat_fit), "needs_data", "`covmat`")
  fits <- saved[c("ordinal", "risk", "scaled", "covmat_fit", "backtest", "path")]
  for (result in c(fits, lapply(fits, summary), saved[c("summary", "portfolio")])) {
    expect_output(print(result), "[0-9]")
  }
  for (result in fits) expect_identical(plot(result), result)
  shown <- as.matrix(read.table(text = capture.output(loadings(saved$scaled))))
  expect_close(shown, saved$scaled_loadings, 0.01)
})

test_that("a fit with a part that methods cannot rely on is never returned", {
  fit <- unalce(returns)
  expect_identical(unalce:::validate_fit(fit), fit)
  expect_refusal(unalce:::validate_fit(replace(fit, "rank", 99L)), "internal", "loadings")
  expect_refusal(unalce:::validate_fit(replace(fit, "center", 0)), "internal", "center")
})

test_that("results saved in format 3 open whole", {
  saved <- readRDS(test_path("fixtures", "results-v3.rds"))
  expect_identical(saved$imputed$format_version, 3L)
  expect_equal(fitted(saved$imputed), saved$filled)
  expect_equal(residual_pairs(saved$covmat_fit, 0.2), saved$pairs)
  expect_equal(min_variance(saved$risk), saved$risk_weights)
  for (result in saved[c("imputed", "covmat_fit", "risk", "backtest", "path")]) {
    expect_output(print(summary(result)), "[0-9]")
  }
})

test_that("results saved in format 4 open whole", {
  saved <- readRDS(test_path("fixtures", "results-v4.rds"))
  expect_identical(saved$fit$format_version, 4L)
  expect_equal(fitted(saved$fit), saved$fitted)
  expect_equal(predict(saved$fit, saved$new$x, covariates = saved$new$z), saved$scores)
  counted_twice <- 3 / (nobs(saved$fit) - 1) * cov_total(saved$fit)
  expect_equal(cov_total(include_covariates(saved$fit)) + counted_twice, cov_total(saved$whole))
  expect_equal(update(saved$path, 1)$effects, saved$fit$effects, tolerance = 0.005)
  for (result in saved[c("fit", "whole", "path")]) expect_output(print(summary(result)), "[0-9]")
})

test_that("a fit that includes its covariates behaves alike with and without their class", {
  saved <- readRDS(test_path("fixtures", "results-v4.rds"))
  expect_identical(class(saved$whole), c("unalce", "factor_fit"))
  classed <- list(
    include_covariates(saved$fit), include_covariates(saved$whole), update(saved$whole),
    include_covariates(include_covariates(saved$fit))
  )
  for (whole in classed) expect_identical(class(whole), c("unalce", "included_fit", "factor_fit"))
  for (whole in c(classed, saved["whole"])) {
    expect_gte(whole$format_version, 4L)
    expect_refusal(confint(whole), "argument", "as factors, which have no intervals")
    expect_refusal(fit_indices(whole), "argument", "as factors, which have no fit indices")
    expect_refusal(rotate_factors(whole), "argument", "as factors, which cannot be rotated")
    expect_null(summary(whole)$rmsr)
  }
})

test_that("results saved in format 5 open whole", {
  saved <- readRDS(test_path("fixtures", "results-v5.rds"))
  expect_identical(saved$fit$format_version, 5L)
  expect_equal(fitted(saved$fit), saved$fitted)
  expect_equal(predict(saved$fit, saved$new$x, covariates = saved$new$z), saved$scores)
  expect_equal(cov_total(include_covariates(saved$fit)), cov_total(saved$whole))
  for (result in saved[c("fit", "whole", "path")]) expect_output(print(summary(result)), "[0-9]")
})

test_that("a fit without its data works for new rows, and the other methods say what they lack", {
  whole <- unalce(returns[1:200, ], refit = TRUE)
  fit <- replace(whole, "data", list(NULL))
  expect_equal(predict(fit, returns[201:203, ]), predict(whole, returns[201:203, ]))
  expect_output(print(summary(fit)), "significant")
  more_pairs <- function(fit) residual_pairs(fit, 0.5)
  for (method in list(factor_scores, confint, update, logLik, fit_indices, more_pairs)) {
    expect_refusal(method(fit), "needs_data", "was removed")
  }
})
