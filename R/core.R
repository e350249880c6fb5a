# The one way into Rust. The core works on its own threads and calls `watch` ten times a
# second; it reports a failure as a value, which becomes a condition here.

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
  # The arguments may be interrupted. After them, R may only notice where `keep` will catch it.
  arguments <- list(..., c(control, watch = watch))
  reply <- suspendInterrupts(do.call(routine, arguments))
  if (is.null(reply$failure)) {
    return(reply$value)
  }
  raise_failure(reply$failure, caught, control)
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
      "Ask for that, give a larger `rho`, or try `scale = TRUE`."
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
    Covariance = c(
      "The dense covariance matrix", "Give complete data as `x`, with `storage = \"auto\"`"
    ),
    Pairwise = c("`na = \"pairwise\"` with this many incomplete columns", "Use `na = \"impute\"`"),
    Eigenvectors = c("A low-rank part this large", "Use a larger `psi` or a lower `rank`"),
    Residual = c(
      "A residual covariance this dense", "Use a larger `rho` or `constant`, or `scale = TRUE`"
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
