# A covariance and thresholds from one of the families that trouble a solver.
hard_problem <- function(seed) {
  withr::local_seed(seed)
  p <- sample(c(3, 8, 20, 45, 70), 1)
  basis <- qr.Q(qr(matrix(rnorm(p * p), p)))
  family <- c("ordinary", "slow", "repeated", "indefinite", "high rank", "wide")[seed %% 6 + 1]
  values <- switch(family,
    repeated = c(rep(p / 2, min(p - 1, 4)), rep(1, p))[1:p],
    "high rank" = seq(4, 1, length.out = p),
    c(p * c(0.6, 0.2), runif(p - 2, 0.5, 1.5))
  )
  covmat <- basis %*% (values * t(basis))
  if (family == "wide") covmat <- cov(matrix(rnorm(4 * p), 4) %*% chol(covmat))
  if (family == "indefinite") {
    noise <- off_diagonal(matrix(rnorm(p * p, 0, 0.4), p))
    covmat <- covmat + noise + t(noise)
  }
  psi <- if (family == "high rank") 0.05 else runif(1, 0.4, 2)
  rho <- psi * if (family == "slow") runif(1, 1.5, 3) / p else runif(1, 0.7, 3) / sqrt(p)
  list(covmat = (covmat + t(covmat)) / 2, psi = psi, rho = rho)
}

raw_alce <- function(...) {
  quietly(alce(..., ensure_pd = FALSE))
}

test_that("alce() matches a plain dense solver", {
  for (seed in 1:36) {
    problem <- hard_problem(seed)
    fit <- do.call(raw_alce, problem)
    expected <- do.call(reference_alce, problem)
    size <- norm(problem$covmat, "F")
    expect_true(fit$converged)
    expect_close(cov_common(fit), expected$L, 1e-6, size)
    expect_close(dense_residual(fit), expected$S, 1e-6, size)
  }
})

test_that("solutions meet the optimality conditions", {
  for (seed in 101:190) {
    problem <- hard_problem(seed)
    fit <- do.call(raw_alce, problem)
    sparse <- off_diagonal(dense_residual(fit))
    gradient <- problem$covmat - cov_total(fit)
    slack <- 1e-6 * problem$psi
    basis <- qr.Q(qr(coef(fit)))
    expect_lt(max(abs(diag(gradient))), slack)
    expect_lt(max(abs(gradient)), problem$rho + slack)
    expect_lt(max(0, abs(gradient - problem$rho * sign(sparse))[sparse != 0]), slack)
    expect_lt(eigenvalues(gradient)[1], problem$psi + slack)
    expect_lt(max(0, abs(gradient %*% basis - problem$psi * basis)), slack)
    expect_lt(fit$gap, 1e-6)
  }
})

test_that("the block grows to many factors and to tied ones", {
  basis <- withr::with_seed(1, qr.Q(qr(matrix(rnorm(300 * 25), 300))))
  covmat <- 20 * tcrossprod(basis) + diag(300)
  fit <- raw_alce(covmat = covmat, psi = 2, rho = 0.3)
  expect_equal(fit$rank, 25)
  expect_close(cov_common(fit), reference_alce(covmat, 2, 0.3)$L, 1e-6)
})

test_that("a factor just above psi is found, and one just below is not", {
  covmat <- cov(wide_data(200, 100))
  top <- eigenvalues(
    off_diagonal(covmat - cov_common(raw_alce(covmat = covmat, psi = 5.5, rho = 9)))
  )
  for (psi in top[6] * c(0.98, 1.02)) {
    expected <- sum(eigenvalues(reference_alce(covmat, psi, 9)$L) > 1e-9)
    expect_equal(raw_alce(covmat = covmat, psi = psi, rho = 9)$rank, expected)
  }
})

test_that("a run cut short warns, and its gap bounds its error", {
  covmat <- cov(returns)
  short <- function() alce(returns, 3e-4, 2e-5, ensure_pd = FALSE, control = list(max_iter = 3))
  expect_caution(short(), "convergence", "max_iter")
  fit <- quietly(short())
  best <- reference_alce(covmat, 3e-4, 2e-5)
  reached <- alce_objective(covmat, cov_common(fit), dense_residual(fit), 3e-4, 2e-5)
  expect_false(fit$converged)
  expect_output(print(fit), "NOT converge")
  expect_equal(fit$objective / reached, 1)
  expect_gte(fit$gap, 1 - alce_objective(covmat, best$L, best$S, 3e-4, 2e-5) / reached)
})

test_that("extreme thresholds give the obvious answers", {
  expect_close(dense_residual(raw_alce(returns, 1e-4, 0)), cov(returns), 1e-12)
  expect_close(cov_total(raw_alce(returns, 1e300, 1e300)), diag(diag(cov(returns))), 1e-12)
})

test_that("unshrinking lifts the eigenvalues and keeps the rest", {
  shrunk <- raw_alce(returns, 3e-4, 4e-5)
  for (share in c(0.5, 1)) {
    fit <- unalce(returns, 3e-4, 4e-5, unshrink = share, ensure_pd = FALSE)
    expect_equal(colSums(coef(fit)^2), colSums(coef(shrunk)^2) + share * 3e-4)
    expect_equal(off_diagonal(dense_residual(fit)), off_diagonal(dense_residual(shrunk)))
    expect_equal(diag(cov_total(fit)), diag(cov(returns)))
  }
})

test_that("alce() matches lorec on uk50", {
  x <- uk50()
  oracles <- readRDS(shared_file("oracles", "lorec_uk50.rds"))
  expect_length(oracles, 4)
  for (oracle in oracles) {
    fit <- raw_alce(x, oracle$psi, oracle$rho)
    expect_close(cov_common(fit), oracle$L, 1e-6, norm(cov(x), "F"))
    expect_close(dense_residual(fit), oracle$S, 1e-6, norm(cov(x), "F"))
  }
})

test_that("thresholds far below the variances converge", {
  x <- uk50()
  fit <- alce(x, 1e-7, 1e-8, ensure_pd = FALSE, control = list(max_iter = 2000))
  expect_true(fit$converged)
  expect_lt(eigenvalues(cov(x) - cov_total(fit))[1], 1e-7 * (1 + 1e-6))
  expect_lt(fit$gap, 1e-7)
})

test_that("a variable far smaller than the rest has loadings in its own units", {
  estimators <- list(
    function(x) unalce(x, 2.5e-4, 4e-5), function(x) alce(x, 2.5e-4, 4e-5),
    function(x) unalce(x, 2.5e-4, 4e-5, refit = TRUE), function(x) unalce(x, scale = FALSE),
    function(x) poet(x, 3, 0.5, scale = FALSE)
  )
  own_loadings <- function(unit, estimator, p) {
    x <- us_stocks$returns[, seq_len(p)]
    x[, 1] <- unit * x[, 1]
    loadings(suppressWarnings(estimator(x), classes = "unalce_warning"))[1, ] / unit
  }
  for (estimator in estimators) {
    for (p in c(20, 50)) {
      expected <- own_loadings(1e-4, estimator, p)
      for (unit in c(1e-12, 1e-40)) {
        expect_equal(own_loadings(unit, estimator, p), expected, tolerance = 1e-4)
      }
    }
  }
})

test_that("a psi that rounding error swamps is not called converged", {
  with_column <- function(size) cbind(us_stocks$returns[, 1:10], large = size * sin(1:252))
  quietly <- function(x) {
    warned <- paste0("unalce_warning_", c("unequal_variances", "heywood"))
    suppressWarnings(unalce(x, 2.5e-4, 4e-5), classes = warned)
  }
  expect_true(quietly(with_column(100))$converged)
  for (size in c(1e6, 1e20)) {
    expect_warning(fit <- quietly(with_column(size)), class = "unalce_warning_convergence")
    expect_false(fit$converged)
    expect_true(is.finite(determinant(fit)$modulus))
  }
})

test_that("iterations that run out of steps are named in one warning for the call", {
  caught <- list()
  fit <- withCallingHandlers(
    unalce(returns, refit = TRUE, control = list(max_iter = 1)),
    unalce_warning_convergence = function(condition) {
      caught <<- c(caught, list(condition))
      invokeRestart("muffleWarning")
    }
  )
  named <- Filter(function(condition) !is.null(condition$limits), caught)
  expect_length(named, 1)
  expect_true("the likelihood of the refit" %in% named[[1]]$limits)
  expect_match(conditionMessage(named[[1]]), "the likelihood of the refit")
  expect_s3_class(fit, "unalce")
  expect_no_warning(unalce(returns, refit = TRUE))
})
