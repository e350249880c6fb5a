# The laws of risk_model() on books drawn at random: part of `make accuracy`. These seeds chose no
# constant.

source("bench/common.R")
source("tests/testthat/helper-books.R")

cat("\nPer cent of 300 books in which each law holds\n")
print(round(100 * rowMeans(counting(sapply(40001:40300, book_laws))), 1))
cat("Warnings:", take_warnings(), "\n")
