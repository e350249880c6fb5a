test_that("the matrix-free path gives the dense path's answer", {
  estimators <- list(
    unalce, poet,
    function(...) unalce(..., scale = TRUE, refit = TRUE),
    function(...) unalce(..., rank = 2),
    function(...) poet(..., rank = 3, constant = 0.5, threshold = "scad")
  )
  for (x in list(returns, wide_data(450, 60), scenario_data("wide", df = 5))) {
    for (estimator in estimators) {
      dense <- quietly(estimator(x, control = list(storage = "dense")))
      implicit <- quietly(estimator(x, control = list(storage = "implicit")))
      expect_same_fit(implicit, dense)
      expect_equal(implicit$distance / dense$distance, 1, tolerance = 1e-7)
    }
  }
})

wide <- wide_data(5000, 60)
wide_fit <- quietly(unalce(wide, control = list(max_memory = 1e8)))

test_that("wide data is fitted, solved and scored in less memory than its covariance", {
  expect_equal(wide_fit$rank, 5)
  expect_lt(wide_fit$gap, 1e-6)
  b <- coef(wide_fit)
  solution <- solve(wide_fit, wide[1, ])
  expect_close(
    as.vector(b %*% crossprod(b, solution) + cov_residual(wide_fit) %*% solution), wide[1, ], 1e-10
  )
  row <- drop(wide_fit$center + b %*% 1:5)
  expect_close(predict(wide_fit, row, rescale = FALSE), t(1:5), 1e-10)
})

test_that("results agree across thread counts", {
  for (x in list(wide[, 1:1500], wide_data(60, 3000))) {
    one <- quietly(unalce(x, control = list(threads = 1)))
    expect_same_fit(quietly(unalce(x, control = list(threads = 2))), one, 1e-9)
  }
  expect_equal(withr::with_options(list(unalce.threads = 1), unalce_control())$threads, 1)
})

test_that("work above max_memory is refused with the estimate and the way out", {
  expect_refusal(cov_total(wide_fit), "memory", "200 MB.*max_memory.*cov_residual")
  expect_refusal(solve(wide_fit), "memory")
  limited <- function(bytes, ...) unalce_control(max_memory = bytes, ...)
  expect_refusal(unalce(wide, 200, 1e-6, control = limited(1e8)), "memory", "larger `rho`")
  expect_refusal(poet(wide, 5, 0, control = limited(1e8)), "memory", "`constant`")
  expect_refusal(
    unalce(wide, control = limited(1e8, storage = "dense")), "memory", "dense covariance"
  )
  expect_refusal(unalce(wide, control = limited(1e6)), "memory", "copy of `x`")
  expect_refusal(
    unalce(wide[, 1:400], 1e-3, 10, control = limited(1e6, storage = "implicit")), "memory",
    "larger `psi`"
  )
  scattered <- poet(wide[, 1:2000], 5, 0.95)
  expect_refusal(determinant(scattered, control = limited(4e6)), "memory", "Cholesky")
})

test_that("running out of memory is an error, not the end of R", {
  skip_on_cran()
  skip_if_not(nzchar(Sys.which("prlimit")))
  outcome <- in_new_process(function(x) {
    fit <- unalce(x[, 1:50])
    size <- grep("VmSize", readLines("/proc/self/status"), value = TRUE)
    limit <- 1024 * as.numeric(gsub("\\D", "", size)) + 7e8
    system2("prlimit", c("--pid", Sys.getpid(), sprintf("--as=%.0f", limit)))
    outcome <- function(code) tryCatch(code, error = function(error) class(error)[1])
    x <- cbind(x, x[60:1, ], x[c(2:60, 1), ])
    c(
      outcome(unalce(x, control = list(max_memory = Inf, storage = "dense"))),
      outcome(poet(x, 5, 0, control = list(max_memory = Inf))),
      outcome(unalce(x[, 1:50])$rank == fit$rank)
    )
  }, wide)
  expect_equal(outcome, c("unalce_error_memory", "unalce_error_memory", "TRUE"))
})

test_that("forked children can fit after the parent has used threads", {
  skip_on_os("windows")
  x <- wide[, 1:1000]
  parent <- quietly(unalce(x))
  for (child in parallel::mclapply(1:2, function(k) quietly(unalce(x)), mc.cores = 2)) {
    expect_identical(child$model, parent$model)
  }
})

test_that("an interrupt is an ordinary one, and leaves the session usable", {
  skip_on_cran()
  skip_on_os("windows")
  started <- withr::local_tempfile()
  process <- in_new_process(function(x, started) {
    file.create(started)
    # Without the interrupt this would run for hours.
    outcome <- tryCatch(unalce_path(x, 200 + 1:500, 1 + 1:500 / 500), interrupt = class)
    list(outcome, unalce(us_stocks$returns)$rank)
  }, wide, started, run = callr::r_bg)
  withr::defer(process$kill())
  while (!file.exists(started) && process$is_alive()) Sys.sleep(0.05)
  Sys.sleep(0.5)
  process$interrupt()
  process$wait(60000)
  expect_equal(process$get_result(), list(c("interrupt", "condition"), unalce(returns)$rank))
})

# The value of `code`, or the message with which a limit of so many `seconds` stopped it.
with_time_limit <- function(seconds, code) {
  on.exit(setTimeLimit())
  tryCatch(interrupt = function(condition) "interrupt", error = conditionMessage, {
    setTimeLimit(elapsed = seconds, transient = TRUE)
    code
  })
}

test_that("a time limit stops the core with R's own error", {
  for (limit in 0.15 + 0:11 / 50) {
    outcome <- with_time_limit(limit, unalce_path(wide, 200 + 1:500, 1 + 1:500 / 500))
    expect_match(outcome, "time limit")
  }
})

test_that("diagonal fits of wide and of sparse data can be stopped, and keep to max_memory", {
  withr::local_seed(1)
  for (x in list(wide, cell_types(300, 5000))) {
    outcome <- with_time_limit(0.5, quietly(unalce_path(x, seq(1, 100, length.out = 5000), Inf)))
    expect_match(outcome, "time limit")
    expect_refusal(
      quietly(unalce(x, rho = Inf, control = list(max_memory = 2.5e6))), "memory", "columns"
    )
  }
})

test_that("the progress bar waits a second, and is silent unless asked for", {
  drawn <- function(enabled, ticks) {
    bar <- progress_bar(enabled)
    capture.output(for (tick in seq_len(ticks)) bar$update("scan", 0.4), type = "message")
  }
  expect_match(drawn(TRUE, 10), "scan +\\[=+ +\\] +40%")
  expect_length(drawn(TRUE, 9), 0)
  expect_length(drawn(FALSE, 50), 0)
  expect_identical(unalce_control()$progress, interactive())
})

test_that("an oversized simulation is refused before it starts", {
  expect_refusal(simulate(unalce(returns), 1e9), "memory")
})

test_that("a long scan says once that a diagonal fit is linear", {
  bar <- unalce:::progress_bar(TRUE)
  shown <- capture.output(for (tick in 1:300) bar$update("scan", 0.5), type = "message")
  expect_equal(sum(grepl("`rho = Inf` is linear", shown)), 1)
})
