# What every estimator promises, on data with factors, without any, and with p > n.

estimators <- list(
  unalce = unalce,
  alce = alce,
  scaled = function(x) unalce(x, scale = TRUE),
  refit = function(x) unalce(x, refit = TRUE),
  predictive = function(x) unalce(x, predictive = TRUE),
  poet = poet,
  hard_poet = function(x) poet(x, constant = 0.6, threshold = "hard", target = "correlation")
)
data_sets <- list(
  stocks = returns, null = scenario_data("null"), wide = scenario_data("wide", df = 5)
)

for (estimator_name in names(estimators)) {
  for (data_name in names(data_sets)) {
    estimator <- function(x) quietly(estimators[[estimator_name]](x))
    x <- data_sets[[data_name]]
    fit <- estimator(x)
    total <- cov_total(fit)
    label <- function(text) paste(estimator_name, "on", data_name, text)

    test_that(label("is a positive definite sum of its parts"), {
      expect_s3_class(fit, "factor_fit")
      expect_true(fit$converged)
      expect_identical(total, t(total))
      expect_identical(as.matrix(fit), total)
      expect_identical(rownames(total), colnames(x))
      expect_s4_class(cov_residual(fit), "dsCMatrix")
      expect_close(total, tcrossprod(loadings(fit)) + dense_residual(fit), 1e-14)
      expect_close(total, cov_common(fit) + dense_residual(fit), 1e-14)
      expect_gt(min(eigenvalues(cov2cor(dense_residual(fit)))), 0.0099)
    })

    test_that(label("follows the units and the order of the columns"), {
      for (unit in c(1e-6, 1e6)) {
        rescaled <- estimator(unit * x)
        expect_close(coef(rescaled) / unit, coef(fit))
        expect_close(cov_total(rescaled) / unit^2, total)
      }
      order <- withr::with_seed(1, sample(ncol(x)))
      shuffled <- estimator(x[, order])
      expect_close(coef(shuffled), coef(fit)[order, , drop = FALSE])
      expect_close(cov_total(shuffled), total[order, order])
    })

    test_that(label("repeats, and leaves the random state alone"), {
      withr::local_seed(1)
      state <- .Random.seed
      expect_identical(estimator(x), fit)
      expect_identical(.Random.seed, state)
    })

    test_that(label("solves and has a determinant and a likelihood"), {
      b <- cbind(1, seq_len(ncol(x)))
      expect_close(solve(fit), solve(total), 1e-10)
      expect_close(solve(fit, b), solve(total, b), 1e-10)
      expect_equal(solve(fit, b[, 2]), solve(total, b[, 2]))
      expect_equal(determinant(fit), determinant(total))
      expect_equal(c(logLik(fit, x[1:5, ])), reference_likelihood(x[1:5, ], colMeans(x), total))
    })

    test_that(label("gives the three kinds of scores"), {
      z <- scale(x, scale = FALSE)
      b <- coef(fit)
      expect_equal(dim(factor_scores(fit)), c(nrow(x), fit$rank))
      expect_close(residuals(fit), z - predict(fit, type = "common"), 1e-12)
      if (fit$rank > 0) {
        weighted <- solve(dense_residual(fit), b)
        expect_close(factor_scores(fit), z %*% weighted %*% solve(crossprod(b, weighted)), 1e-10)
        expect_close(predict(fit, method = "thompson"), z %*% solve(total, b), 1e-10)
        expect_close(predict(fit, method = "ols"), z %*% b %*% solve(crossprod(b)), 1e-10)
        expect_close(predict(fit, type = "common"), tcrossprod(factor_scores(fit), b), 1e-12)
      }
    })

    test_that(label("reports the paper's statistics"), {
      summary <- summary(fit)
      units <- if (fit$scale) tcrossprod(sqrt(diag(total))) else 1
      sparse <- abs(off_diagonal(dense_residual(fit))) / units
      common <- cov_common(fit) / units
      expect_equal(summary$latent_variance, sum(diag(common)) / sum(diag(total / units)))
      expect_equal(
        summary$residual_covariance, sum(sparse) / sum(sparse, abs(off_diagonal(common)))
      )
      expect_equal(summary$nonzero, mean(sparse[upper.tri(sparse)] > 0))
      expect_equal(summary$distance / norm(total - cov(x), "F"), 1)
      expect_output(print(summary), paste0("n = ", nrow(x), " observations of p = ", ncol(x)))
    })
  }
}
