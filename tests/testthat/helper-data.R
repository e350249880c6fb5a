returns <- us_stocks$returns

scenario_data <- function(name, seed = 1, df = Inf) {
  scenario <- scenarios[[name]]
  withr::with_seed(seed, {
    model <- block_model(scenario$p, scenario$eigenvalues)
    structure(draw(model, scenario$n, df), model = model)
  })
}

wide_data <- function(p, n, seed = 1) {
  withr::with_seed(seed, timing_data(p, n))
}

with_gaps <- function(x, share = 0.1, seed = 1) {
  replace(x, withr::with_seed(seed, stats::runif(length(x)) < share), NA)
}

# Real data and other implementations' results are kept beside the checkout, not in it.
shared_file <- function(...) {
  path <- file.path(Sys.getenv("UNALCE_SHARED", "../../../shared"), ...)
  testthat::skip_if_not(file.exists(path), "the shared data is absent")
  path
}

uk50 <- function() {
  prices <- utils::read.csv(shared_file("data", "ftse100_dataset.csv.gz"), check.names = FALSE)
  tickers <- utils::read.csv(shared_file("data", "uk50_sectors.csv"))$ticker
  diff(log(as.matrix(prices[tickers])))[startsWith(prices$Date[-1], "2010"), ]
}

quietly <- function(code) {
  suppressWarnings(code, classes = "unalce_warning")
}

dense_residual <- function(fit) {
  as.matrix(cov_residual(fit))
}

eigenvalues <- function(matrix) {
  eigen(matrix, symmetric = TRUE, only.values = TRUE)$values
}

expect_close <- function(object, expected, tolerance = 1e-7,
                         scale = norm(as.matrix(expected), "F")) {
  testthat::expect_equal(dim(object), dim(expected))
  testthat::expect_lte(norm(as.matrix(object - expected), "F"), tolerance * scale)
}

expect_same_fit <- function(object, expected, tolerance = 1e-7) {
  testthat::expect_identical(object$rank, expected$rank)
  expect_close(stats::coef(object), stats::coef(expected), tolerance)
  expect_close(dense_residual(object), dense_residual(expected), tolerance)
}

expect_refusal <- function(code, kind, pattern = NULL) {
  testthat::expect_error(code, pattern, class = paste0("unalce_error_", kind))
}

expect_caution <- function(code, kind, pattern = NULL) {
  quietly(testthat::expect_warning(code, pattern, class = paste0("unalce_warning_", kind)))
}

# Runs `fun` in a new R process, with the package attached.
in_new_process <- function(fun, ..., run = callr::r) {
  testthat::skip_if_not_installed("callr")
  environment(fun) <- globalenv()
  run(function(fun, ...) {
    library(unalce)
    fun(...)
  }, list(fun, ...))
}
