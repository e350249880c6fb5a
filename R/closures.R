# A function or formula that a fit keeps must not bring all that surrounded it into a saved file.

# `code` in an environment that holds only the objects which it names, but for those `given` to it.
# Those of packages are found when it runs. It may be called from `within` other functions.
self_contained <- function(code, given = names(formals(code)), within = list()) {
  home <- environment(code)
  is_recursive <- any(vapply(within, identical, TRUE, code))
  is_shared <- is.null(home) || (is.function(code) && identical(home, topenv(home)))
  if (is_shared || is_recursive) {
    return(code)
  }
  within <- c(within, code)
  if (is.function(code)) code <- utils::removeSource(code)
  parts <- if (is.function(code)) {
    c(formals(code), body(code))
  } else {
    list(code, attr(code, "predvars"))
  }
  kept <- new.env(parent = topenv(home))
  # A name can also be given as text, as to do.call().
  text <- unlist(lapply(parts, deparse))
  names <- c(
    unlist(lapply(parts, all.names)), unlist(regmatches(text, gregexpr("[[:alnum:]._]+", text)))
  )
  for (name in setdiff(names, given)) {
    for (value in local_object(name, home)) {
      assign(name, if (is.function(value)) self_contained(value, within = within) else value, kept)
    }
  }
  environment(code) <- kept
  code
}

# In a list, which is empty if only a package has it, or it is a missing argument.
local_object <- function(name, home) {
  is_last <- identical(home, topenv(home)) || identical(home, emptyenv())
  if (exists(name, home, inherits = FALSE) && (!is_last || identical(home, globalenv()))) {
    return(tryCatch(list(get(name, home)), error = function(error) list()))
  }
  if (is_last) list() else local_object(name, parent.env(home))
}
