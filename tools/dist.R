# Builds out/unalce_<version>.tar.gz with the crates vendored, pruned and credited.
# It works on a copy, so the vendored sources never enter the checkout.

run <- function(command, ...) {
  output <- system2(command, c(...), stdout = TRUE)
  if (!is.null(attr(output, "status"))) stop(command, " failed:\n", paste(output, collapse = "\n"))
  output
}

# The platforms that R runs on. A crate that none of them builds is reduced to its manifest.
targets <- c(
  "x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu", "x86_64-unknown-linux-musl",
  "x86_64-apple-darwin", "aarch64-apple-darwin", "x86_64-pc-windows-gnu",
  "aarch64-pc-windows-gnullvm", "x86_64-unknown-freebsd"
)

built_crates <- function() {
  tree <- run(
    "cargo", "tree --locked --edges normal,build --prefix none", paste("--target", targets)
  )
  unique(sub("^(\\S+) v(\\S+).*", "\\1-\\2", tree))
}

prune <- function(crate, built) {
  entries <- list.files(crate, all.files = TRUE, no.. = TRUE)
  unneeded <- if (built) {
    grep(
      "^(tests?|benches|examples|test_data|ci|Cargo\\.lock|Cargo\\.toml\\.orig|\\..*)$", entries,
      value = TRUE
    )
  } else {
    setdiff(entries, "Cargo.toml")
  }
  checksum_file <- file.path(crate, ".cargo-checksum.json")
  checksum <- jsonlite::read_json(checksum_file)$package
  unlink(file.path(crate, unneeded), recursive = TRUE)
  if (!built) {
    dir.create(file.path(crate, "src"))
    file.create(file.path(crate, "src", "lib.rs"))
  }
  writeLines(sprintf('{"files":{},"package":"%s"}', checksum), checksum_file)
}

authors_of <- function(crate) {
  authors <- sub(" *<.*", "", unlist(crate$authors))
  if (length(authors) == 0) paste("The", crate$name, "authors") else toString(authors)
}

# The licence files of a vendored crate. One that was published without a text of its own gets
# the standard text of the licence that it declares.
licence_files <- function(crate) {
  folder <- file.path("vendor", paste0(crate$name, "-", crate$version))
  listed <- function(pattern) list.files(folder, pattern, ignore.case = TRUE)
  supplied <- length(listed("^licen[cs]e")) == 0
  if (supplied) {
    stopifnot("a crate has no licence text, and is not MIT" = crate$license == "MIT")
    terms <- readLines("../../LICENSE.md")
    terms <- terms[grep("^Permission is hereby", terms):grep("DEALINGS IN THE SOFTWARE", terms)]
    notice <- c("MIT License", "", paste("Copyright (c)", authors_of(crate)), "")
    writeLines(c(notice, terms), file.path(folder, "LICENSE"), useBytes = TRUE)
  }
  list(
    own = paste0(toString(listed("^(un)?licen[cs]e|^copying$")), if (supplied) " (supplied here)"),
    notices = listed("^copying\\.|^copyright|^notice")
  )
}

credit <- function(crate) {
  files <- licence_files(crate)
  c(
    "", paste(crate$name, crate$version), paste("  Authors:", authors_of(crate)),
    paste("  Licence:", crate$license), paste("  Text:   ", files$own),
    if (length(files$notices) > 0) paste("  Parts under other terms:", toString(files$notices)),
    if (!is.null(crate$repository)) paste("  Source: ", crate$repository)
  )
}

vendor <- function() {
  old <- setwd("src/rust")
  on.exit(setwd(old))
  built <- built_crates()
  metadata <- jsonlite::parse_json(run("cargo", "metadata --locked --format-version 1"))
  config <- run("cargo", "vendor --locked --versioned-dirs")
  writeLines(config, "vendor-config.toml")
  for (crate in list.files("vendor")) prune(file.path("vendor", crate), crate %in% built)
  is_shipped <- function(crate) {
    !is.null(crate$source) && paste0(crate$name, "-", crate$version) %in% built
  }
  credits <- unlist(lapply(Filter(is_shipped, metadata$packages), credit))
  run("env", "XZ_OPT=-9e tar -cJf vendor.tar.xz vendor")
  unlink("vendor", recursive = TRUE)
  c(
    "The package includes these Rust crates, in src/rust/vendor.tar.xz with the files named below.",
    "A text marked as supplied here is the standard MIT text, for a crate that declares that",
    "licence and was published without one.",
    credits
  )
}

dir.create("out", showWarnings = FALSE)
out <- normalizePath("out")
stage <- file.path(tempfile(), "unalce")
files <- run("git", "ls-files --cached --others --exclude-standard")
for (folder in unique(dirname(file.path(stage, files)))) dir.create(folder, FALSE, recursive = TRUE)
stopifnot(file.copy(files, file.path(stage, files)))

setwd(stage)
writeLines(vendor(), "inst/AUTHORS", useBytes = TRUE)
setwd(out)
writeLines(run("env", "-u CARGO_TARGET_DIR R CMD build", shQuote(stage)))

tarball <- sprintf("unalce_%s.tar.gz", read.dcf(file.path(stage, "DESCRIPTION"), "Version"))
cat(sprintf("out/%s: %.1f MB\n", tarball, file.size(tarball) / 1e6))
stopifnot(file.size(tarball) < 1e7)
