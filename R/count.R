# The evidence for the rank: the spectrum on which the core counted the factors.

# The leading eigenvalues, each with the edge of the noise under it and the level it had to pass.
new_count <- function(count, rank) {
  if (is.null(count)) {
    return(NULL)
  }
  clear <- count$rank + count$local
  position <- seq_along(count$eigenvalue)
  spectrum <- data.frame(
    eigenvalue = count$eigenvalue, noise = count$noise,
    level = ifelse(position <= clear + 1, count$step, count$jump)
  )
  shown <- utils::head(spectrum, max(rank, clear) + 50)
  c(count[c("rank", "local", "persistence")], list(spectrum = shown))
}

# A rank is clear if the last factor is this many times both the noise and the next eigenvalue.
clear_gap <- 1.6

# The last factor and the first one left out as multiples of the noise, and whether that is clear.
rank_clarity <- function(fit) {
  count <- fit[["count"]]
  if (is.null(count) || isTRUE(fit$predictive) || fit$rank >= nrow(count$spectrum)) {
    return(NULL)
  }
  # Both are set against the noise that the fit leaves.
  spectrum <- count$spectrum
  noise <- spectrum$noise[max(fit$rank, 1)]
  last <- if (fit$rank > 0) spectrum$eigenvalue[fit$rank] / noise else NA_real_
  first <- spectrum$eigenvalue[fit$rank + 1] / noise
  gap <- fit$rank == 0 || last >= clear_gap * max(first, 1)
  rival <- rival_rank(spectrum, fit$rank)
  list(
    last_factor = last, first_left_out = first, counted = count$rank, local = count$local,
    rival = rival, persistence = count$persistence,
    clear = all(gap, fit$rank == count$rank, count$local == 0, is.na(rival))
  )
}

# A lower rank after which the gap is wider and the next eigenvalue is within its noise, or NA.
rival_rank <- function(spectrum, rank) {
  values <- spectrum$eigenvalue
  gaps <- values[seq_len(rank)] / values[seq_len(rank) + 1]
  stops <- (values <= spectrum$level)[seq_len(rank) + 1]
  rev(which(stops & gaps > max(gaps[rank], clear_gap)))[1]
}

describe_clarity <- function(clarity, rank) {
  if (is.null(clarity)) {
    return(NULL)
  }
  times <- function(ratio) paste(format(ratio, digits = 2, nsmall = 1), "times the noise")
  sizes <- if (rank == 0) {
    paste0("The largest eigenvalue is ", times(clarity$first_left_out), ".")
  } else {
    paste0(
      "The last factor is ", times(clarity$last_factor), ", and the first one left out ",
      times(clarity$first_left_out), "."
    )
  }
  verdict <- if (clarity$clear) {
    "The rank is clear."
  } else if (clarity$counted != rank) {
    paste0("The spectrum itself points to ", count_of(clarity$counted, "factor"), ".")
  } else if (clarity$local > 0) {
    paste0(
      "The residual part holds ", count_of(clarity$local, "further direction"),
      " above the noise, each within a small group of variables."
    )
  } else if (!is.na(clarity$rival)) {
    paste0(
      "There is a wider gap after ", count_of(clarity$rival, "factor"),
      ", so the later ones may be correlated noise."
    )
  } else {
    "There is no gap after the factors: nearby ranks describe the data about as well."
  }
  persistence <- if (clarity$persistence != 0) {
    paste0(
      "The rows are persistent (residual autocorrelation ", sprintf("%.2f", clarity$persistence),
      "), so they hold less information than their number suggests. The count allows for that."
    )
  }
  strwrap(paste(c(sizes, verdict, persistence), collapse = " "), 80)
}
