# Repeatable jobs, spread over the user's future::plan() when future.apply is installed.

# Calls `fun` with each job, the user's list of `functions`, and `...`. Each job has its own one of
# the `seeds`, so the plan cannot change the numbers.
run_jobs <- function(jobs, fun, seeds, functions, ..., tick = NULL) {
  tick <- tick %||% progress_ticks(length(jobs), environment())
  jobs <- Map(list, job = jobs, seed = seeds)
  shared <- list(
    fun = fun, arguments = list(functions, ...), tick = tick,
    options = options()[intersect(c("unalce.threads", "unalce.max_memory"), names(options()))]
  )
  if (!is_installed("future.apply") || inherits(future::plan(), "sequential")) {
    return(lapply(jobs, run_job, shared))
  }
  needs <- global_needs(functions)
  future.apply::future_lapply(
    jobs, run_job, shared,
    future.globals = needs$globals, future.packages = unique(c("unalce", needs$packages))
  )
}

run_job <- function(job, shared) {
  old <- options(shared$options)
  on.exit(options(old))
  result <- with_seed(job$seed, do.call(shared$fun, c(list(job$job), shared$arguments), TRUE))
  shared$tick()
  result
}

# A function that reports one of `steps` to progressr, until the `frame` ends.
progress_ticks <- function(steps, frame) {
  if (is_installed("progressr")) progressr::progressor(steps, envir = frame) else invisible
}

# Numerical. Some plans report no limit to their workers.
most_workers <- 64

count_workers <- function() {
  if (is_installed("future.apply")) min(future::nbrOfWorkers(), most_workers) else 1
}

is_installed <- function(package) {
  requireNamespace(package, quietly = TRUE)
}

# The global variables and attached packages that `functions` use, directly or through others.
# A function's private variables travel with it, so they are searched but never listed: one
# list of both would let a private variable replace a global one of the same name.
global_needs <- function(functions) {
  needs <- list(globals = list(), packages = character())
  seen <- list()
  visit <- function(value) {
    if (is.list(value)) {
      lapply(unclass(value), visit)
    } else if (is_user_function(value) && !any(vapply(seen, identical, TRUE, value))) {
      seen <<- c(seen, value)
      lapply(globals::findGlobals(value), look_up, enclosures(environment(value)))
    }
  }
  look_up <- function(name, homes) {
    at <- Position(function(home) exists(name, home, inherits = FALSE), homes)
    if (!is.na(at)) {
      private <- !any(vapply(homes[seq_len(at)], identical, TRUE, globalenv()))
      note(name, homes[[at]], private)
    }
  }
  note <- function(name, home, private) {
    if (startsWith(environmentName(home), "package:")) {
      needs$packages <<- c(needs$packages, sub("package:", "", environmentName(home)))
    } else if (!startsWith(name, "..")) {
      value <- tryCatch(get(name, home), error = function(error) NULL)
      if (!private) needs$globals[name] <<- list(value)
      visit(value)
    }
  }
  visit(functions)
  needs
}

# `home` and its ancestors, short of the base environment.
enclosures <- function(home) {
  is_last <- identical(home, baseenv()) || identical(home, emptyenv())
  if (!is_last) c(list(home), enclosures(parent.env(home)))
}

is_user_function <- function(value) {
  is.function(value) && !is.primitive(value) && !isNamespace(environment(value))
}
