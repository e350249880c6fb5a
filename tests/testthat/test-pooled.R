offset <- 1e6 + 100 * returns
chunks <- list(a = 1, b = 2:40, c = integer(), d = 41:249, e = 250:252)

test_that("pooled moments are those of all rows, whatever the means and the columns' order", {
  read <- function(rows) offset[rows, if (length(rows) > 2) 50:1 else 1:50, drop = FALSE]
  pooled <- pooled_cov(chunks, read)
  expect_close(pooled$cov, cov(offset), 1e-9)
  expect_identical(pooled$cov, t(pooled$cov))
  expect_equal(pooled[c("center", "n.obs")], list(center = colMeans(offset), n.obs = 252))
  expect_same_fit(unalce(covmat = pooled), unalce(covmat = cov.wt(offset)), 1e-6)
})

test_that("sources are read on a cluster", {
  skip_on_cran()
  skip_if_not_installed("future.apply")
  files <- vapply(chunks[-3], function(rows) {
    file <- tempfile()
    saveRDS(as.data.frame(offset)[rows, ], file)
    file
  }, "")
  withr::defer(unlink(files))
  old <- future::plan(future::cluster, workers = 2)
  withr::defer(future::plan(old))
  expect_close(pooled_cov(files, readRDS)$cov, cov(offset), 1e-9)
})

test_that("a source that fails, differs or has gaps is named", {
  read <- function(change) function(k) if (k == "bad") change(returns) else returns
  pool <- function(change, ...) pooled_cov(c("good", "bad"), read(change), ...)
  expect_refusal(pool(function(x) stop("no disk")), "source", "Source 2 \\(bad\\).*no disk")
  expect_refusal(pool(function(x) x[, -1]), "source", paste("bad.*lacks", colnames(returns)[1]))
  expect_refusal(pool(unname), "source", "bad")
  expect_refusal(pool(function(x) NULL), "source", "bad")
  expect_refusal(pool(function(x) replace(x, 1, NA)), "source", "bad.*missing.*omit")
  expect_equal(pool(function(x) replace(x, 1, NA), na = "omit")$n.obs, 503)
  expect_refusal(pooled_cov(list(), identity), "argument", "`sources`")
  expect_refusal(pooled_cov(1, function(k) returns[1, , drop = FALSE]), "size")
})
