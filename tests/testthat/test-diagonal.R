test_that("an infinite `rho` gives the certified solution with a diagonal S", {
  fit <- unalce(returns, rho = Inf)
  expect_equal(unalce:::count_pairs(fit), 0)
  expect_equal(fit$rho, Inf)
  expect_lt(fit$gap, 1e-6)
  huge <- unalce(returns, psi = fit$psi, rho = 1, scale = fit$scale)
  expect_same_fit(fit, huge)
  expect_equal(fit$objective, huge$objective)
})

test_that("it holds in every variant, and however `psi` is chosen", {
  gaps <- with_gaps(returns)
  fits <- quietly(list(
    unalce(returns, rho = Inf, refit = TRUE), unalce(returns, rho = Inf, predictive = TRUE),
    unalce(returns, rho = Inf, select = "mc"), unalce(returns, rho = Inf, select = "cv"),
    unalce(gaps, rho = Inf, na = "impute"), unalce(gaps, rho = Inf, na = "pairwise", refit = TRUE),
    unalce(covmat = cov.wt(returns), rho = Inf, refit = TRUE), alce(returns, rho = Inf, rank = 2),
    poet(returns, constant = Inf), poet(covmat = cov.wt(returns), rank = 2, constant = Inf)
  ))
  for (fit in fits) {
    expect_equal(unalce:::count_pairs(fit), 0)
    expect_gt(fit$rank, 0)
    expect_false(any(grepl("NaN", capture.output(print(summary(fit))))))
    expect_same_fit(unserialize(serialize(fit, NULL)), fit)
  }
  expect_same_fit(fits[[9]], poet(returns, constant = 1e6))
})

test_that("it has no units, so it leaves the choice of scaling alone", {
  expect_true(quietly(unalce(mtcars, rho = Inf))$scale)
  expect_true(quietly(poet(mtcars, constant = Inf))$scale)
  expect_true(quietly(update(unalce(mtcars), rho = Inf))$scale)
  expect_refusal(unalce(returns, psi = Inf), "argument", "finite")
})

test_that("a path may end at it, and the pairs are still tested when asked", {
  path <- unalce_path(returns, rho = c(2e-5, Inf))
  points <- as.data.frame(path)
  expect_true(all(points$pairs[points$rho == Inf] == 0))
  expect_gt(length(drawn(plot(path))$text), 0)
  x <- withr::with_seed(1, panel(600, normals(24, 2), grouped(c(2, 2, rep(1, 20)), 0.6)))
  for (refit in c(FALSE, TRUE)) {
    found <- residual_pairs(unalce(x, rank = 2, rho = Inf, refit = refit))
    expect_setequal(found$variable1[1:2], c("column 1", "column 3"))
  }
})

test_that("its refit is no worse than factanal(), Heywood cases included", {
  excess <- vapply(1:40, function(seed) {
    withr::local_seed(seed)
    p <- sample(c(7, 10, 20), 1)
    rank <- sample(3, 1)
    x <- panel(sample(c(40, 200), 1), 0.7 * normals(p, rank), diag(p))
    ours <- quietly(fit_indices(unalce(x, rank = rank, rho = Inf, refit = TRUE)))$statistic
    ours / (nrow(x) * factanal(x, rank)$criteria[[1]]) - 1
  }, 0)
  expect_lt(max(excess), 0.005)
  skip_if_not_installed("MASS")
  crabs <- quietly(fit_indices(unalce(MASS::crabs[4:8], rank = 2, refit = TRUE)))
  expect_lte(crabs$statistic, 200 * factanal(MASS::crabs[4:8], 2)$criteria[[1]])
})

test_that("with more variables than rows the refit meets the likelihood equations", {
  x <- wide_data(300, 40)
  fit <- unalce(x, rank = 3, rho = Inf, refit = TRUE)
  expect_equal(diag(cov_total(fit)), diag(cov(x)))
  expect_close(cov(x) %*% solve(fit, coef(fit)), coef(fit), 1e-3)
})

test_that("without pairs, BIC finds the three factors of Holzinger and Swineford's tests", {
  skip_if_not_installed("lavaan")
  items <- lavaan::HolzingerSwineford1939[7:15]
  at_rank <- function(rank) BIC(quietly(unalce(items, rank = rank, rho = Inf, refit = TRUE)))
  expect_equal(which.min(sapply(1:4, at_rank)), 3)
  one <- quietly(unalce(items, rank = 1, refit = TRUE))
  expect_match(summary(one)$index_comments, "rho = Inf", all = FALSE)
})

test_that("groups of variables, which a diagonal S cannot hold, are factors", {
  x <- withr::with_seed(1, normals(500, 100) %*% grouped(rep(5, 20), 0.4))
  expect_silent(fit <- unalce(x, rho = Inf))
  expect_equal(fit$rank, 20)
})

test_that("wide data needs no room for its pairs, with missing values and covariates too", {
  x <- with_gaps(wide_data(20000, 30), 0.05)
  control <- list(max_memory = 5e7)
  fit <- unalce(
    x, rho = Inf, refit = TRUE, na = "impute", covariates = gl(2, 15), control = control
  )
  expect_gt(summary(fit)$rmsr[["fit"]], 0)
  expect_refusal(update(fit, control = list(max_memory = 1e6)), "memory", "max_memory")
  expect_refusal(unalce(wide_data(3000, 30), 1, 0, control = control), "memory", "`Inf` is linear")
})
