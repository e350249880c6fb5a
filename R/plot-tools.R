# What all pictures share: the user's graphical arguments, and labels that never collide.

# The colour, symbol and size of each of `n` rows, and the `key` to any `groups`. A given `col` or
# `pch` has a value for each group, or else for each row.
row_look <- function(groups, col, pch, n) {
  cex <- min(1, max(0.35, 12 / sqrt(n)))
  if (is.null(groups)) {
    return(list(col = rep_len(col %||% ink[["blue"]], n), pch = rep_len(pch %||% 16, n), cex = cex))
  }
  count <- nlevels(groups)
  key <- list(
    legend = shortened(levels(groups), 1.3, 0.85),
    col = rep_len(col %||% group_colours(count), count),
    pch = rep_len(pch %||% group_symbols(seq_len(count)), count)
  )
  list(col = key$col[groups], pch = key$pch[groups], cex = cex, key = key)
}

ink <- c(blue = "#0072B2", orange = "#D55E00")

# Okabe and Ito's colours, which the colour-blind can tell apart. With more groups they repeat,
# and symbols or places differ.
group_colours <- function(count) {
  rep_len(unname(grDevices::palette.colors(9, "Okabe-Ito"))[c(6, 7, 4, 8, 2, 3, 1, 9)], count)
}

group_symbols <- function(group) {
  c(16, 17, 15, 18, 1, 2, 0)[(group - 1) %% 7 + 1]
}

plot_nothing <- function(main) {
  graphics::plot.new()
  graphics::title(main)
  graphics::text(0.5, 0.5, "The fit has no factors.")
}

# How to write `labels` at the places `at` among `size`, along an axis `span` inches long and
# in at most `room` inches beside it. NULL if they cannot be legible.
plan_labels <- function(labels, at, size, span, room, flat = TRUE, settings = list()) {
  cex <- settings$cex.axis %||% min(0.85, span / length(labels) / line_inches(1))
  if (length(labels) == 0 || (cex < 0.55 && is.null(settings$cex.axis))) {
    return(NULL)
  }
  widths <- inches_wide(labels, cex) + 0.08
  fits <- all(diff(c(0.5, at, size + 0.5)) * span / size >= (c(0, widths) + c(widths, 0)) / 2)
  flat <- flat && if (is.null(settings$las)) fits else settings$las %in% 0:1
  if (flat) {
    return(list(labels = labels, at = at, cex = cex, las = 1, depth = line_inches(cex) + 0.12))
  }
  labels <- shortened(labels, room - 0.15, cex)
  list(
    labels = labels, from = at,
    at = spread_out(at, line_inches(cex) * size / span, c(0.5, size + 0.5)),
    cex = cex, las = 2, depth = max(inches_wide(labels, cex)) + 0.15
  )
}

line_inches <- function(cex) {
  0.85 * cex * graphics::par("cin")[2] * graphics::par("cex")
}

# Numerical. The most letters that a label keeps when it loses its middle.
most_letters <- 79

# Labels that are wider than `inches` have their longest words abbreviated. If that is not enough
# they lose their middle, since their ends tell them apart.
shortened <- function(labels, inches, cex) {
  vapply(valid_text(labels), function(label) {
    for (stem in 9:4) {
      pattern <- sprintf("(\\p{L}{%d})\\p{Ll}{2,}", stem)
      brief <- if (grepl(" ", label)) gsub(pattern, "\\1.", label, perl = TRUE) else label
      if (inches_wide(label, cex) > inches && inches_wide(brief, cex) <= inches) label <- brief
    }
    text <- label
    for (keep in Filter(function(count) count < nchar(label), most_letters:2)) {
      if (inches_wide(text, cex) <= inches) break
      end <- keep %/% 3
      text <- paste0(substr(label, 1, keep - end), "..", substring(label, nchar(label) - end + 1))
    }
    text
  }, "", USE.NAMES = FALSE)
}

# The nearest positions to the ascending `at` that are `gap` apart and within `limits`.
spread_out <- function(at, gap, limits) {
  shift <- gap * (seq_along(at) - 1)
  level <- if (length(at) > 1) stats::isoreg(at - shift)$yf else at
  pmax(pmin(level, limits[2] - max(shift)), limits[1]) + shift
}

# Without a plan the axis is numbered. A label that had to move gets a line to its place.
draw_labels <- function(side, plan, settings = list()) {
  if (is.null(plan)) {
    return(draw_axis(side, settings, las = 1))
  }
  graphics::mtext(
    plan$labels, side, at = plan$at, line = 0.5, las = plan$las, col = settings$col.axis %||% NA,
    cex = plan$cex * graphics::par("cex"), adj = if (plan$las == 1) 0.5 else as.numeric(side < 3)
  )
  moved <- which(abs(plan$at - plan$from) > 0.5)
  if (length(moved) > 0) {
    convert <- if (side == 2) graphics::grconvertX else graphics::grconvertY
    edge <- convert(as.numeric(side == 3), "npc", "inches")
    ends <- convert(edge + c(0, if (side == 3) 0.08 else -0.08), "inches")
    line <- list(plan$from[moved], ends[1], plan$at[moved], ends[2])
    do.call(
      graphics::segments, c(line[if (side == 2) c(2, 1, 4, 3) else 1:4], xpd = NA, col = "grey50")
    )
  }
}

# Calls `painter` on the list of `data`. The user's `settings` replace the `defaults`, but not the
# arguments that are `fixed`.
draw_with <- function(painter, data, defaults, settings, fixed = list()) {
  do.call(painter, c(data, overridden(overridden(defaults, settings), fixed)))
}

# The `defaults` of a plotting call, with the user's `settings` in their place.
overridden <- function(defaults, settings) {
  c(settings, defaults[!names(defaults) %in% names(settings)])
}

draw_axis <- function(side, settings, ...) {
  draw_with(graphics::axis, list(side), list(...), axis_settings(settings))
}

# Those of the settings that say how an axis looks.
axis_settings <- function(settings) {
  settings[intersect(names(settings), c("las", "cex.axis", "col.axis", "font.axis"))]
}

# As few digits as tell the numbers apart.
format_distinct <- function(values) {
  for (digits in 3:10) {
    text <- format(values, digits = digits, trim = TRUE)
    if (!anyDuplicated(text)) break
  }
  text
}

# The legend `key` in the right margin, which must be `legend_inches()` wide. It starts at the top
# of the `region`.
side_legend <- function(key, region = "npc") {
  corner <- list(graphics::grconvertX(1, "npc"), graphics::grconvertY(1, region))
  do.call(graphics::legend, c(corner, key, bty = "n", xpd = NA, cex = 0.85))
}

legend_inches <- function(labels) {
  max(inches_wide(labels, 0.85)) + 0.7
}

inches_wide <- function(text, cex) {
  graphics::strwidth(text, "inches", cex = cex)
}
