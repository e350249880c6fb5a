# Lints every R file that git tracks or would track.

# The helpers that tests and benchmarks share, so that calls to them are known.
helpers <- list.files("tests/testthat", "^helper", full.names = TRUE)
for (file in c("bench/common.R", helpers)) source(file)

files <- system2(
  "git", c("ls-files --cached --others --exclude-standard", shQuote("*.R")), stdout = TRUE
)
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
for (lint in lints) print(lint)
cat(length(lints), "lints in", length(files), "files\n")
quit(status = length(lints) > 0)
