# The evidence for the rank: the eigenvalues from which the core estimated it.

# The leading eigenvalues, each with the edge of the noise under it and the level it had to pass.
new_count <- function(count, rank) {
  if (is.null(count)) {
    return(NULL)
  }
  clear <- count$rank + count$local
  spectrum <- list2DF(count[c("eigenvalue", "noise", "level")])
  shown <- utils::head(spectrum, max(rank, clear) + 50)
  autocorrelation <- stats::quantile(count$autocorrelations, 0:2 / 2, names = FALSE)
  c(
    count[c("rank", "local", "persistence", "next_gap")],
    list(spectrum = shown, autocorrelation = if (count$persistence != 0) autocorrelation)
  )
}

# Tuned. An eigengap is the ratio of one eigenvalue to the next. The rank is clear if the last
# factor is this many times both the noise and the next eigenvalue, and no other rank rivals it.
clear_gap <- 1.6

# Tuned. A gap shows in a scree plot from about this ratio, which neighbours in noise rarely reach.
visible_gap <- 1.25

# The last factor and the first one left out as multiples of the noise, and whether that is clear.
rank_clarity <- function(fit) {
  count <- fit[["count"]]
  is_estimated <- has_rank_estimate(fit) && fit_variant(fit) != "predictive"
  if (!is_estimated || fit$rank >= nrow(count$spectrum)) {
    return(NULL)
  }
  # All are set against the noise that the fit leaves.
  values <- count$spectrum$eigenvalue / count$spectrum$noise[max(fit$rank, 1)]
  last <- if (fit$rank > 0) values[fit$rank] else NA_real_
  first <- values[fit$rank + 1]
  gap <- if (fit$rank > 0) last >= clear_gap * max(first, 1) else first * visible_gap > 1
  rival <- rival_rank(values, fit$rank, min(fit$n, fit$p) / 2)
  # The estimate down-weights large rows, and with them a factor that only a few rows have.
  if (is.na(rival) && isTRUE(count$next_gap > clear_gap)) rival <- fit$rank + 1L
  list(
    last_factor = last, first_left_out = first, counted = count$rank, local = count$local,
    rival = rival, persistence = count$autocorrelation[2] %||% count$persistence,
    autocorrelation_range = count$autocorrelation[-2],
    clear = all(gap, fit$rank == count$rank, count$local == 0, is.na(rival))
  )
}

# Another rank that the eigenvalues suggest, or NA. Noise has no visible gap, so any after `rank`
# counts, up to rank `most`. Strong factors often differ widely, so a gap before it counts only if
# it is wider, and the `values` after it are near the noise, which is one, or bunched as noise is.
rival_rank <- function(values, rank, most) {
  at <- seq_len(min(length(values) - 1, max(most, rank)))
  gaps <- values[at] / values[at + 1]
  weak <- values[at + 1] < clear_gap & gaps > visible_gap
  bunched <- at < rank - 2 & c(gaps[-1], Inf) < visible_gap & gaps > clear_gap
  lower <- at < rank & gaps > gaps[max(rank, 1)] & (weak | bunched)
  c(rev(which(lower)), which(at > rank & gaps > visible_gap))[1]
}

# What print() says of the directions above the noise that are not factors.
describe_groups <- function(fit) {
  count <- fit[["count"]]
  if (isTRUE(count$local > 0) && fit$rank == count$rank && fit_variant(fit) != "predictive") {
    paste0(
      count$local, " left to S; `rank = ", count$rank + count$local, "` keeps ",
      if (count$local == 1) "it as a factor" else "them as factors"
    )
  }
}

# A pipeline reads no printout, and would go on without scores.
warn_only_groups <- function(rank, groups) {
  if (rank == 0 && isTRUE(groups > 0)) {
    warn(
      "only_groups", "There is no factor: the ", count_of(groups, "eigenvalue"), " above the ",
      "noise went to S, as small groups of correlated variables.\n",
      "To keep them as factors, use `rank = ", groups, "`."
    )
  }
}

# Derived. Below this, autocorrelation widens chance correlations by under a tenth.
notable_autocorrelation <- 0.3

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
  largest <- max(abs(c(clarity$persistence, clarity$autocorrelation_range)))
  autocorrelation <- if (largest >= notable_autocorrelation) {
    ends <- sprintf("%.2f", clarity$autocorrelation_range)
    paste0(
      "The residuals are autocorrelated (typically ", sprintf("%.2f", clarity$persistence),
      " at lag one", if (length(ends) > 0) paste(", and from", ends[1], "to", ends[2]),
      "), which makes chance correlations larger. The rank estimate allows for that."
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
    } else if (rank == 0) {
      "The eigenvalues do not look like those of noise alone."
    } else if (gap < visible_gap) {
      "There is no gap between them: nearby ranks describe the data about as well."
    } else if (is.na(clarity$rival)) {
      "There is a gap between them, but too narrow to call the rank clear."
    },
    if (!is.na(clarity$rival)) {
      kind <- if (clarity$rival < rank) "a wider" else "also a"
      paste0("There is ", kind, " gap after ", count_of(clarity$rival, "factor"), ".")
    }
  )
}
