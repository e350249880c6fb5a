# The design of a fit with covariates, and the means that it gives to any rows.
#
# model.matrix() expands all but one factor, whose levels are the `groups` of the rows. A design has
# - how to expand a frame: the `formula`, its `variables`, their `levels`, `contrasts` and `bases`,
#   and the name of the factor that is `absorbed`;
# - the `values` of the other columns for every row, less their `means`, and the `groups`;
# - the names of lm()'s `terms`, and the `places` among them of those columns and of the groups
#   after the first; the `count` of those that are not collinear;
# - the `slopes`: for each variable, those of the columns, and then the offset of each group.

# The design of the `frame`, whose levels are those of the `rows`.
new_design <- function(frame, rows, control) {
  formula <- attr(frame, "terms")
  warn_overridden(
    "The mean of each variable", if (!attr(formula, "intercept")) "`0 +` in `covariates`"
  )
  attr(formula, "intercept") <- 1L
  used <- frame[rows, , drop = FALSE]
  warn_suspect_covariates(used)
  factors <- Filter(is_categorical, used)
  factors <- lapply(factors, function(column) {
    # Dropping levels drops a factor's own contrasts too.
    if (is.factor(column) && all(table(column) > 0)) column else droplevels(as.factor(column))
  })
  absorbed <- absorbable(factors, formula, names(frame))
  widths <- replace(vapply(frame, NCOL, 0), names(factors), vapply(factors, nlevels, 0))
  widths[absorbed] <- 1
  width <- sum(apply(attr(formula, "factors") > 0, 2, function(has) prod(widths[has])))
  afford_dense(nrow(frame) + width, 4 * width, control, "Covariates")
  contrasts <- function(column) {
    if (nlevels(column) < 2) {
      return(t(table(column) > 0) + 0)
    }
    tryCatch(stats::contrasts(column), error = function(error) {
      abort("covariates", conditionMessage(error), ".\nGive `covariates` an unordered factor.")
    })
  }
  design <- list(
    formula = self_contained(formula, attr(frame, "variables")),
    variables = attr(frame, "variables"),
    key = attr(frame, "key"), spare = attr(frame, "spare"), monthly = attr(frame, "monthly"),
    levels = lapply(factors, levels), bases = Filter(length, attr(frame, "bases")),
    contrasts = lapply(factors[setdiff(names(factors), absorbed)], contrasts), absorbed = absorbed
  )
  c(design, expanded(frame, design))
}

# Factors, text and logical values have levels. Numbers and dates have a slope.
is_categorical <- function(column) {
  is.factor(column) || !is.numeric(unclass(column))
}

# The name of the factor with most levels among those whose effects are differences of group means.
absorbable <- function(factors, formula, names) {
  uses <- `rownames<-`(attr(formula, "factors") > 0, names)
  is_plain <- function(column, name) {
    identical(unname(attr(formula, "order")[uses[name, ]]), 1L) && !is.ordered(column) &&
      is.null(attr(column, "contrasts")) && getOption("contrasts")[[1]] == "contr.treatment"
  }
  sizes <- vapply(factors, nlevels, 0)[unlist(Map(is_plain, factors, names(factors)))]
  names(which.max(sizes[sizes > 1]))
}

# The `values`, `groups`, `terms` and `places` of a `frame`. A level that the design lacks is NA.
expanded <- function(frame, design) {
  for (name in names(design$levels)) {
    column <- factor(as.character(frame[[name]]), design$levels[[name]], exclude = NULL)
    frame[[name]] <- `attr<-`(column, "contrasts", design$contrasts[[name]])
  }
  name <- design$absorbed
  groups <- if (is.null(name)) rep(1L, nrow(frame)) else as.integer(frame[[name]])
  # One column holds the place of the absorbed factor.
  frame[name] <- 0
  values <- stats::model.matrix(design$formula, frame)
  has_absorbed <- colSums(attr(design$formula, "factors")[names(frame) %in% name, , drop = FALSE])
  held <- has_absorbed[attr(values, "assign")[-1]] > 0
  values <- values[, -1, drop = FALSE]
  terms <- as.list(gsub("`", "", colnames(values)))
  terms[held] <- list(paste0(name, unlist(design$levels[name])[-1]))
  is_level <- rep(held, lengths(terms))
  list(
    values = unname(values[, !held, drop = FALSE]), groups = groups, terms = unlist(terms),
    places = c(which(!is_level), which(is_level))
  )
}

# The covariates of these `rows` of a design, as the core takes them.
design_rows <- function(design, rows = NULL) {
  if (!is.null(design)) {
    list(
      covariates = used_rows(design$values, rows), groups = design$groups[rows %||% TRUE],
      levels = length(design$places) - ncol(design$values) + 1
    )
  }
}

# The design of a fit. Format 4 expanded every factor, and stored only the terms that it `kept`.
design_of <- function(fit) {
  design <- fit[["design"]]
  if (is.null(design) || fit$format_version > 4) {
    return(design)
  }
  c(design, list(
    formula = stats::terms(sum_of(design$variables)), groups = rep(1L, nrow(design$values)),
    places = design$kept, slopes = rbind(unname(fit$effects[design$kept + 1, , drop = FALSE]), 0)
  ))
}

# The number of covariates that a fit or an input has, after any were dropped.
count_covariates <- function(fit) {
  fit[["design"]][["count"]] %||% length(fit[["design"]]$kept)
}

# Whether each row of a `frame` lacks a covariate. That is an error unless `na` leaves it out.
lacks_covariates <- function(frame, na, needed) {
  lacking <- lapply(frame, \(cells) rowSums(cbind(is.na(cells) | is.infinite(cells))) > 0)
  flag_columns(
    abort, "covariates", na != "omit" & vapply(lacking, \(rows) any(rows & needed), TRUE),
    names(frame), "`covariates` has missing or infinite values in",
    "Fill them in, make them a level of their own, or fit with `na = \"omit\"`."
  )
  Reduce(`|`, lacking)
}

# The `design` for these `rows`, which knows those that it fits exactly, as they count nowhere.
fitted_design <- function(frame, rows, weights, counts, control) {
  design <- new_design(frame, rows, control)
  probe <- list(x = matrix(0, length(rows)), weights = weights[rows], counts = counts)
  centred <- recentred(design, rows, weights[rows])
  adjusted <- call_core(core_adjustment, c(probe, design_rows(centred, rows)), control = control)
  design$exact <- rows[adjusted$exact]
  rank <- length(design$places) + 1 - ncol(open_directions(centred, rows))
  if (min(length(rows), if (counts) sum(weights[rows])) - rank < 2) {
    abort(
      "covariates", "`covariates` make ", count_of(rank, "term"), " with the intercept, which ",
      "leaves too few of the ", length(rows), " rows.\nUse fewer, and no column that only labels ",
      "the rows, unless the data has the same labels.",
      if (length(design$absorbed) > 0) paste0(" `", design$absorbed, "` has most levels.")
    )
  }
  design$count <- rank - 1 - length(design$exact)
  rows <- setdiff(rows, design$exact)
  recentred(design, rows, weights[rows])
}

recentred <- function(design, rows, weights) {
  design$means <- apply(
    design$values[rows, , drop = FALSE], 2, stats::weighted.mean, weights %||% rep(1, length(rows))
  )
  design$values <- sweep(design$values, 2, design$means)
  design
}

# Numerical. Less than this share of a variance is rounding error.
explained_share <- 1e-13

# `input` with the covariates of its rows, and the `variances` that they leave.
adjusted_input <- function(input, control) {
  input <- c(input, design_rows(input$design, input$rows))
  found <- call_core(core_adjustment, input, control = control)
  flag_columns(
    abort, "covariates", (found$variances < explained_share * input$variances) %in% TRUE,
    input$names, "`covariates` explain some columns of `x` exactly",
    "Drop them from one or the other."
  )
  input$variances <- ifelse(is.na(found$variances), input$variances, found$variances)
  input$undetermined <- found$undetermined
  input
}

# The means of the rows of `data` as the core takes them. They are the fit's `own`, or those
# `rows` of them, or else need their `covariates`.
row_means <- function(fit, data, covariates, own, rows = NULL) {
  means <- constant_means(fit)
  if (!is_adjusted(fit)) {
    if (!is.null(covariates)) {
      abort("argument", "This fit is not adjusted for covariates.\nLeave out `covariates`.")
    }
    return(means)
  }
  design <- design_of(fit)
  if (is.null(covariates) && !own) {
    abort(
      "covariates", "The fit has covariates, so new rows need theirs: ",
      enumerate(design$variables),
      ".\nGive `covariates`; or, for scores of the rows as they are, `adjust = FALSE`."
    )
  }
  if (!is.null(covariates)) design <- with_new_rows(design, covariates, data)
  means <- c(means, design_rows(design, rows), design["slopes"])
  c(means, list(unknown = unknown_cells(means, design$unknown)))
}

with_new_rows <- function(design, covariates, data) {
  frame <- new_covariate_frame(covariates, data, design)
  lacks_covariates(frame, "fail", TRUE)
  for (name in names(frame)) {
    known <- design$levels[[name]]
    if (is.null(known) && is_categorical(frame[[name]])) {
      abort("covariates", "`", name, "` was a number in the fit.\nGive numbers in `covariates`.")
    }
    new <- if (!is.null(known)) setdiff(as.character(frame[[name]]), known)
    if (length(new) > 0) {
      abort(
        "covariates", "`", name, "` in `covariates` has a new level, whose effect is unknown: ",
        enumerate(new), ".\nThe fit knows ", enumerate(known), "."
      )
    }
  }
  found <- expanded(frame, design)
  design$values <- sweep(
    found$values[, design$kept %||% seq_along(design$means), drop = FALSE], 2, design$means
  )
  design$groups <- found$groups
  design
}

# What the covariates among some `means` add to each row, by these `slopes`.
added_by <- function(means, slopes) {
  terms <- seq_len(ncol(means$covariates))
  offsets <- slopes[length(terms) + means$groups, , drop = FALSE]
  unname(means$covariates %*% slopes[terms, , drop = FALSE] + offsets)
}

# The `means` of `n` rows as a matrix.
mean_matrix <- function(means, n) {
  constant <- matrix(rep(means$center, each = n), n, length(means$center))
  if (is.null(means$covariates)) {
    constant
  } else {
    replace(constant + added_by(means, means$slopes), means$unknown, NA)
  }
}

describe_covariates <- function(fit) {
  design <- design_of(fit)
  if (!is.null(design)) {
    names <- vapply(as.list(attr(design$formula, "variables"))[-1], deparse1, "")
    sizes <- lengths(design$levels[names])
    kinds <- c(
      ifelse(sizes > 0, paste("factor of", sizes, "levels"), "slope"),
      rep(c("index", "left out"), c(length(design$key), length(design$spare)))
    )
    paste0(
      enumerate(paste0(c(names, design$key, design$spare), " (", kinds, ")")), "; ",
      count_of(count_covariates(fit), "term"), ", ",
      if (is_adjusted(fit)) "regressed out" else "included as the first factors",
      if (length(design$exact) > 0) {
        paste(";", count_of(length(design$exact), "row"), "fitted exactly and left out")
      }
    )
  }
}
