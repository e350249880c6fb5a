test_that("a predictive fit scales, is definite, and keeps a rank that is given", {
  fit <- unalce(returns, predictive = TRUE)
  units <- 10^seq(-3, 3, length.out = 50)
  rescaled <- unalce(sweep(returns, 2, units, "*"), predictive = TRUE)
  expect_close(cov_total(rescaled) / tcrossprod(units), cov_total(fit))
  expect_gt(min(eigenvalues(cov2cor(dense_residual(fit)))), 0.15)
  expect_equal(update(fit, rank = 2)$rank, 2)
  expect_false(update(fit, scale = FALSE)$scale)
  expect_equal(unalce(covmat = cov.wt(returns), predictive = TRUE)$p, 50)
})

test_that("a predictive fit beats the plain one, and the rivals, on held-out rows", {
  predictive <- function(x) unalce(x, predictive = TRUE)
  x <- scenario_data("wide")
  expect_gt(held_out(x, predictive), held_out(x, unalce))
  rivals <- read.csv(shared_file("oracles", "held_out.csv"), row.names = "set")[-(1:4)]
  for (name in c("fred_md", "bladder", "ff100")) {
    score <- quietly(held_out(comparable_part(real_set(name, shared_file())), predictive))
    expect_gt(score, max(rivals[name, ]), label = name)
  }
})

test_that("a risk model follows the latest volatility and correlation", {
  x <- withr::with_seed(1, panel(900, matrix(1, 30), diag(30)))
  x[601:900, 1] <- 3 * x[601:900, 1]
  x[301:900, 2] <- -x[301:900, 2]
  model <- cov_total(risk_model(x))
  expect_equal(model[1, 1] / model[3, 3], 9, tolerance = 0.35)
  expect_lt(cov2cor(model)[2, 3], -0.3)
  forgetless <- risk_model(x, volatility_half_life = Inf, correlation_half_life = Inf)
  expect_close(cov_total(forgetless) - tcrossprod(coef(forgetless)[, "Allowance"]), cov(x), 0.1)
  expect_refusal(risk_model(x, volatility_half_life = 0), "argument", "volatility_half_life")
})

test_that("a risk model takes any row order, late listings and gaps", {
  model <- risk_model(dated)
  expect_identical(risk_model(dated[252:1, ])$model, model$model)
  expect_output(print(model), "Risk model.*half-lives of 42")
  expect_s3_class(update(model, volatility_half_life = 20), "risk_model")
  x <- with_cells(1:240, 9, NA, with_cells(1:100, 1:5, NA, with_gaps(returns, 0.02)))
  expect_caution(gappy <- risk_model(x), "short_history")
  expect_close(cov_total(gappy), cov_total(model), 0.25)
})

test_that("with many rows a predictive fit is as good as the plain one", {
  withr::local_seed(1)
  loadings <- normals(25, 2)
  x <- panel(20000, loadings, diag(25))
  error <- function(...) divergence(unalce(x, ...), tcrossprod(loadings) + diag(25))
  expect_lt(error(predictive = TRUE), 2 * error())
  kept <- eigenvalues(cov_common(unalce(x, predictive = TRUE)))[1:2] / svd(loadings)$d^2
  expect_equal(kept, c(1, 1), tolerance = 0.05)
})

test_that("the storage does not change a predictive fit to wide, incomplete data", {
  x <- with_gaps(withr::with_seed(2, panel(25, 0.8 * normals(60, 2), diag(60))), 0.15)
  under <- function(storage) {
    cov_total(unalce(x, na = "impute", predictive = TRUE, control = list(storage = storage)))
  }
  expect_close(under("dense"), under("implicit"), 1e-5)
})

# The formulas of docs/predictive-fit.md on dense matrices, for independent rows and a given rank
# at which all five members of the ensemble are alike.
plain_predictive <- function(x, rank) {
  n <- nrow(x)
  p <- ncol(x)
  sds <- sqrt(diag(cov(x)) - rowSums(coef(unalce(x, rank = rank, scale = TRUE))^2))
  white <- cov(x) / tcrossprod(sds)
  top <- eigen(white, TRUE)
  values <- top$values[seq_len(rank)]
  vectors <- top$vectors[, seq_len(rank), drop = FALSE]
  along <- function(values) vectors %*% (values * t(vectors))
  noise <- mean(top$values[-seq_len(rank)])
  intensity <- min(1, 2 * sqrt(p / n))
  growth <- (n + rank) / (n - rank - 3)
  left <- white - along(values - (1 - intensity) * noise)
  shares <- diag(left) / diag(white) / (1 - intensity * rowSums(vectors^2))
  shares <- (n * shares + 20 * pmin(mean(shares), 5 * shares)) / (n + 20)
  correlations <- sign(left) * pmax(abs(cov2cor(left)) - 1.15 * sqrt(log(p) / n), 0)
  diag(correlations) <- 1
  residual <- growth * correlations * tcrossprod(sqrt(shares * diag(white)))

  refit <- unalce(x, rank = rank, refit = TRUE)
  common <- cov_common(refit) / tcrossprod(sds)
  own <- dense_residual(refit) / tcrossprod(sds)
  parameters <- p * rank - choose(rank, 2) + p
  freedom <- choose(p + 1, 2) - parameters - (sum(own != 0) - p) / 2
  statistic <- sum((white - common)[own == 0]^2) * (n - 1 - rank) / (2 * mean(diag(own))^2)
  misfit <- max(statistic - freedom, 0) / parameters
  weight <- n / (n + 20) / (1 + misfit^4)
  both <- weight * common + (1 - weight) * along(values - (1 + p / n) * noise)
  mixed <- eigen(both, TRUE)
  kept <- mixed$values[1] * tcrossprod(mixed$vectors[, 1])
  total <- kept + diag(diag(both - kept)) + weight * growth * own + (1 - weight) * residual
  structure(total * tcrossprod(sds), weight = weight)
}

test_that("a predictive fit follows its formulas, whether or not the model holds", {
  weights <- sapply(c(0, 0.12), function(minor) {
    x <- withr::with_seed(1, panel(400, cbind(1, minor * normals(30, 4)), diag(30)))
    expected <- plain_predictive(x, 1)
    expect_close(cov_total(unalce(x, rank = 1, predictive = TRUE)), expected, 1e-6)
    attr(expected, "weight")
  })
  expect_true(weights[1] > 0.9 && weights[2] < 0.7 && weights[2] > 0.01)
})

test_that("a refit that needs many pairs does not blur the prediction of images", {
  x <- comparable_part(real_set("usps", shared_file()))
  expect_gt(quietly(held_out(x, function(train) unalce(train, predictive = TRUE))), 0.11)
})

test_that("an exact model keeps its small noise, also with few rows for each factor", {
  withr::local_seed(1)
  for (case in list(c(300, 3, 0.01), c(60, 8, 0.02))) {
    x <- panel(case[1], normals(60, case[2]), case[3] * diag(60))
    noise <- sqrt(median(diag(dense_residual(unalce(x, predictive = TRUE)))))
    expect_equal(noise / case[3], 1, tolerance = 0.2)
  }
})
