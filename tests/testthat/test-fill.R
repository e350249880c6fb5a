fit <- unalce(dated[1:200, ])
ragged <- with_cells(3, 2:5, NA, dated[201:203, ])

test_that("fills are conditional means, and observed values stay", {
  x <- with_gaps(returns[1:20, ])
  filled <- fill_missing(fit, rbind(x, NA))
  expect_equal(filled[1:20, ][!is.na(x)], x[!is.na(x)])
  expect_equal(filled[21, ], fit$center)
  m <- is.na(x[1, ])
  shift <- cov_total(fit)[m, !m] %*% solve(cov_total(fit)[!m, !m], x[1, !m] - fit$center[!m])
  expect_equal(filled[1, m], fit$center[m] + drop(shift))
  expect_equal(fill_missing(fit, x[1, ]), filled[1, ])
})

test_that("without new rows, the fit's own are filled", {
  x <- with_gaps(returns)
  own <- unalce(x, na = "impute")
  expect_equal(fill_missing(own), fill_missing(own, x))
  expect_refusal(fill_missing(unalce(covmat = cov.wt(returns))), "needs_data")
})

test_that("a table comes back in its class, with its columns in their order", {
  filled <- fill_missing(fit, ragged)
  expect_identical(filled$date, ragged$date)
  expect_equal(as.matrix(filled[-1]), fill_missing(fit, as.matrix(ragged[-1])))
  expect_equal(fill_missing(fit, ragged[c(1, 51:2)]), filled[c(1, 51:2)])
  skip_if_not_installed("xts")
  series <- xts::xts(ragged[-1], ragged$date)
  expect_equal(fill_missing(fit, series), xts::xts(filled[-1], ragged$date))
})

test_that("a long table is filled in its own rows", {
  long <- function(wide) {
    data.frame(date = wide$date, name = rep(names(wide)[-1], each = 3), value = unlist(wide[-1]))
  }
  expect_equal(fill_missing(fit, long(ragged)), long(fill_missing(fit, ragged)))
})
