# Recomputes the vignettes named as arguments, or all, from their .Rmd.orig sources. They need data
# or time that a build lacks, so the package holds their results.

setwd("vignettes")

# The installed copies of these keep their code in chunks that are not run, for knitr::purl().
runnable <- c("simulation-study.Rmd", "uk-stocks.Rmd")
not_run <- c(
  "", "```{r, include = FALSE, purl = FALSE}", "knitr::opts_chunk$set(eval = FALSE)", "```"
)

precompute <- function(target) {
  knitr::knit(paste0(target, ".orig"), target, envir = new.env())
  if (target %in% runnable) {
    lines <- sub("^``` ?r$", "```{r}", readLines(target))
    writeLines(append(lines, not_run, which(lines == "---")[2]), target)
  }
}

names <- commandArgs(TRUE)
if (length(names) == 0) names <- sub(".Rmd.orig", "", dir(pattern = "orig$"), fixed = TRUE)
for (name in names) precompute(paste0(name, ".Rmd"))
