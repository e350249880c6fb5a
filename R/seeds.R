# A seed from R's random state, which stays as it is.
peek_seed <- function() {
  state <- seed_state(NULL)
  on.exit(assign(".Random.seed", state, envir = globalenv())) # nolint: object_name_linter.
  draw_seeds(1, NULL)
}

# What simulate() records, so that its draws can be made again.
seed_state <- function(seed) {
  if (!is.null(seed)) {
    return(structure(seed, kind = with_seed(seed, as.list(RNGkind()))))
  }
  if (is.null(globalenv()[[".Random.seed"]])) stats::runif(1)
  globalenv()[[".Random.seed"]]
}

draw_seeds <- function(count, seed) {
  with_seed(seed, sample.int(.Machine$integer.max, count))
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

# `n` row numbers drawn in circular blocks of `size`.
resample_rows <- function(n, size) {
  starts <- sample.int(n, ceiling(n / size), replace = TRUE)
  (outer(seq_len(size) - 2, starts, "+") %% n + 1)[seq_len(n)]
}
