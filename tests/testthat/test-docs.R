# The kinds of condition that `code` can signal.
kinds_in <- function(code) {
  if (!is.call(code)) {
    return(NULL)
  }
  parts <- as.list(code)
  at <- switch(deparse(parts[[1]])[1], abort = , warn = , signal = 2, flag_columns = 3)
  c(if (!is.null(at) && is.character(parts[[at]])) parts[[at]], unlist(lapply(parts, kinds_in)))
}

test_that("the troubleshooting page lists every kind of condition, and no other", {
  page <- test_path("..", "..", "vignettes", "troubleshooting.Rmd")
  skip_if_not(file.exists(page), "the sources are not installed")
  lines <- readLines(page)
  rows <- grep("^\\| `", lines[-seq_len(grep("^## Errors", lines))], value = TRUE)
  listed <- gsub("`", "", unlist(strsplit(sub("^\\| ([^|]*) \\|.*", "\\1", rows), ", ")))
  functions <- Filter(is.function, as.list(asNamespace("unalce")))
  kinds <- unlist(lapply(lapply(functions, body), kinds_in), use.names = FALSE)
  doubts <- c(
    unalce:::doubts_about_pairs(c(99, 99), 10),
    unalce:::doubts_about_indices(list(maximum = "boundary"), list(df = -1))
  )
  expect_setequal(listed, c(kinds, names(doubts)))
})
