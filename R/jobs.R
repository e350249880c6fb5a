# Repeatable jobs, spread over the user's future::plan() when future.apply is installed.

# Each job gets its own seed, drawn here, so the plan cannot change the numbers.
# `fun` is called with a job, the user's list of `estimators`, and `...`.
run_jobs <- function(jobs, fun, seed, estimators, ...) {
  seeds <- with_seed(seed, sample.int(.Machine$integer.max, length(jobs)))
  jobs <- Map(list, job = jobs, seed = seeds)
  tick <- if (is_installed("progressr")) progressr::progressor(along = jobs)
  if (!is_installed("future.apply")) {
    return(lapply(jobs, run_job, fun, tick, estimators, ...))
  }
  # future does not look for the global variables of functions inside a list.
  needs <- lapply(unname(estimators), function(estimator) {
    future::getGlobalsAndPackages(quote(estimator), environment())
  })
  globals <- do.call(c, lapply(needs, function(need) as.list(need$globals)))
  future.apply::future_lapply(
    jobs, run_job, fun, tick, estimators, ...,
    future.globals = globals[!duplicated(names(globals))],
    future.packages = unique(c("unalce", unlist(lapply(needs, `[[`, "packages"))))
  )
}

run_job <- function(job, fun, tick, ...) {
  result <- with_seed(job$seed, fun(job$job, ...))
  if (!is.null(tick)) tick()
  result
}

is_installed <- function(package) {
  requireNamespace(package, quietly = TRUE)
}

# Evaluates `code` from `seed` with R's default generators, then restores the random state.
with_seed <- function(seed, code) {
  if (is.null(seed)) {
    return(code)
  }
  seed <- check_count(seed, -.Machine$integer.max)
  state <- globalenv()[[".Random.seed"]]
  kinds <- RNGkind()
  on.exit({
    if (is.null(state)) {
      suppressWarnings(do.call(RNGkind, as.list(kinds)))
      rm(".Random.seed", envir = globalenv())
    } else {
      assign(".Random.seed", state, envir = globalenv()) # nolint: object_name_linter.
    }
  })
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  code
}

# The `value` of `code`, or the message of its `error`, and the message of any `warning`.
attempt <- function(code) {
  result <- list(value = NULL, error = NA_character_, warning = NA_character_)
  tryCatch(
    withCallingHandlers(
      result["value"] <- list(code),
      warning = function(condition) {
        result$warning <<- conditionMessage(condition)
        tryInvokeRestart("muffleWarning")
      }
    ),
    error = function(condition) result$error <<- conditionMessage(condition)
  )
  result
}
