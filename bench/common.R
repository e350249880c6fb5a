# Shared by the benchmarks, which run from the package's root.

library(unalce)
source("tests/testthat/helper-scenarios.R")

installed <- function(package) requireNamespace(package, quietly = TRUE)

# The median elapsed seconds of `times` calls.
seconds <- function(work, times = 1) {
  once <- function(k) {
    start <- Sys.time()
    work()
    as.numeric(Sys.time() - start, units = "secs")
  }
  invisible(gc())
  stats::median(vapply(seq_len(times), once, 0))
}

print_table <- function(table) {
  print(knitr::kable(table, row.names = FALSE))
}
