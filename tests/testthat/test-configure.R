# Runs `configure` in a copy of the package's top, with only the basic tools and the stand-in
# `programs` on the PATH. Each of those is a line of shell.
configured <- function(programs = list(), windows = FALSE, tarball = FALSE,
                       result = \(file) "done") {
  source <- testthat::test_path("..", "..")
  testthat::skip_if_not(file.exists(file.path(source, "configure")), "there are no sources")
  testthat::skip_on_os("windows")
  top <- withr::local_tempdir()
  for (folder in c("bin", "src/rust")) dir.create(file.path(top, folder), recursive = TRUE)
  files <- c("configure", "src/Makevars.in", "src/Makevars.win.in", "src/rust/Cargo.toml")
  file.copy(file.path(source, files), file.path(top, files))
  if (tarball) file.create(file.path(top, "src/rust/vendor.tar.xz"))
  file.symlink(Sys.which("sed"), file.path(top, "bin"))
  usual <- list(
    cargo = "echo cargo 1.90.0", uname = "echo Linux", Rscript = "echo x86_64",
    rustc = "case $1 in --version) echo rustc 1.90.0 ;; *) echo src ;; esac"
  )
  programs <- utils::modifyList(usual, programs)
  for (name in names(programs)) {
    writeLines(c("#!/bin/sh", programs[[name]]), file.path(top, "bin", name))
    Sys.chmod(file.path(top, "bin", name))
  }
  makevars <- if (windows) "Makevars.win" else "Makevars"
  withr::local_dir(top)
  withr::local_envvar(
    PATH = file.path(top, "bin"), CARGO_HOME = top, R_HOME = top, UNALCE_MAKEVARS = makevars
  )
  system2("/bin/sh", "configure", stdout = "log", stderr = "log")
  written <- file.path("src", makevars)
  if (file.exists(written)) result(written) else paste(readLines("log"), collapse = " ")
}

test_that("a missing or old Rust is named, with the way to get it", {
  expect_equal(configured(), "done")
  expect_match(configured(list(cargo = NULL)), "cargo was not found.*rustup.rs")
  expect_match(configured(list(rustc = "exit 1")), "rustup default stable")
  expect_match(configured(list(rustc = "echo rustc 1.63.0")), "rustup update")
})

test_that("a tarball needs a tar that can unpack it, and no program xz", {
  expect_match(configured(list(tar = "exit 2"), tarball = TRUE), "xz-utils")
  expect_equal(configured(list(uname = "echo Darwin", tar = "true"), tarball = TRUE), "done")
})

test_that("a Windows folder for the build keeps its parts", {
  withr::local_envvar(CARGO_TARGET_DIR = "C:\\temp\\rust&new")
  written <- configured(windows = TRUE, result = readLines)
  expect_match(written, "C:/temp/rust&new/", fixed = TRUE, all = FALSE)
})

test_that("Windows without the GNU target gets the command that adds it", {
  expect_equal(configured(windows = TRUE), "done")
  lacking <- list(rustc = "case $1 in --version) echo rustc 1.90.0 ;; *) echo nowhere ;; esac")
  expect_match(configured(lacking, windows = TRUE), "rustup target add x86_64-pc-windows-gnu")
  expect_match(
    configured(c(lacking, Rscript = "echo aarch64"), windows = TRUE),
    "rustup target add aarch64-pc-windows-gnullvm"
  )
})

test_that("the library is built where the link expects it, whatever CARGO_BUILD_TARGET says", {
  script <- test_path("..", "..", "tools", "build-rust.sh")
  skip_if_not(file.exists(script), "there are no sources")
  skip_on_os("windows")
  cargo <- withr::local_tempfile(lines = c("#!/bin/sh", "echo \"target: $CARGO_BUILD_TARGET\""))
  Sys.chmod(cargo)
  withr::local_envvar(CARGO = cargo, CARGO_BUILD_TARGET = "x86_64-unknown-linux-gnu", DEBUG = "")
  expect_equal(system2("/bin/sh", c(script, "target"), stdout = TRUE), "target: ")
})
