test_that("rows are put in time order wherever that matters", {
  shuffled <- withr::with_seed(1, sample(252))
  as_matrix <- `rownames<-`(returns, format(days))
  for (x in list(dated[252:1, ], dated[shuffled, ], as_matrix[252:1, ])) {
    expect_equal(tried(x)$returns, tried(dated)$returns)
    expect_identical(poet(x)$cv, poet(dated)$cv)
    expect_identical(rownames(predict(unalce(x)))[1], row_labels(as_observations(x)$index[1]))
  }
  expect_output(print(tried(x)), "put in time order")
  persistent <- data.frame(date = days[1:150], withr::with_seed(1, dependent_scenarios$ar()))
  expect_gt(unalce(persistent[shuffled[shuffled <= 150], ])$count$persistence, 0.4)
})

test_that("repeated and missing dates are named", {
  x <- dated[c(1:180, 100:252), ]
  expect_refusal(tried(x), "repeated_dates", "2021-04-10")
  expect_caution(unalce(x), "repeated_dates", "2021-04-10")
  expect_caution(unalce(with_cells(7, 1, NA, dated)), "undated", "row 7")
})

test_that("blank rows are skipped", {
  x <- with_cells(c(100, 200), TRUE, NA)
  expect_equal(tried(x)$returns, tried(returns[-c(100, 200), ])$returns)
  expect_identical(unalce(x)$model, unalce(returns[-c(100, 200), ])$model)
  expect_output(print(unalce(rbind(dated, NA, NA))), "2 blank rows")
})

test_that("the periods of a year come from the index, and are printed", {
  spaced <- function(by, from = days[1]) {
    data.frame(date = seq(from, by = by, length.out = 252), returns)
  }
  monthly <- spaced("month")
  monthly$date <- format(monthly$date, "%d/%m/%Y")
  series <- list(
    ts(returns, start = 2000, frequency = 12), monthly, spaced("week"), spaced("quarter"),
    spaced("hour", as.POSIXct("2021-01-01", "UTC")), dated, ts(returns), returns
  )
  results <- lapply(series, tried)
  expect_equal(sapply(results, `[[`, "periods"), c(12, 12, 52, 4, 8760, 252, 252, 252))
  expect_equal(results[[1]]$summary$volatility, sd(results[[1]]$returns) * sqrt(12))
  expect_output(print(results[[1]]), "12 periods a year, from the index")
  expect_output(print(results[[8]]), "252 periods a year, assumed")
  expect_equal(tried(monthly, periods = 4)$periods, 4)
})

test_that("returns in per cent are not printed as a hundred times more", {
  printed <- paste(capture.output(tried(100 * returns)), collapse = " ")
  expect_match(printed, "units of `x`.*per cent")
  expect_no_match(printed, "%")
})

test_that("a backtest reports the columns that it drops, and can keep them", {
  x <- replace(returns, seq(7, length(returns), 353), NA)
  pairwise <- function(x) unalce(x, na = "pairwise")
  expect_caution(dropped <- tried(x, pairwise), "left_out", "na = \"keep\"")
  expect_equal(sum(dropped$left_out), sum(50 - dropped$windows$columns))
  expect_output(print(dropped), "columns left out")
  kept <- tried(x, pairwise, na = "keep")
  expect_equal(kept$windows$columns, rep(50, 6))
  expect_equal(kept$summary$volatility, tried(returns, unalce)$summary$volatility, tolerance = 0.05)
})

test_that("a cycle that is no year is not taken for one, and all hours count", {
  skip_if_not_installed("zoo")
  for (x in list(zoo::as.zooreg(zoo::zoo(returns, days)), ts(returns, frequency = 7))) {
    expect_output(print(tried(x)), "252 periods a year, assumed")
  }
  hourly <- function(hours) tried(data.frame(time = hours[1:252], returns))$periods
  for (day in 0:6) {
    hours <- as.POSIXct("2021-01-04", "UTC") + 86400 * day + 3600 * 0:2000
    expect_equal(hourly(hours), 8760)
  }
  expect_equal(hourly(hours[with(as.POSIXlt(hours), wday %in% 1:5 & hour %in% 9:15)]), 7 * 252)
})
