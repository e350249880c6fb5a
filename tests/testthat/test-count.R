ranks_of <- function(generator, ..., seeds = 1:4) {
  sapply(seeds, function(seed) quietly(unalce(withr::with_seed(seed, generator()), ...))$rank)
}

summary_text <- function(fit) {
  paste(capture.output(summary(fit)), collapse = " ")
}

test_that("the default finds the true rank, with light and with heavy tails", {
  for (name in names(scenarios)) {
    for (df in c(Inf, 5)) {
      ranks <- sapply(1:4, function(seed) quietly(unalce(scenario_data(name, seed, df)))$rank)
      expect_equal(ranks, rep(length(scenarios[[name]]$eigenvalues), 4), label = paste(name, df))
    }
  }
})

test_that("persistent rows and correlated residuals make no factors", {
  for (name in names(dependent_scenarios)) {
    ranks <- ranks_of(dependent_scenarios[[name]], seeds = 1:10)
    expect_gte(sum(ranks == 3), 9, label = name)
    expect_equal(ranks_of(dependent_scenarios[[name]], scale = TRUE), ranks[1:4], label = name)
  }
})

test_that("the components that very persistent noise makes by chance are no factors", {
  ranks <- ranks_of(function() panel(200, normals(100, 3), diag(100), 0.9), seeds = 1:10)
  expect_gte(sum(ranks == 3), 8)
})

test_that("independent series have no factor, whichever of them are autocorrelated", {
  half <- withr::with_seed(1, cbind(normals(1000, 10), persistent(1000, 10, 0.9)))
  expect_equal(unalce(half)$rank, 0)
  is_right <- withr::with_seed(1, replicate(40, {
    case <- partly_autocorrelated()
    quietly(unalce(case$x))$rank == case$rank
  }))
  expect_gte(mean(is_right), 0.9)
})

test_that("a component on many variables is a factor", {
  expect_equal(ranks_of(function() cell_types(1000, 2000), seeds = 1), 9)
  programmes <- function() panel(300, 0.8 * outer(0:1499 %/% 60, 0:2, "=="), Matrix::Diagonal(1500))
  expect_equal(ranks_of(programmes, seeds = 1:2), c(3, 3))
})

test_that("a warning says so if groups take every factor", {
  x <- withr::with_seed(1, normals(500, 100) %*% grouped(rep(5, 20), 0.4))
  expect_caution(fit <- unalce(x), "only_groups", "`rank = 20`")
  expect_caution(estimate_rank(x), "only_groups", "`rank = 20`")
  expect_equal(fit$rank, 0)
  expect_no_warning(unalce(x, rank = 0))
  expect_no_warning(unalce(withr::with_seed(1, normals(500, 100))))
})

test_that("small groups of variables are left to S, and the summary says so", {
  root <- chol(kronecker(diag(20), 0.5 * diag(5) + 0.5))
  fit <- unalce(withr::with_seed(1, panel(1000, matrix(rnorm(300), 100), root)))
  expect_equal(c(fit$rank, fit$count$local), c(3, 20))
  expect_match(summary_text(fit), "20 further eigenvalues")
})

test_that("groups, lattices and bands of correlated noise make no factors", {
  for (name in names(grouped_scenarios)) {
    expect_equal(ranks_of(grouped_scenarios[[name]], seeds = 1:2), c(3, 3), label = name)
  }
  expect_equal(ranks_of(banded_noise), rep(3, 4))
  many <- function() panel(200, normals(3000, 3), Matrix::Matrix(grouped(rep(60, 50), 0.5)))
  expect_equal(ranks_of(many, seeds = 1), 3)
})

test_that("groups of items, weak factors and smooth spectra stay factors", {
  expect_equal(ranks_of(function() questionnaire(500, 5, 10)), rep(5, 4))
  thin <- function() panel(200, block_model(200, c(50, 20, 3.5))$loadings, diag(200))
  expect_equal(ranks_of(thin), rep(3, 4))
  expect_gte(quietly(unalce(real_set("tecator", shared_file())))$rank, 4)
})

test_that("the scree plot and the summary agree with the rank", {
  skip_if_not_installed("psych")
  grouped_fit <- unalce(withr::with_seed(1, grouped_scenarios$groups_of_8()))
  for (fit in list(unalce(psych::bfi[1:25], na = "pairwise"), unalce(returns), grouped_fit)) {
    scree <- unalce:::scree_values(fit, 25)
    expect_equal(sum(scree$values > scree$level), fit$rank + fit$count$local)
  }
  expect_true("Groups of variables, left to S" %in% drawn(screeplot(grouped_fit))$text)
  expect_no_match(summary_text(unalce(psych::bfi[1:25], na = "omit")), "no gap")
  expect_equal(unalce(psych::bfi[1:25], na = "pairwise")$rank, 5)
})

test_that("many tied factors are found, also where only the top of the spectrum is computed", {
  for (p in c(200, 850)) {
    tied <- function() panel(900, matrix(rnorm(30 * p, 0, 0.3), p), Matrix::Diagonal(p))
    expect_equal(ranks_of(tied, seeds = 1), 30)
  }
})

test_that("the textbook examples have their three factors", {
  skip_if_not_installed("lavaan")
  skip_if_not_installed("psych")
  expect_equal(unalce(lavaan::HolzingerSwineford1939[7:15])$rank, 3)
  expect_equal(unalce(covmat = psych::Thurstone, n.obs = 213)$rank, 3)
  expect_true(unalce(psych::bfi[1:25], na = "omit")$rank %in% 5:6)
})

test_that("the summary says how clear the rank is", {
  clear <- unalce(scenario_data("mixed"))
  expect_match(summary_text(clear), "rank is clear")
  expect_no_match(summary_text(clear), "autocorrelated")
  expect_gt(summary(clear)$clarity$last_factor, 2)
  expect_equal(summary(clear)$clarity$first_left_out, 1, tolerance = 0.15)
  expect_match(summary_text(update(clear, rank = 2)), "points to 3 factors")
  expect_match(summary_text(unalce(returns)), "wider gap after 3")
  expect_null(summary(unalce(returns, 3e-4, 4e-5))$clarity)

  persistent <- unalce(withr::with_seed(1, dependent_scenarios$ar()))
  expect_match(summary_text(persistent), "residuals are autocorrelated")
  alternating <- withr::with_seed(1, panel(200, normals(60, 2), diag(60), -0.5))
  expect_match(summary_text(unalce(alternating)), "autocorrelated \\(typically -0.[45]")
  expect_equal(persistent$count$persistence, 0.5, tolerance = 0.1)
  for (seed in 1:5) {
    banded <- quietly(unalce(withr::with_seed(seed, banded_noise())))
    expect_true(banded$rank == 3 || !summary(banded)$clarity$clear)
  }
})

test_that("the count does not run away on real data, and the repair keeps most of S", {
  for (name in setdiff(real_sets, "nir_soil")) {
    fit <- quietly(unalce(real_set(name, shared_file()), na = "pairwise"))
    expect_true(fit$converged && fit$rank >= 1 && fit$rank <= fit$n / 3, label = name)
    expect_lte(length(fit$repair$floored), 0.02 * fit$p, label = name)
    expect_gte(fit$repair$kept, 0.8, label = name)
  }
})

test_that("the default predicts held-out real data about as well as the best rival", {
  rivals <- read.csv(shared_file("oracles", "held_out.csv"), row.names = "set")[-(1:4)]
  for (name in c("fred_md", "house_prices", "golub", "faces")) {
    score <- quietly(held_out(comparable_part(real_set(name, shared_file())), unalce))
    expect_gt(score, max(rivals[name, ]) - 0.15, label = name)
  }
})

test_that("the order of the columns does not matter where rho rises and S is repaired", {
  x <- real_set("golub", shared_file())[, 1:1000]
  fit <- unalce(x)
  expect_gt(fit$repair$shrunk, 0)
  expect_close(cov_total(unalce(1e3 * x[, 1000:1])) / 1e6, cov_total(fit)[1000:1, 1000:1])
})

test_that("many factors among few variables do not hide each other", {
  expect_gte(mean(ranks_of(crowded_scenarios$graded_8)), 7.5)
  expect_equal(ranks_of(crowded_scenarios$graded_5), rep(5, 4))
  expect_gte(min(ranks_of(function() with_minor_factors(300, 6, 5))), 3)
  fit <- unalce(tail(real_set("dospert", shared_file()), 1000))
  expect_true(fit$rank %in% 4:6)
  expect_false(summary(update(fit, rank = 1))$clarity$clear)
})

test_that("the typical autocorrelation is the median, and comes with its range", {
  clarity <- summary(quietly(unalce(real_set("fred_md", shared_file()), na = "impute")))$clarity
  expect_lt(abs(clarity$persistence), 0.2)
  expect_true(clarity$autocorrelation_range[1] < -0.5 && clarity$autocorrelation_range[2] > 0.8)
})

test_that("replicates that are sorted by their group keep their factors", {
  withr::local_seed(1)
  ranks <- replicate(6, unalce(normals(6, 500)[rep(1:6, each = 3), ] + normals(18, 500))$rank)
  expect_equal(ranks, rep(5, 6))
})
