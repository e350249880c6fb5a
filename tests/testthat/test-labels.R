plain <- unalce(likert)
high <- apply(likert, 1, min) >= 3

test_that("labels that are numbers count as those numbers, however the levels run", {
  expected <- unname(predict(plain, likert[high, ]))
  expect_equal(unname(predict(plain, as_ordered(likert[high, ]))), expected)
  for (levels in list(0:4, 4:0, c(1, 0, 2:6))) {
    fit <- unalce(as_ordered(likert - 1, levels = levels))
    expect_equal(fit$model, plain$model)
    expect_equal(unname(predict(fit, likert[high, ] - 1)), expected)
    expect_output(print(fit), "count as numbers, not by position")
  }
  scale <- as.data.frame(pmin(pmax(round(7 + 2 * items()), 0), 10))
  expect_identical(unalce(as_ordered(lapply(scale, as.character)))$model, unalce(scale)$model)
})

test_that("other labels are matched by name, and an unknown one is an error", {
  fit <- expect_no_warning(unalce(as_ordered(in_words(likert), levels = likert_words)))
  new <- in_words(likert[high, ])
  for (form in list(new, as_ordered(new), as.data.frame(lapply(new, factor)))) {
    expect_equal(unname(predict(fit, form)), unname(predict(plain, likert[high, ])))
  }
  expect_equal(update(fit, x = as_ordered(in_words(likert)))$model, fit$model)
  expect_refusal(predict(fit, with_cells(1, 2, "Unsure", new)), "newdata", "q2.*Unsure")
  expect_refusal(predict(plain, as_ordered(new)), "newdata", "read as numbers")
})

test_that("words in alphabetical order get a warning that shows them", {
  expect_caution(
    unalce(as_ordered(in_words(likert))), "alphabetical", "alphabetical.*Agree < Disagree < Neutral"
  )
  for (labels in list(LETTERS[1:5], paste(1:5, likert_words), paste0("level", 1:5))) {
    expect_no_warning(unalce(as_ordered(likert, labels = labels)))
  }
})

test_that("a fit saved with levels by position keeps that reading", {
  saved <- readRDS(test_path("fixtures", "results-v2.rds"))
  expect_equal(predict(saved$ordinal, saved$answers), saved$ordinal_scores)
})

test_that("sources are read as the first one was", {
  likert[301:600, 1:6] <- lapply(likert[301:600, 1:6], pmax, 2)
  words <- function(rows) droplevels(as_ordered(in_words(likert), levels = likert_words)[rows, ])
  readers <- list(
    function(rows) as_ordered(likert[rows, ]), words,
    function(rows) data.frame(id = 1:600, X = 1:600, likert)[rows, -1],
    function(rows) data.frame(id = 1:600, likert)[rows, ]
  )
  for (read in readers) {
    pooled <- pooled_cov(list(1:300, 301:598, 599:600), read)
    expect_equal(pooled$cov, cov(likert))
  }
  expect_equal(pooled_cov(list(599:600, 1:598), read)$n.obs, 600)
  expect_refusal(pooled_cov(list(301:600, 1:300), words), "source", "Strongly disagree")
  fit <- unalce(covmat = pooled_cov(list(1:600), words))
  expect_equal(
    predict(fit, in_words(likert[1:2, ])), predict(fit, likert[1:2, ]), ignore_attr = TRUE
  )
})

test_that("codes for missing values are seen across sources", {
  coded <- with_cells(seq(25, 600, 50), 1, -99, likert)
  for (sources in list(list(1:300, 301:600), split(1:600, gl(20, 30)))) {
    expect_caution(
      pooled_cov(sources, function(rows) coded[rows, ]), "missing_code", "-99, 12 times"
    )
  }
})

test_that("a random reader follows its seed, whatever the plan", {
  read <- local(function(k) x[sample(252, 50), ], list2env(list(x = returns), parent = baseenv()))
  pool <- function(...) pooled_cov(1:6, read, ...)$center
  expect_identical(withr::with_seed(1, pool()), withr::with_seed(1, pool()))
  expect_false(identical(withr::with_seed(1, pool()), withr::with_seed(2, pool())))
  expected <- withr::with_seed(1, pool(seed = 5))
  expect_identical(withr::with_seed(2, pool(seed = 5)), expected)
  skip_on_cran()
  skip_if_not_installed("future.apply")
  old <- future::plan(future::cluster, workers = 2)
  withr::defer(future::plan(old))
  expect_equal(pool(seed = 5), expected)
})

test_that("groups are pooled, and an expression set names its way in", {
  grouped <- data.frame(wave = rep(1:3, 200), likert)
  attr(grouped, "groups") <- data.frame(wave = 1:3, .rows = I(split(1:600, grouped$wave)))
  fit <- unalce(grouped)
  expect_identical(fit$model, plain$model)
  expect_output(print(fit), "groups of `wave` are pooled")
  skip_if_not_installed("Biobase")
  expect_refusal(unalce(Biobase::ExpressionSet(t(items()))), "argument", "t\\(exprs\\(x")
})
