# The largest ratio of a fitted variance to that of the complete data.
inflation <- function(fit, complete) max(diag(cov_total(fit)) / apply(complete, 2, var))
imputed <- function(x, ...) unalce(x, na = "impute", ...)

# Thirty items; item j loads 0.8 on factor j modulo 3.
survey <- function(n = 900, seed = 1) {
  withr::with_seed(seed, panel(n, 0.8 * diag(3)[rep(1:3, 10), ], 0.6 * diag(30)))
}

test_that("EM agrees with lavaan's full-information maximum likelihood", {
  skip_if_not_installed("lavaan")
  x <- withr::with_seed(1, with_pattern(panel(1500, cbind(4:9 / 6), diag(6)), "selected")) + 2
  x <- with_gaps(`colnames<-`(x, letters[1:6]))
  oracle <- lavaan::cfa("f =~ a + b + c + d + e + g", setNames(data.frame(x), c(letters[1:5], "g")),
    missing = "fiml", std.lv = TRUE
  )
  moments <- lavaan::fitted(oracle)
  # Under the oracle's model, the expected covariance is that of the filled rows and their doubt.
  filled <- x
  doubt <- 0 * moments$cov
  for (t in which(!complete.cases(x))) {
    m <- is.na(x[t, ])
    slopes <- moments$cov[m, !m, drop = FALSE] %*% solve(moments$cov[!m, !m])
    filled[t, m] <- moments$mean[m] + slopes %*% (x[t, !m] - moments$mean[!m])
    doubt[m, m] <- doubt[m, m] + moments$cov[m, m] - slopes %*% moments$cov[!m, m, drop = FALSE]
  }
  # With `rho = 0`, the fit is the covariance that it was given.
  fit <- imputed(x, rho = 0, psi = 100, ensure_pd = FALSE) |> quietly()
  expect_close(unname(cov_total(fit)), unname(cov(filled) + unclass(doubt) / 1499), 0.005)
  expect_equal(fit$center, c(moments$mean), tolerance = 0.002, ignore_attr = TRUE)
})

test_that("thin rows inflate no variance, in any estimator", {
  thin <- with_cells(c(30, 90, 150), -(1:4), NA)
  fits <- list(
    imputed(thin), imputed(thin, robust = TRUE), poet(thin, na = "impute"),
    imputed(Matrix::Matrix(thin, sparse = TRUE))
  )
  for (fit in fits) expect_lt(inflation(fit, returns), 1.1)
  expect_close(cov_total(risk_model(thin)), cov_total(risk_model(returns)), 0.1)
})

test_that("every pattern of missing values suits every estimator", {
  complete <- scenario_data("small")
  for (pattern in names(gap_patterns)[-1]) {
    x <- withr::with_seed(1, with_pattern(complete, pattern))
    fit <- quietly(imputed(x))
    expect_same_fit(quietly(imputed(Matrix::Matrix(x, sparse = TRUE))), fit, 1e-5)
    others <- quietly(list(imputed(x, robust = TRUE), poet(x, na = "impute"), risk_model(x)))
    for (each in c(list(fit), others)) expect_lt(inflation(each, complete), 2, label = pattern)
    expect_lt(max(confint(fit, replicates = 20, seed = 1) %*% c(-1, 1)), 1.5, label = pattern)
  }
})

test_that("dropouts and late starts in real data inflate no variance", {
  items <- na.omit(real_set("bfi", shared_file()))
  expect_lt(inflation(imputed(with_cells(1:50, 6:25, NA, items)), items), 1.02)
  late <- yields <- real_set("ecb_yields", shared_file())
  withr::local_seed(1)
  for (j in sample(32)[1:6]) late[seq_len(round(runif(1, 0.2, 0.5) * nrow(late))), j] <- NA
  expect_lt(inflation(quietly(imputed(late)), yields), 2)
})

test_that("columns that are never seen together are named, and linked by the factors", {
  forms <- with_cells(1:450, 22:30, NA, with_cells(451:900, 13:21, NA, survey()))
  expect_caution(fit <- imputed(forms), "no_overlap")
  expect_equal(fit$rank, 3)
  expect_equal(cov_total(fit)[13, 22], 0.64, tolerance = 0.15)
  markets <- with_cells(c(FALSE, TRUE), 36:50, NA, with_cells(c(TRUE, FALSE), 1:35, NA))
  expect_caution(fit <- imputed(markets), "no_overlap")
  ratios <- diag(cov_total(fit)) / apply(markets, 2, var, na.rm = TRUE)
  expect_equal(unname(ratios), rep(1, fit$p), tolerance = 0.05)
})

test_that("a factor that a row cannot determine has no score, and the others keep theirs", {
  fit <- rotate_factors(unalce(survey()))
  new <- survey(200, 2)
  lacking <- with_cells(TRUE, 3 * 1:10, NA, new)
  lost <- which.max(abs(coef(fit)[3, ]))
  for (method in c("bartlett", "ols")) {
    scores <- factor_scores(fit, lacking, method = method)
    expect_true(all(is.na(scores[, lost])))
    expect_gt(min(diag(cor(scores[, -lost], factor_scores(fit, new)[, -lost]))), 0.95)
  }
  expect_lt(max(abs(factor_scores(fit, lacking, method = "thompson")[, lost])), 1.5)
})

test_that("missing values make no false pairs", {
  shown <- sapply(1:6, function(seed) {
    x <- with_gaps(withr::with_seed(seed, panel(2000, normals(20, 3), diag(20))), 0.3, seed)
    sapply(c("pairwise", "impute"), function(na) nrow(residual_pairs(unalce(x, na = na))))
  })
  expect_lte(sum(shown), 2)
})

test_that("missing rows of next to no weight change nothing", {
  x <- withr::with_seed(1, panel(2000, normals(40, 2), grouped(c(2, rep(1, 38)), 0.6)))
  linked <- function(x) {
    cov2cor(dense_residual(quietly(imputed(x, weights = 0.5^(2000:1 / 150), refit = TRUE))))[1, 2]
  }
  expect_equal(linked(with_cells(1:1000, 1, NA, x)), linked(x), tolerance = 0.02)
})

test_that("an EM that stops short says so", {
  x <- with_gaps(scenario_data("small"), 0.4)
  expect_caution(imputed(x, control = list(max_iter = 2)), "convergence", "EM algorithm")
})

test_that("factors are found where most pairs of columns share few rows, and none in noise", {
  for (seed in c(7070, 7164, 7343)) {
    case <- random_problem(seed)
    expect_equal(quietly(imputed(case$x))$rank, case$rank, label = seed)
  }
  noise <- withr::with_seed(1, with_pattern(normals(400, 30), "turnover"))
  expect_equal(quietly(imputed(noise))$missing$factors, 0)
})
