plain <- unalce(returns)
with_first <- function(...) data.frame(..., returns, check.names = FALSE)

test_that("dates in the usual spellings become the index", {
  patterns <- c(
    "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d",
    "%d/%m/%y", "%a, %d %b %Y", "%d%b%Y", "%Y-%m-%d 00:00:00-05:00"
  )
  columns <- c(
    lapply(patterns, spelt, dates = days),
    list(as.integer(format(days, "%Y%m%d")), as.numeric(days) + 25569)
  )
  for (column in columns) {
    fit <- unalce(with_first(Date = column))
    expect_identical(fit$model, plain$model)
    expect_equal(fit$data$index, days, label = column[1])
  }
  expect_output(print(fit), "`Date` \\(dates, as days of a spreadsheet\\) is the index")
  expect_equal(unalce(cbind(date = column, returns))$data$index, days)
})

test_that("months, quarters and times become the index", {
  index_of <- function(column) as_observations(with_first(date = column))$index
  months <- seq(as.Date("1990-01-01"), by = "month", length.out = 252)
  for (pattern in c("%Y-%m", "%b %Y", "%m/%Y", "%YM%m", "%b-%y")) {
    expect_equal(index_of(spelt(months, pattern)), months, label = pattern)
  }
  expect_equal(index_of(as.integer(format(months, "%Y%m"))), months)
  expect_equal(index_of(paste0(1950 + 0:251 %/% 4, "Q", 1:4))[2], as.Date("1950-04-01"))

  hours <- as.POSIXct("2021-01-01", "UTC") + 3600 * 0:251
  expect_equal(index_of(spelt(hours, "%d %b %Y %I:%M %p")), hours)
  expect_equal(index_of(format(hours + 5400, "%Y-%m-%dT%H:%M:%S+01:30")), hours)
  expect_equal(index_of(as.numeric(hours)), hours)
  expect_equal(index_of(as.numeric(hours) / 86400 + 25569), hours)
})

test_that("the order of the rows tells day from month, or they stay as labels", {
  index_of <- function(text) as_observations(data.frame(text, returns[seq_along(text), ]))$index
  early <- days[as.POSIXlt(days)$mday <= 12]
  expect_equal(index_of(format(early, "%d/%m/%Y")), early)
  expect_equal(index_of(format(rev(early), "%m/%d/%Y")), rev(early))
  expect_identical(index_of(format(days[1:12], "%d/%m/%Y")), format(days[1:12], "%d/%m/%Y"))
})

test_that("row numbers and labels become the index", {
  tables <- list(
    with_first(X = 1:252), with_first(X = 2 * 1:252), with_first("Unnamed: 0" = 0:251),
    with_first(id = paste0("s", 1:252)), with_first(name = factor(paste0("s", 252:1))),
    with_first(subject_id = 5000 - 1:252), with_first(X = 1:252, date = days)
  )
  for (table in tables) {
    expect_identical(unalce(table)$model, plain$model)
    expect_equal(unname(predict(plain, table)), unname(predict(plain)))
  }
  expect_identical(rownames(predict(unalce(tables[[4]])))[2], "s2")
  expect_output(
    print(unalce(table)), "`date` \\(dates\\) is the index; `X` \\(row numbers\\) is left"
  )
})

test_that("a variable that rises is not an index", {
  rising <- list(
    gdp = 40000 + cumsum(rep(1:3, 84)), income = 30000 + 1:252, age = 18 + 1:252 / 4,
    time = sort(returns[, 1]), population = 20100000 + 37 * 1:252, X = sort(returns[, 2])
  )
  for (name in names(rising)) {
    expect_equal(ncol(as_observations(with_first(rising[name]))$values), 51, label = name)
  }
  expect_caution(fit <- unalce(with_first(dose = 1:252)), "counter", "dose")
  expect_equal(fit$p, 51)
})

test_that("a long table is widened, or refused with the way out", {
  long <- data.frame(date = days, ticker = rep(colnames(returns), each = 252), value = c(returns))
  fit <- unalce(long)
  expect_identical(loadings(fit), loadings(plain))
  expect_output(print(fit), "widened")
  expect_equal(predict(fit, long[rev(seq_len(nrow(long))), 3:1]), predict(fit))
  expect_equal(tried(long)$returns, tried(dated)$returns)
  expect_equal(sum(is.na(unalce(long[-5, ], na = "pairwise")$data$values)), 1)
  expect_refusal(unalce(cbind(long, volume = 1)), "long_table", "three columns")
  expect_refusal(unalce(rbind(long, long[3, ])), "long_table", "2021-01-03.*repeats")
})

test_that("ordered factors are fitted by their codes, in new data too", {
  answers <- data.frame(lapply(data.frame(returns[, 1:12]), cut, 5, ordered_result = TRUE))
  fit <- unalce(answers)
  expect_identical(fit$model, unalce(data.matrix(answers))$model)
  expect_equal(unname(predict(fit, droplevels(answers[1:3, ]))), head(unname(predict(fit)), 3))
  answers[[1]] <- "never"
  expect_refusal(predict(fit, answers), "newdata", "never")
})

test_that("a class's own is.na() and as.double() are honoured", {
  skip_if_not_installed("haven")
  skip_if_not_installed("bit64")
  numbers <- round(100 * returns[, 1:12])
  answers <- data.frame(with_cells(1:9, 1:4, 99, numbers))
  answers[] <- lapply(answers, haven::labelled_spss, na_values = 99)
  expected <- unalce(with_cells(1:9, 1:4, NA, numbers), na = "pairwise")
  expect_identical(unalce(answers, na = "pairwise")$model, expected$model)

  wide <- structure(bit64::as.integer64(numbers), dim = dim(numbers))
  expect_identical(unalce(wide)$model, unalce(numbers)$model)
  answers[] <- lapply(data.frame(numbers), bit64::as.integer64)
  expect_identical(unalce(answers)$model, unalce(numbers)$model)
})

test_that("counts of time are an index, with a calendar only where their origin can be told", {
  index_of <- function(...) as_observations(with_first(...))$index
  hours <- as.POSIXct("2021-01-01", "UTC") + 3600 * 0:251
  for (ticks in c(1e3, 1e6, 1e9)) {
    expect_equal(index_of(timestamp = ticks * as.numeric(hours)), hours)
  }
  for (first in c(-400, 5000, 13514)) {
    numbers <- first + 0:251
    expect_identical(index_of(tradeDate = numbers), numbers)
    backwards <- data.matrix(with_first(date = numbers))[252:1, ]
    expect_equal(unname(tried(backwards)$returns), unname(tried(returns)$returns))
  }
  expect_output(print(unalce(backwards)), "unknown origin.*put in time order")
  expect_equal(tried(with_first(date = 5000 + 7 * 0:251))$periods, 52)
})

test_that("a time of day is part of the index", {
  skip_if_not_installed("data.table")
  hours <- as.POSIXct("2020-01-06", "UTC") + 3600 * 0:251
  tables <- list(
    data.table::data.table(data.table::IDateTime(hours), returns),
    with_first(day = format(hours, "%F"), at = format(hours, "%H:%M"))
  )
  for (table in tables) {
    expect_equal(
      as_observations(table)[c("index", "names")], list(index = hours, names = colnames(returns))
    )
  }
})

test_that("two-digit years and zone names keep the rows in order", {
  index_of <- function(text) as_observations(with_first(date = text))$index
  for (first in c("1959-01-01", "1941-01-01", "1990-01-01")) {
    months <- seq(as.Date(first), by = "month", length.out = 252)
    for (order in list(1:252, 252:1, withr::with_seed(1, sample(252)))) {
      expect_equal(index_of(spelt(months, "%b-%y")[order]), months[order])
    }
  }
  for (zone in c("America/New_York", "Europe/Berlin", "Europe/London")) {
    times <- as.POSIXct("2020-10-23", zone) + 3600 * 0:251
    expect_equal(diff(as.numeric(index_of(format(times, usetz = TRUE)))), rep(3600, 251))
  }
})

test_that("new rows are dated as the fit's were", {
  fit <- unalce(with_first(date = format(days, "%d/%m/%y")))
  new <- with_first(date = format(days, "%d/%m/%y"))[2:3, ]
  expect_identical(rownames(predict(fit, new)), format(days[2:3]))
})
