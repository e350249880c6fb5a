sparse_counts <- function(n, p, seed = 1) {
  withr::local_seed(seed)
  rates <- exp(tcrossprod(matrix(rnorm(2 * n), n), matrix(rnorm(2 * p, 0, 0.6), p)) - 1.5)
  counts <- matrix(rpois(n * p, rates), n, dimnames = list(NULL, paste0("g", seq_len(p))))
  counts[, 1] <- counts[, 1] + 1e6
  Matrix::Matrix(counts, sparse = TRUE)
}

test_that("a sparse matrix gives the fit of its dense copy", {
  for (x in list(sparse_counts(300, 60), sparse_counts(120, 250))) {
    for (storage in c("dense", "implicit")) {
      for (estimator in list(unalce, poet, function(...) unalce(..., scale = TRUE, refit = TRUE))) {
        fit <- quietly(estimator(x, control = list(storage = storage)))
        dense <- quietly(estimator(as.matrix(x)))
        expect_s4_class(fit$data$values, "dgCMatrix")
        expect_same_fit(fit, dense, 1e-6)
        expect_equal(fit$distance, dense$distance, tolerance = 1e-6)
      }
    }
  }
})

test_that("methods, gaps and other sparse classes work as for the dense copy", {
  x <- sparse_counts(200, 40)
  x[3, 5] <- x[70, 9] <- NA
  for (na in c("omit", "pairwise")) {
    fit <- quietly(unalce(methods::as(x, "TsparseMatrix"), na = na))
    dense <- quietly(unalce(as.matrix(x), na = na))
    expect_same_fit(fit, dense, 1e-6)
    expect_equal(residuals(fit), residuals(dense), tolerance = 1e-6)
    expect_equal(logLik(fit), logLik(dense))
    expect_equal(predict(dense, x[1:5, 40:1]), predict(dense, as.matrix(x[1:5, ])))
  }
  expect_equal(
    quietly(unalce_path(x, 0.5, 0.1, select = "cv", na = "omit"))$grid,
    quietly(unalce_path(as.matrix(x), 0.5, 0.1, select = "cv", na = "omit"))$grid,
    tolerance = 1e-6
  )
})

test_that("a sparse matrix is fitted and scored in less memory than its dense copy", {
  x <- withr::with_seed(1, Matrix::rsparsematrix(20000, 400, 0.01))
  x[, 1:200] <- x[, 1:200] + x[, rep(400, 200)]
  fit <- quietly(unalce(x, control = list(max_memory = 2e7)))
  expect_equal(dim(factor_scores(fit)), c(20000, 1))
  expect_refusal(residuals(fit), "memory", "fewer rows")
})

test_that("very sparse data gives the fits of its dense copy, POET's too", {
  x <- withr::with_seed(1, Matrix::rsparsematrix(3000, 400, 0.004))
  control <- list(storage = "implicit")
  expect_same_fit(
    quietly(unalce(x, 1, 3e-4, control = control)), quietly(unalce(as.matrix(x), 1, 3e-4))
  )
  expect_same_fit(
    quietly(poet(x, 1, 2, control = control)), quietly(poet(as.matrix(x), 1, 2)), 1e-5
  )
})

test_that("both sparse kernels, on either side of their density, give the dense answer", {
  withr::local_seed(1)
  for (density in c(0.005, 0.04, 0.3)) {
    for (shape in list(c(2100, 230), c(210, 500))) {
      x <- Matrix::rsparsematrix(shape[1], shape[2], density)
      x <- x[, Matrix::colSums(x != 0) > 0]
      x <- x %*% Matrix::Diagonal(x = exp(rnorm(ncol(x), 0, 0.5)))
      size <- mean(Matrix::colMeans(x^2))
      at <- function(x, ...) quietly(unalce(x, psi = 4 * size, rho = 0.3 * size, ...))
      fit <- at(x, control = list(storage = "implicit"))
      dense <- at(as.matrix(x), control = list(storage = "dense"))
      expect_same_fit(fit, dense, 1e-6)
      expect_equal(fit$distance, dense$distance, tolerance = 1e-6)
    }
  }
})

test_that("a scan that skips tiles gives the dense answer with weights, covariates and fills", {
  withr::local_seed(1)
  x <- panel(40, normals(1200, 2), Matrix::Diagonal(1200)) * rep(exp(rnorm(1200)), each = 40)
  cases <- list(
    list(x, weights = runif(40)), list(x, covariates = gl(4, 10)),
    list(replace(x, runif(length(x)) < 0.1, NA), na = "impute"),
    list(Matrix::Matrix(x * (runif(length(x)) < 0.3), sparse = TRUE))
  )
  for (case in cases) {
    under <- function(storage) {
      given <- list(psi = 1500, rho = 8, control = list(storage = storage), ensure_pd = FALSE)
      dense_residual(quietly(do.call(unalce, c(case, given))))
    }
    whole <- under("dense")
    expect_gt(sum(whole != 0), 1210)
    expect_equal(under("implicit"), whole, tolerance = 1e-5)
  }
})
