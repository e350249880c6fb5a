pick_one <- function(...) list(...)[[sample(...length(), 1)]]

# The answers of these rows, in a random coding, column order and container.
random_form <- function(rows, dates, coding) {
  table <- likert[rows, ]
  table <- switch(coding,
    numbers = pick_one(table, as_ordered(table), as_ordered(table, levels = sample(5))),
    words = as_ordered(in_words(table), levels = likert_words)
  )
  dates <- dates[rows]
  index <- pick_one(
    dates, format(dates), spelt(dates, "%d %b %Y"), format(dates, "%m/%d/%Y"),
    as.integer(format(dates, "%Y%m%d")), as.numeric(dates), 864e5 * as.numeric(dates)
  )
  frame <- data.frame(date = index, table)[sample(19)]
  if (!all(vapply(frame, is.numeric, TRUE))) {
    return(pick_one(frame, tibble::as_tibble(frame), data.table::as.data.table(frame)))
  }
  pick_one(frame, as.matrix(frame), xts::xts(frame[names(table)], dates))
}

test_that("containers, orders, codings, date forms and splits all give one fit", {
  for (package in c("tibble", "data.table", "xts")) skip_if_not_installed(package)
  dates <- as.Date("1996-03-01") + 0:599
  expected <- unalce(likert[1:500, ])
  scores <- unname(predict(expected, likert[501:600, ]))
  for (seed in 1:25) {
    withr::local_seed(seed)
    coding <- pick_one("numbers", "words")
    fit <- unalce(random_form(pick_one(1:500, 500:1), dates, coding))
    cuts <- split(1:500, findInterval(1:500, sort(sample(100:499, 2))))
    pooled <- pooled_cov(cuts, function(rows) random_form(rows, dates, coding))
    new <- random_form(501:600, dates, coding)
    expect_equal(
      cov_total(fit)[names(likert), names(likert)], cov_total(expected), tolerance = 1e-6
    )
    expect_equal(pooled$cov[names(likert), names(likert)], cov(likert[1:500, ]))
    expect_equal(unname(predict(fit, new)), scores, tolerance = 1e-6)
  }
})

test_that("no ordinary numeric column is taken for an index", {
  names <- c(
    "update_rate", "mandate", "candidate_b", "validated", "years", "schooling", "price", "count",
    "n", "day_count", "response_time", "time", "sales_to_date", "period_pain", "idle", "obs_rate",
    "holiday", "monthly", "timeout", "paid", "score", "x", "updateRate", "date_count", "week"
  )
  for (seed in 1:10) {
    withr::local_seed(seed)
    n <- pick_one(12, 60, 500)
    ranges <- list(
      rpois(n, 3), rpois(n, 40), sample(6:22, n, TRUE), round(30000 + 1000 * rnorm(n)),
      round(exp(rnorm(n, 12))), round(runif(n, 1, 500), 2), round(rnorm(n, 600, 90)),
      cumsum(rpois(n, 300)) + 0.5, round(runif(n, 1e8, 4e9)), sample(1950:2020, n, TRUE)
    )
    for (values in ranges) {
      table <- as.data.frame(sapply(names, function(name) values))
      expect_identical(as_observations(table)$names, names)
      expect_identical(as_observations(as.matrix(table))$names, names)
    }
  }
})
