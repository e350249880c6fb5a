# The one way into Rust. The core works on its own threads and calls `watch` ten times a
# second; it reports a failure as a value, which becomes a condition here. It gives
# `note_limits` the names of the iterations that ran out of steps, which become one warning.

call_core <- function(routine, ..., control) {
  bar <- progress_bar(control$progress)
  on.exit(bar$close())
  caught <- NULL
  keep <- function(condition) {
    caught <<- condition
    FALSE
  }
  look <- function(stage, done) {
    bar$update(stage, done)
    # R looks for an interrupt or an elapsed time limit when it sleeps; on Windows, for this long.
    Sys.sleep(1e-3)
    TRUE
  }
  watch <- function(stage, done) {
    tryCatch(allowInterrupts(look(stage, done)), interrupt = keep, error = keep)
  }
  limits <- character()
  note_limits <- function(reached) limits <<- c(limits, reached)
  # The arguments may be interrupted. After them, R may only notice where `keep` will catch it.
  arguments <- list(..., c(control, watch = watch, note_limits = note_limits))
  reply <- suspendInterrupts(do.call(routine, arguments))
  if (!is.null(reply$failure)) {
    raise_failure(reply$failure, caught, control)
  }
  warn_limits(limits)
  reply$value
}

warn_limits <- function(limits) {
  if (length(limits) > 0) {
    warn(
      "convergence", "The steps ran out before convergence for ", enumerate(limits), ".\n",
      "The result uses the last step, and may be inexact. Try a lower `rank` or `scale = TRUE`, ",
      "or raise `max_iter` in `unalce_control()` if you lowered it.",
      fields = list(limits = limits)
    )
  }
}

raise_failure <- function(failure, caught, control) {
  switch(failure$kind,
    interrupted = resume(caught),
    memory = refuse_memory(failure$need, failure$bytes, control$max_memory),
    not_definite = abort(
      "not_definite", "The residual covariance is not positive definite, which this needs.\n",
      "Fit with `ensure_pd = TRUE`."
    ),
    collinear = abort(
      "collinear", "The loadings are too close to collinear for these scores.\n",
      "Use `method = \"thompson\"`, or a lower `rank`."
    ),
    rank = abort(
      "rank", "No `psi` gives this `rank`; the nearest is ", failure$nearest, ".\n",
      "Ask for that, try `scale = TRUE`, or raise a finite `rho`."
    ),
    selection = abort(
      "selection", "No point of the grid can be selected: MC leaves out fits of rank 0, and ",
      "cross-validation those that fail.\n",
      "Give smaller values of `psi`, or use `select = \"noise\"`."
    ),
    abort("internal", "The core failed: ", failure$cause, ".\nPlease report this, with the input.")
  )
}

# Goes on with what stopped the core, as R itself would have.
resume <- function(condition) {
  if (inherits(condition, "error")) {
    stop(condition)
  }
  signalCondition(condition %||% structure(list(), class = c("interrupt", "condition")))
  invokeRestart("abort")
}

refuse_memory <- function(need, bytes, limit) {
  what <- switch(need,
    Threads = c("Starting the threads", "Use fewer `threads`"),
    Data = c("A working copy of `x`", "Use fewer rows or columns"),
    Covariates = c("The model matrix of `covariates`", "Use only one factor with many levels"),
    Covariance = c(
      "The dense covariance matrix", "Give complete data as `x`, with `storage = \"auto\"`"
    ),
    Pairwise = c("`na = \"pairwise\"` with this many incomplete columns", "Use `na = \"impute\"`"),
    Eigenvectors = c(
      "The search for the factors", "Use a larger `psi`, a lower `rank` or fewer columns"
    ),
    Residual = c(
      "A residual covariance this dense",
      "Use `scale = TRUE` or a larger `rho` or `constant` (`Inf` is linear in time and memory)"
    ),
    Factorisation = c(
      "The Cholesky factor of the residual covariance",
      "Make the fit sparser with a larger `rho` or `constant`"
    ),
    DenseRows = c("A dense matrix of all the rows", "Give fewer rows at a time"),
    Simulation = c("This many simulated rows", "Use a smaller `nsim` or `n`"),
    DenseResult = c(
      "This dense result", "Work with `loadings()`, `cov_residual()` and `solve(fit, b)`"
    )
  )
  size <- function(bytes) format(structure(bytes, class = "object_size"), "auto", standard = "SI")
  obstacle <- if (bytes > limit) {
    c(paste("above `max_memory` of", size(limit)), "raise `max_memory` in `unalce_control()`")
  } else {
    c("more than the system will give", "free some memory")
  }
  abort(
    "memory", what[1], " needs about ", size(bytes), ", ", obstacle[1], ".\n",
    what[2], ", or ", obstacle[2], ".",
    fields = list(bytes = bytes)
  )
}

# Numerical. After so many tenths of a second in scans of the pairs, a user will want to know why.
slow_scan_ticks <- 100

# A bar on the standard error stream, first drawn after a second and erased at the end.
progress_bar <- function(enabled) {
  ticks <- 0
  scanning <- 0
  draw <- function(text, end = "\r") {
    if (enabled && ticks >= 10) {
      cat("\r", formatC(text, width = -56), end, sep = "", file = stderr())
    }
  }
  update <- function(stage, done) {
    ticks <<- ticks + 1
    scanning <<- scanning + (stage == "scan")
    if (stage == "scan" && scanning == slow_scan_ticks) {
      draw("A scan of all pairs takes quadratic time. On wide data `rho = Inf` is linear.", "\n")
    }
    filled <- strrep("=", round(25 * done))
    draw(sprintf("%-12s [%-25s] %3.0f%%  %.0f s", stage, filled, 100 * done, ticks / 10))
  }
  list(update = update, close = function() draw(""))
}
