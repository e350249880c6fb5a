# Builds the pkgdown site in docs/site: `make site`.

# pkgdown would otherwise ask CRAN about the package, and stop without a network.
options(pkgdown.internet = FALSE)
site <- pkgdown::as_pkgdown(".")
pkgdown::build_site(site, install = FALSE, new_process = FALSE, preview = FALSE)

# pkgdown takes Markdown pages from the top folder only.
text <- readLines("docs/architecture.md")[-1]
body <- system2("pandoc", "--from=gfm", input = text, stdout = TRUE)
page <- list(pagetitle = "Architecture", body = paste(body, collapse = "\n"))
invisible(pkgdown::render_page(site, "title-body", page, "architecture.html"))

# In the repository, links go to the sources of these pages.
targets <- c(
  "(\\.\\./)?vignettes/([a-z-]+)\\.Rmd" = "articles/\\2.html",
  "docs/architecture\\.(md|html)" = "architecture.html",
  "NEWS\\.(md|html)" = "news/index.html", "inst/COPYRIGHTS" = "COPYRIGHTS.txt"
)
writeLines(readLines("inst/COPYRIGHTS"), file.path(site$dst_path, "COPYRIGHTS.txt"))
for (file in list.files(site$dst_path, "\\.html$", full.names = TRUE)) {
  html <- readLines(file)
  for (from in names(targets)) {
    html <- gsub(paste0("href=\"", from), paste0("href=\"", targets[[from]]), html)
  }
  writeLines(html, file)
}
