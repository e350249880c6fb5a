sample_table <- data.frame(Date = format(days[1:60]), round(returns[1:60, 1:8], 5))
clean <- unalce(sample_table)
lines <- capture.output(write.csv(sample_table, row.names = FALSE, quote = FALSE))
from_lines <- function(lines) unalce(read.csv(text = lines))
with_line <- function(cells) c(lines, paste(cells, collapse = ","))

test_that("harmless marks of an export leave the clean fit", {
  exports <- list(
    paste0(lines, ","), with_line(character(9)), gsub(",", ", ", lines),
    capture.output(write.csv(sample_table)), append(lines, "  ", 3)
  )
  for (export in exports) expect_identical(from_lines(export)$model, clean$model)
})

test_that("a misread export is refused with its cause and the first cell at fault", {
  expect_refusal(from_lines(gsub(",", ";", lines)), "not_numeric", "2021-01-01;.*read.csv2")
  expect_refusal(from_lines(gsub(",", "\t", lines)), "not_numeric", "read.delim")
  expect_refusal(
    from_lines(c("Returns,,,,,,,,", lines)), "not_numeric", "row 1 of X is \"APA\".*title"
  )
  expect_refusal(from_lines(append(lines, ",%,%,%,%,%,%,%,%", 1)), "not_numeric", "units row")
  expect_refusal(from_lines(c(lines[1], paste0(lines[-1], ","))), "empty", "end in a separator")

  commas <- read.csv(text = chartr(",.", ";,", lines), sep = ";")
  expect_refusal(unalce(commas), "not_numeric", "row 1 of APA.*decimal comma")
  for (cell in c("n/a", "#DIV/0!", "about 0.1")) {
    expect_refusal(
      unalce(with_cells(7, 3, cell, sample_table)), "not_numeric", "row 7 .*stray text"
    )
  }
  expect_refusal(
    unalce(with_cells(7, 2, "(0.01)", sample_table[-1])), "not_numeric", "sign or symbol"
  )
  expect_refusal(unalce(with_cells(7, 1, "2021-02-30", sample_table)), "not_numeric", "2021-02-30")
})

test_that("a row of totals is refused, with or without a label", {
  totals <- colSums(sample_table[-1])
  expect_refusal(from_lines(with_line(c("Total", totals))), "not_numeric", "row 61 .*Total.*totals")
  expect_refusal(from_lines(with_line(c("", totals))), "totals", "Row 61")
  expect_refusal(unalce(rbind(as.matrix(sample_table[-1]), totals)), "totals", "Row 61")
  expect_refusal(tried(rbind(returns, Average = colMeans(returns))), "totals", "Average")
})
