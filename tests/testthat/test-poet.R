test_that("every rule and target matches the definition", {
  for (x in list(returns[, 1:20], returns[1:15, 1:25])) {
    for (rank in c(0, 2)) {
      for (target in c("adaptive", "correlation", "constant")) {
        for (rule in c("soft", "hard", "scad", "alasso")) {
          fit <- poet(
            x, rank, 0.4, threshold = rule, target = target, scale = FALSE, ensure_pd = FALSE
          )
          u <- pca_residuals(x, rank)
          expect_close(dense_residual(fit), reference_threshold(u, rank, 0.4, rule, target), 1e-10)
          expect_close(cov_common(fit), cov(x) - cov(u), 1e-10, norm(cov(x), "F"))
        }
      }
    }
  }
})

test_that("cross-validation takes the best constant that keeps S definite", {
  x <- returns[1:60, 1:30]
  u <- pca_residuals(x, 1)
  folds <- rep(1:3, 20)
  constants <- c(0, 0.2, 0.5, 0.8, 1.2, 100)
  for (rule in c("soft", "hard")) {
    loss <- function(constant) {
      sum(sapply(1:3, function(k) {
        trained <- reference_threshold(u[folds != k, ], 1, constant, rule, "correlation")
        sum(off_diagonal(trained - crossprod(u[folds == k, ]) / 20)^2)
      }))
    }
    definite <- function(constant) {
      min(eigenvalues(cov2cor(reference_threshold(u, 1, constant, rule, "correlation")))) > 0.01
    }
    losses <- sapply(constants, loss) / loss(100)
    fit <- poet(x, 1, constants, threshold = rule, target = "correlation", folds = folds)
    expect_equal(fit$cv$loss, losses)
    expect_equal(
      fit$constant, constants[which.min(ifelse(sapply(constants, definite), losses, Inf))]
    )
    expect_equal(fit$repair$shrunk, 0)
  }
})

test_that("the default constant leaves a residual that is safe to invert", {
  for (k in 1:2) {
    truth <- simulate_factor_model(k, seed = 1)
    loss <- function(...) {
      factor_losses(poet(truth$x, paper_setting(k)$rank, ...), truth)[["Loss_f"]]
    }
    expect_lt(loss(), loss(0:80 / 20))
    expect_gt(min(eigenvalues(cov2cor(dense_residual(poet(truth$x, paper_setting(k)$rank))))), 0.4)
  }
})

test_that("the rank can come from any criterion, and the fit from covmat", {
  ranks <- estimate_rank(returns)
  for (name in names(ranks)) {
    expect_identical(poet(returns, name, 1)$rank, ranks[[name]])
  }
  expect_same_fit(
    poet(covmat = cov(returns), n.obs = 252, rank = 2, constant = 0.5, target = "correlation"),
    poet(returns, 2, 0.5, target = "correlation")
  )
})

test_that("impossible requests are refused with the way out", {
  covmat <- cov.wt(returns)
  expect_refusal(poet(returns[1:10, ], rank = 10), "rank", "at most 9")
  expect_refusal(poet(returns[1:8, ], folds = 9), "folds", "fewer folds")
  expect_refusal(poet(returns, constant = numeric()), "argument", "empty grid")
  expect_refusal(poet(covmat = covmat, constant = 1), "needs_data", "target = \"correlation\"")
  expect_refusal(poet(covmat = covmat, target = "constant"), "needs_data", "one `constant`")
  expect_refusal(quietly(poet(returns[, c(1, 2, 1, 2)], 3, 1)), "rank", "only 2")
})

test_that("poet() matches the CRAN package on uk50", {
  x <- uk50()
  oracles <- readRDS(shared_file("oracles", "poet_uk50.rds"))
  expect_length(oracles, 6)
  for (oracle in oracles) {
    fit <- poet(x, oracle$rank, oracle$constant, threshold = oracle$threshold, ensure_pd = FALSE)
    expect_close(dense_residual(fit), oracle$S * 253 / 252, 1e-10)
    expect_close(cov_total(fit), oracle$Sigma * 253 / 252, 1e-10)
  }
})

test_that("the default rank is the package's own, and finds the factors of images", {
  expect_identical(poet(returns)$rank, unalce(returns)$rank)
  expect_gt(quietly(poet(real_set("faces", shared_file())))$rank, 10)
})

test_that("a scree plot of counted rows matches no name in part", {
  fit <- poet(returns, weights = rep(1:2, 126), n.obs = 378)
  expect_match(drawn(screeplot(fit))$text, "Sample eigenvalue", all = FALSE)
})
