# Shared by the benchmarks, which run from the package's root and print a page of Markdown.

library(unalce)
source("tests/testthat/helper-scenarios.R")
source("tests/testthat/helper-real.R")
source("tests/testthat/helper-sweep.R")
source("tests/testthat/helper-designs.R")
source("bench/data.R")
source("bench/rivals.R")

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

say <- function(...) {
  writeLines(c(strwrap(paste(...), 100), ""))
}

page <- function(title, target = "accuracy") {
  say("#", title)
  say(
    sprintf("`make %s` wrote this page, with unalce %s.", target, utils::packageVersion("unalce")),
    "Standard errors are in brackets, and warnings are counted by their kind."
  )
}

section <- function(title, ...) {
  say("##", title)
  say(...)
}

print_table <- function(table) {
  options(knitr.kable.NA = "")
  if (!is.null(table)) writeLines(c(knitr::kable(table, "pipe", row.names = FALSE), ""))
}

# The per cent of each column of `met` that holds, under its label, in each group `by` some `kind`.
per_cent_by <- function(met, by, kind, labels) {
  parts <- split(met, by)
  shares <- round(100 * t(sapply(parts, colMeans, na.rm = TRUE)), 1)
  stats::setNames(data.frame(names(parts), sapply(parts, nrow), shares), c(kind, "Count", labels))
}

print_values <- function(values, what, value) {
  print_table(stats::setNames(data.frame(names(values), c(values)), c(what, value)))
}

say_warnings <- function() say("Warnings:", paste0(take_warnings(), "."))

# "mean (standard error)"
with_error <- function(mean, error, digits) {
  sprintf("%.*f (%.*f)", digits, mean, digits, error)
}

standard_error <- function(values) stats::sd(values) / sqrt(length(values))

# Counts the warnings of `code` by their class, in place of showing each.
warnings_seen <- new.env()
counting <- function(code) {
  withCallingHandlers(code, warning = function(condition) {
    kind <- sub("unalce_warning_", "", class(condition)[1])
    assign(kind, get0(kind, warnings_seen, inherits = FALSE, ifnotfound = 0) + 1, warnings_seen)
    invokeRestart("muffleWarning")
  })
}

# The counts since the last call, as text.
take_warnings <- function() {
  counts <- unlist(mget(ls(warnings_seen), warnings_seen))
  rm(list = names(counts), envir = warnings_seen)
  if (length(counts) == 0) "none" else paste(counts, names(counts), collapse = ", ")
}
