# The criteria of risk_model() on sets of assets drawn at random.

source("bench/common.R")
source("tests/testthat/helper-books.R")
page("Risk forecasts for sets of assets drawn at random")

section(
  "How often each criterion is met",
  "These are 300 sets of `tests/testthat/helper-books.R`, whose seeds chose no constant. They have",
  "stocks on no market, a weak one, one or two, with bonds, near twins, late starts, halts and a",
  "wrong price. The assets that are not held are a single series, a fund on a basket, a curve of",
  "bonds, up to fifty cash columns, a broken peg or a default."
)
met <- round(100 * rowMeans(counting(sapply(140001:140300, book_laws))), 1)
names(met) <- c(
  "Assets that are not held move no forecast by 8%",
  "Every single asset is within 1.5 times its true volatility", "So is the hedge between the twins",
  "A tenth more volatility in the assets that are not held moves no forecast by 5%"
)
print_values(met, "Criterion", "Per cent")
say_warnings()
