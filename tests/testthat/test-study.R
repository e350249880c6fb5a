test_that("the generator's norms and condition numbers are of the size of the paper's", {
  paper <- rbind(
    c(3.78, 2.26e7, 24.49, 9.49e7), c(5.58, 2.53e5, 130.14, 4.07e6),
    c(2.56, 2.35e13, 32.48, 1.58e10), c(4.69, 1.17e13, 36.39, 3.09e9)
  )
  for (k in 1:4) {
    drawn <- sapply(1:40, function(seed) {
      truth <- simulate_factor_model(k, n = 3, seed = seed)
      total <- truth$residual + tcrossprod(truth$loadings)
      unlist(
        lapply(list(truth$residual, total), function(m) c(norm(m, "2"), kappa(m, exact = TRUE)))
      )
    })
    ratios <- apply(drawn, 1, median) / paper[k, ]
    expect_true(paper[k, 1] > min(drawn[1, ]) && paper[k, 1] < max(drawn[1, ]))
    expect_equal(ratios[3], 1, tolerance = 0.02)
    expect_lt(max(abs(log10(ratios[c(2, 4)]))), 1.5)
  }
})

test_that("the generator gives the paper's non-zero shares", {
  shares <- c(0.0238, 0.1172, 0.0320, 0.0366)
  for (k in 1:4) {
    truth <- simulate_factor_model(k, seed = k)
    common <- tcrossprod(truth$loadings)
    sparse <- abs(truth$residual[upper.tri(common)])
    expect_equal(round(mean(sparse > 0), 4), shares[k])
    expect_equal(
      sum(sparse) / sum(sparse, abs(common[upper.tri(common)])),
      paper_setting(k)$residual_covariance
    )
  }
  expect_equal(dim(simulate_factor_model(1, n = 20)$x), c(20, 100))
  expect_refusal(simulate_factor_model(1, rnak = 2), "argument", "`rank`")
  expect_refusal(paper_setting(5), "argument")
})

test_that("the losses and variabilities follow their definitions", {
  truth <- simulate_factor_model(3, seed = 1)
  fit <- poet(truth$x, 5, 1.5)
  b <- coef(fit)
  f <- factor_scores(fit, method = "thompson")
  h <- diag(1 / colSums(b^2)) %*% t(f) %*% truth$factors %*% crossprod(truth$loadings) / 150
  lengths <- function(columns) apply(columns, 2, norm, "2")
  away <- diag(150) - tcrossprod(qr.Q(qr(truth$loadings)))
  expect_equal(factor_losses(fit, truth, "thompson"), c(
    Loss_B = max(lengths(t(b) - h %*% t(truth$loadings))),
    Loss_f = max(lengths(t(f) - h %*% t(truth$factors))),
    Loss_Bf = max(abs(b %*% t(f) - truth$loadings %*% t(truth$factors))),
    PrErr = norm(away %*% (cov_common(fit) - tcrossprod(truth$loadings)), "2")
  ))
  expect_equal(factor_variability(fit, "thompson"), c(
    var_B = sum(lengths(t(b) - colMeans(b))), var_f = sum(lengths(t(f))),
    var_Bf = sum(lengths(b %*% t(f)))
  ))
})

small_study <- function() simulation_study(c(1, 3), replicates = 2, seed = 1)

test_that("the study gives the same numbers on every plan, and without future", {
  skip_on_cran()
  skip_if_not_installed("future.apply")
  sequential <- small_study()
  expect_equal(nrow(sequential), 16)
  old <- future::plan(future::cluster, workers = 2)
  withr::defer(future::plan(old))
  expect_identical(small_study(), sequential)

  bare <- in_new_process(function() {
    utils::assignInNamespace("is_installed", function(package) FALSE, "unalce")
    list(simulation_study(c(1, 3), replicates = 2, seed = 1), isNamespaceLoaded("future"))
  })
  expect_identical(bare, list(sequential, FALSE))
})

test_that("the study reports progress, and summarises and plots its losses", {
  skip_if_not_installed("progressr")
  steps <- 0
  count <- function(progress) steps <<- steps + (progress$type == "update")
  withr::local_options(progressr.enable = TRUE)
  progressr::with_progress(
    study <- withCallingHandlers(small_study(), progression = count),
    handlers = progressr::handler_void()
  )
  expect_equal(steps, 4)
  first <- subset(study, setting == 1 & estimator == "UNALCE" & method == "bartlett")$Loss_B
  expect_equal(summary(study)$mean[1], mean(first))
  expect_true(
    all(c("UNALCE", "POET", "Loss_f", "mine") %in% drawn(plot(study, main = "mine"))$text)
  )
})

own_model <- function(n = 150, p = 20) {
  loadings <- normals(p, 2)
  residual <- toeplitz(c(1, 0.4, rep(0, p - 2)))
  list(
    x = normals(n, p) %*% chol(tcrossprod(loadings) + residual), loadings = loadings,
    residual = residual
  )
}

test_that("the covariance losses follow their definitions", {
  truth <- withr::with_seed(1, own_model())
  fit <- poet(truth$x, 2, 0.5)
  total <- tcrossprod(truth$loadings) + truth$residual
  error <- function(estimate, truth) sqrt(sum((estimate - truth)^2) / sum(truth^2))
  kept <- off_diagonal(dense_residual(fit)) != 0
  expected <- c(
    total = error(cov_total(fit), total), common = error(cov_common(fit), total - truth$residual),
    residual = error(dense_residual(fit), truth$residual),
    inverse = error(solve(fit), solve(total)),
    divergence = divergence(fit, total), found = mean(kept[off_diagonal(truth$residual) != 0]),
    false = mean(truth$residual[kept] == 0)
  )
  expect_equal(covariance_losses(fit, truth), expected)
  expect_equal(covariance_losses(cov_total(fit), truth), replace(expected, c(2, 3, 6, 7), NA))
  expect_equal(names(na.omit(covariance_losses(cov(truth$x[1:10, ]), truth))), "total")
  expect_refusal(covariance_losses(unalce(returns), truth), "argument", "50 variables")
})

test_that("a study takes a generator and rivals that return a matrix, and prints a summary", {
  estimators <- list(refit = function(x) unalce(x, refit = TRUE), POET = poet, sample = cov)
  study <- simulation_study(list(own = own_model), 3, estimators = estimators, seed = 1)
  expect_true(all(is.na(study$error) & study$divergence > 0 & is.na(study$PrErr)))
  expect_equal(is.na(study$rank), study$estimator == "sample")
  printout <- capture.output(study)
  expect_lt(length(printout), 12)
  expect_match(printout, "own +sample +NA", all = FALSE)
  expect_true("divergence" %in% drawn(plot(study))$text)
  expect_refusal(simulation_study(function() 1, 1), "argument", "`x`, `loadings` and `residual`")
})

test_that("the true rank is never taken for psi, and too few factors never look perfect", {
  estimators <- list(
    bare = unalce, plain = function(x, rank) unalce(x), dots = function(...) unalce(...)
  )
  expect_caution(
    study <- simulation_study(3, 1, estimators = estimators, methods = "ols", seed = 1), "study",
    "`psi`"
  )
  expect_identical(study$PrErr[1], study$PrErr[2])
  truth <- simulate_factor_model(3, seed = 1)
  errors <- sapply(
    c(0, 4, 5), function(rank) factor_losses(poet(truth$x, rank, 2), truth)[["PrErr"]]
  )
  expect_gt(min(errors[1:2]), 3 * errors[3])
})

test_that("a setting that allows no positive definite residual says what it would allow", {
  message <- tryCatch(
    simulate_factor_model(1, p = 30, theta = 0.95, residual_covariance = 0.2, seed = 1),
    unalce_error_argument = conditionMessage
  )
  allowed <- as.numeric(sub(".*of about ([0-9.e-]+)\\. Lower.*", "\\1", message))
  truth <- simulate_factor_model(1, p = 30, theta = 0.95, residual_covariance = allowed, seed = 1)
  expect_equal(sum(truth$loadings^2) / 30, 0.95)
})
