communalities <- function(...) summary(unalce(...))$communalities
printed <- function(fit) paste(capture.output(fit), collapse = " ")

test_that("the estimates obey their laws on models drawn at random", {
  found <- colMeans(quietly(design_laws(1:36))[-(1:6)], na.rm = TRUE)
  least <- c(
    rank = 0.9, communalities = 0.85, correlations = 0.85, divergence = 0.9,
    refit_communalities = 0.94, refit_divergence = 0.94, predictive = 0.88, false_pairs = 0.94,
    found_pairs = 0.9
  )
  for (law in names(least)) expect_gte(found[[law]], least[[law]], label = law)
})

test_that("a short scale keeps its factor and its communality", {
  expect_equal(mean(communalities(scales_of(300, c(8, 8, 3)))[17:19]), 0.49, tolerance = 0.1)
  for (n in c(500, 20000)) {
    expect_equal(unalce(scales_of(n, c(rep(15, 5), 3)))$rank, 6)
  }
})

test_that("unequal units do not distort the communalities", {
  x <- scales_of(300, c(4, 4))
  wide <- communalities(x %*% diag(c(5, rep(1, 7))))
  expect_lt(max(abs(wide - 1 + factanal(x, 2)$uniquenesses)), 0.03)
  expect_equal(communalities(USArrests)[["Assault"]], 0.74, tolerance = 0.1)
  expect_gt(communalities(covmat = ability.cov)[["blocks"]], 0.6)
  expect_match(printed(unalce(USArrests)), "Scaled: +to correlations")
})

test_that("returns and the paper's settings stay unscaled, and thresholds alone never scale", {
  expect_false(unalce(returns)$scale)
  for (k in 1:4) {
    expect_false(quietly(unalce(withr::with_seed(k, simulate_factor_model(k))$x))$scale)
  }
  expect_caution(unalce(USArrests, 100, 100), "unequal_variances", "scale = TRUE")
  expect_false(quietly(unalce(USArrests, 100, 100))$scale)
  expect_false(quietly(unalce(uk50()))$scale)
})

test_that("the thresholds vanish and the rank settles as rows are added", {
  blocks <- kronecker(diag(20), 0.4 + 0.6 * diag(5))
  fits <- lapply(c(2e4, 1e5), function(n) unalce(three_factors_over(blocks, n)$x))
  expect_gt(mean(dense_residual(fits[[1]])[blocks == 0.4]), 0.37)
  expect_lt(fits[[2]]$rho, 0.6 * fits[[1]]$rho)
  expect_lt(fits[[2]]$psi, 0.6 * fits[[1]]$psi)
  expect_equal(c(fits[[1]]$rank, fits[[2]]$rank), c(3, 3))
  expect_match(printed(fits[[2]]), "Groups: +20 left to S; `rank = 23` keeps them")
})

test_that("a wide eigengap counts wherever it is", {
  withr::local_seed(1)
  expect_equal(unalce(normals(3, 1500)[rep(1:3, 3), ] + 0.5 * normals(9, 1500))$rank, 2)
  expect_equal(unalce(panel(300, 0.7 * normals(200, 40), diag(200)))$rank, 40)
  expect_gte(min(quietly(gap_recovery(6))), 5 / 6)
})

test_that("items that are asked twice are pairs, not factors", {
  x <- scales_of(700, c(10, 10, 10), 0.6, seed = 2)
  again <- x[, c(1, 12, 25)] + 0.48 * withr::with_seed(3, normals(700, 3))
  fit <- unalce(scale(cbind(x, again)))
  expect_equal(fit$rank, 3)
  expect_gt(min(dense_residual(fit)[cbind(c(1, 12, 25), 31:33)]), 0.3)
})

test_that("a small cluster of rows keeps a rank of zero from being clear", {
  withr::local_seed(1)
  x <- normals(200, 60)
  expect_true(summary(unalce(x))$clarity$clear)
  x[1:4, ] <- x[1:4, ] + rep(rnorm(60, 0, 2), each = 4)
  found <- summary(unalce(x[sample(200), ]))
  expect_true(found$rank == 1 || !found$clarity$clear)
})

test_that("EM uses groups too, goes on where most cells are missing, and invents nothing", {
  x <- with_gaps(scales_of(1000, rep(10, 16)), 0.3)
  fit <- unalce(x, na = "impute", predictive = TRUE)
  expect_equal(fit$missing$factors, 16)
  expect_equal(
    mean(cov2cor(cov_total(fit))[kronecker(diag(16), 1 - diag(10)) == 1]), 0.49, tolerance = 0.05
  )

  x <- withr::with_seed(1, panel(800, 0.8 * normals(20, 4), diag(20)))
  expect_equal(unalce(with_gaps(x, 0.65), na = "impute")$rank, 4)
  noise_rank <- function(seed) {
    x <- with_gaps(withr::with_seed(seed, normals(12, 200)), 0.2, seed + 10)
    quietly(unalce(x, na = "impute"))$rank
  }
  expect_equal(sapply(1:10, noise_rank), rep(0, 10))
})

test_that("a total, or one quantity in two units, is named", {
  x <- scales_of(300, c(5, 5, 5))
  expect_caution(unalce(cbind(x, total = rowSums(x))), "duplicates", "combinations: total\\.")
  x <- with_gaps(x, 0.02)
  expect_caution(unalce(cbind(x, sum = x[, 1] + x[, 9]), na = "impute"), "duplicates", ": sum\\.")
  for (rows in c(20, 252)) {
    x <- cbind(returns, copy = 1 - 2 * returns[, 1])[seq_len(rows), ]
    expect_caution(unalce(x), "duplicates", "copy = APA")
  }
  expect_no_warning(unalce(cbind(returns, rare = rep(0:1, c(200, 52)) / 50)))
})

test_that("a few wrong prices on one day go to S, and take no factor's place", {
  spoilt <- returns
  spoilt[100:101, c(3, 14, 25, 46)] <- c(0.2, -0.2)
  scores <- function(x) factor_scores(quietly(unalce(x, rank = 3)))[-(100:101), ]
  expect_gt(min(cancor(scores(spoilt), scores(returns))$cor), 0.9)
})
