# The share of the listed pairs that are false, and of the true pairs that are listed.
rates <- function(x, truth = attr(x, "model")$residual, ...) {
  colnames(x) <- seq_len(ncol(x))
  pairs <- residual_pairs(quietly(unalce(x, ...)))
  truth <- as.matrix(truth) != 0
  real <- truth[cbind(as.integer(pairs$variable1), as.integer(pairs$variable2))]
  c(false = sum(!real) / max(1, length(real)), power = sum(real) / sum(truth[upper.tri(truth)]))
}

mean_rates <- function(measure, seeds = 1:8) rowMeans(sapply(seeds, measure))

pair_names <- function(pairs) paste(pairs$variable1, pairs$variable2)

test_that("the false discovery rate holds, with light and with heavy tails", {
  for (name in c("mixed", "small", "null")) {
    for (df in c(Inf, 5)) {
      # The mean of forty has a standard error of under 0.007.
      found <- mean_rates(function(seed) rates(scenario_data(name, seed, df)), 1:40)
      expect_lte(found[["false"]], 0.06, label = paste(name, df))
      expect_gte(found[["power"]], 0.93, label = paste(name, df))
    }
  }
})

test_that("it holds under autocorrelation, weights and missing values", {
  autocorrelated <- function(seed) {
    withr::local_seed(seed)
    model <- block_model(100, c(100, 20, 8))
    rates(panel(250, model$loadings, model$root, 0.5, 0.7), model$residual)
  }
  weighted <- function(seed) rates(scenario_data("mixed", seed), weights = 0.985^(1:250))
  incomplete <- function(seed) {
    x <- with_gaps(scenario_data("mixed", seed), 0.15, seed)
    x[1:100, 1:20] <- NA
    rates(x, na = "pairwise")
  }
  for (measure in list(autocorrelated, weighted, incomplete)) {
    found <- mean_rates(measure)
    expect_lte(found[["false"]], 0.1)
    expect_gte(found[["power"]], 0.6)
  }
})

test_that("independent residuals show no pair, whatever their distribution", {
  common <- function(n) tcrossprod(normals(n, 2), normals(60, 2))
  generators <- list(
    unequal = function() common(200) + normals(200, 60) %*% diag(exp(rnorm(60, 0, 0.7))),
    garch = function() common(300) + replicate(60, garch(300, 0.1, 0.85)),
    counts = function() matrix(rpois(300 * 60, 0.2), 300),
    holidays = function() (common(200) + normals(200, 60)) * (1:200 %% 10 > 0)
  )
  for (name in names(generators)) {
    shown <- sapply(1:10, function(seed) {
      nrow(residual_pairs(quietly(unalce(withr::with_seed(seed, generators[[name]]())))))
    })
    expect_lte(sum(shown > 0), 2, label = name)
  }
})

test_that("the table has Benjamini and Hochberg's q-values, the strongest first", {
  fit <- unalce(returns)
  all <- residual_pairs(fit, 1)
  expect_named(all, c("variable1", "variable2", "correlation", "statistic", "p.value", "q.value"))
  expect_equal(nrow(all), choose(50, 2))
  expect_equal(all$p.value, 2 * pnorm(-abs(all$statistic)))
  expect_equal(all$q.value, p.adjust(all$p.value, "BH"))
  expect_false(is.unsorted(all$p.value))
  expect_equal(residual_pairs(fit, 0.1), all[all$q.value <= 0.1, ])
  expect_refusal(residual_pairs(fit, 5), "argument", "fdr")
})

test_that("the test ignores order and units, and does not need S to have kept a pair", {
  pairs <- residual_pairs(unalce(returns, scale = TRUE))
  changed <- sweep(returns, 2, 10^(1:50 / 10), "*")[, 50:1]
  expect_equal(
    residual_pairs(unalce(changed, scale = TRUE))[-(1:2)], pairs[-(1:2)], tolerance = 1e-6
  )
  x <- scenario_data("mixed")
  for (fit in list(unalce(x, rho = 100), poet(x, 3, 100), unalce(x, predictive = TRUE))) {
    expect_equal(median(residual_pairs(fit)$correlation), 0.4, tolerance = 0.1)
    expect_equal(nrow(residual_pairs(fit)), 82, tolerance = 0.1)
  }
})

test_that("a fit from a covariance matrix is tested under a stated assumption", {
  x <- scenario_data("mixed")
  covmat <- cov(x)
  fit <- unalce(covmat = covmat, n.obs = 250)
  expect_gt(mean(pair_names(residual_pairs(fit)) %in% pair_names(residual_pairs(unalce(x)))), 0.9)
  expect_equal(residual_pairs(fit), residual_pairs(fit, covmat = covmat))
  expect_match(summary(fit)$significance, "independent and Gaussian")
  expect_refusal(residual_pairs(fit, 0.5), "needs_data", "covmat")
  expect_refusal(residual_pairs(fit, covmat = covmat[-1, -1]), "covmat")
  unsized <- unalce(covmat = covmat, psi = fit$psi, rho = fit$rho)
  expect_refusal(residual_pairs(unsized), "needs_n_obs")
  expect_match(summary(unsized)$significance, "not tested")
})

test_that("summaries, tables and the map say which non-zeros are significant", {
  noise <- unalce(withr::with_seed(1, normals(200, 500)))
  expect_match(summary(noise)$significance, "none is significant")
  expect_equal(nrow(summary(noise)$pairs), 0)

  skip_if_not_installed("generics")
  for (fit in list(unalce(returns), unalce(wide_data(800, 200)))) {
    table <- generics::tidy(fit, matrix = "residual")
    all <- residual_pairs(fit)
    passed <- table[table$q.value <= 0.05, ]
    expect_equal(passed$p.value, all$p.value[match(pair_names(passed), pair_names(all))])
    expect_equal(summary(fit)$significant, nrow(passed))
    expect_equal(pair_names(summary(fit)$pairs), head(pair_names(passed), 5))
    expect_match(drawn(plot(fit, "residual"))$text, paste(nrow(passed), "significant"), all = FALSE)
  }
  cramped <- `[[<-`(fit, "arguments", list(control = list(max_memory = 1e5)))
  expect_match(summary(cramped)$significance, "max_memory")
})

test_that("the refit keeps the pairs that pass the test, and no others", {
  skip_if_not_installed("generics")
  for (x in list(scenario_data("mixed"), scenario_data("small"), wide_data(800, 200))) {
    fit <- unalce(x, refit = TRUE)
    kept <- generics::tidy(fit, matrix = "residual")
    expect_setequal(pair_names(kept), pair_names(residual_pairs(fit)))
  }
})

test_that("a refit has one test, to which a higher rate only adds", {
  from_matrix <- unalce(covmat = cov(returns), n.obs = 252, refit = TRUE)
  expect_equal(nrow(residual_pairs(from_matrix)), unalce:::count_pairs(from_matrix))
  skip_if_not_installed("psych")
  fit <- unalce(psych::bfi[1:25], na = "omit", refit = TRUE)
  usual <- quietly(residual_pairs(fit))
  expect_equal(quietly(residual_pairs(fit, 0.0501)), usual)
  more <- quietly(residual_pairs(fit, 0.3))
  expect_equal(more[more$q.value <= 0.05, ], usual, ignore_attr = TRUE)
})

test_that("with very many rows, real pairs do not make the others significant", {
  withr::local_seed(1)
  x <- panel(20000, normals(24, 2), grouped(rep(2, 12), 0.6))
  found <- residual_pairs(unalce(x, rank = 2))
  expect_lte(nrow(found), 14)
  expect_equal(found$correlation[1:12], rep(0.6, 12), tolerance = 0.1)
})

test_that("on macroeconomic data the test does not run away", {
  fit <- quietly(unalce(real_set("fred_md", shared_file()), na = "pairwise"))
  pairs <- quietly(residual_pairs(fit))
  expect_lt(max(abs(pairs$correlation)), 0.999)
  # The pairwise loadings of a series that starts late overshoot, so that the factors explain half
  # of what they leave of ACOGNO. Those of EM leave true residuals.
  plain <- cor(residuals(quietly(update(fit, na = "impute"))), use = "pairwise")
  plain <- plain[cbind(pairs$variable1, pairs$variable2)]
  expect_gt(min(plain * sign(pairs$correlation)), -0.25)
  expect_lte(withr::with_seed(1, quietly(rates_on_twin(fit)))[["false"]], 0.1)
})

test_that("a residual that is not sparse is reported", {
  x <- withr::with_seed(1, panel(2000, normals(40, 2), chain(40, 0.9)))
  expect_caution(residual_pairs(unalce(x, rank = 2)), "not_sparse", "larger `rank`")
})

test_that("another matrix than the one that was fitted gets a warning", {
  fit <- quietly(unalce(covmat = cov(mtcars), n.obs = 32, rank = 2))
  other <- cov(mtcars[1:16, ])
  quietly(expect_caution(residual_pairs(fit, covmat = other), "covmat", "other values"))
})
