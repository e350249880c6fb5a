# The evidence for the rank: the eigenvalues from which the core estimated it.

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

# An eigengap is the ratio of one eigenvalue to the next. The rank is clear if the last factor is
# this many times both the noise and the next eigenvalue.
clear_gap <- 1.6

# A gap shows in a scree plot from about this ratio, which neighbours in noise rarely reach.
visible_gap <- 1.25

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
  rival <- rival_rank(spectrum$eigenvalue / noise, fit$rank)
  list(
    last_factor = last, first_left_out = first, counted = count$rank, local = count$local,
    rival = rival, persistence = count$persistence,
    clear = all(gap, fit$rank == count$rank, count$local == 0, is.na(rival))
  )
}

# The nearest lower rank with a wider gap, or NA. Strong factors often differ widely, so a gap
# counts only if the `values` after it are near the noise, which is one, or bunched as those of
# noise are.
rival_rank <- function(values, rank) {
  at <- seq_len(rank)
  gaps <- values[at] / values[at + 1]
  weak <- values[at + 1] < clear_gap & gaps > visible_gap
  bunched <- at < rank - 2 & c(gaps[-1], Inf)[at] < visible_gap & gaps > clear_gap
  rev(which(gaps > gaps[rank] & (weak | bunched)))[1]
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
      "The last factor's eigenvalue is ", times(clarity$last_factor), ", and the next ",
      times(clarity$first_left_out), "."
    )
  }
  autocorrelation <- if (clarity$persistence != 0) {
    paste0(
      "The residuals are ", if (clarity$persistence < 0) "negatively ",
      "autocorrelated (typically ",
      sprintf("%.2f", clarity$persistence),
      " at lag one), which makes chance correlations larger. ",
      "The rank estimate allows for that."
    )
  }
  strwrap(paste(c(sizes, rank_verdict(clarity, rank), autocorrelation), collapse = " "), 80)
}

rank_verdict <- function(clarity, rank) {
  if (clarity$clear) {
    return("The rank is clear.")
  }
  if (clarity$counted != rank) {
    return(paste0("The spectrum itself points to ", count_of(clarity$counted, "factor"), "."))
  }
  gap <- clarity$last_factor / clarity$first_left_out
  c(
    if (clarity$local > 0) {
      paste(
        "Above the noise there", if (clarity$local == 1) "is" else "are",
        paste0(count_of(clarity$local, "further eigenvalue"), ","),
        "which groups of correlated variables describe more briefly than factors would;",
        "residual_pairs() lists their pairs."
      )
    } else if (gap < visible_gap) {
      "There is no gap between them: nearby ranks describe the data about as well."
    } else if (is.na(clarity$rival)) {
      "There is a gap between them, but too narrow to call the rank clear."
    },
    if (!is.na(clarity$rival)) {
      paste0("There is a wider gap after ", count_of(clarity$rival, "factor"), ".")
    }
  )
}
