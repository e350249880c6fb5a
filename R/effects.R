# The table of a fit's effects as lm() has it, and the effects that the rows leave open.

# `fit` with its `design` and `effects`, from the core's `slopes` on the rows of the `input`.
with_effects <- function(fit, slopes, input, control) {
  design <- input$design
  design$slopes <- slopes
  rows <- c(input$rows %||% seq_len(input$n), design$exact)
  if (length(design$exact) > 0) {
    design$slopes <- slopes + exact_slopes(design, fit$center, input$data$values, rows, control)
  }
  aliases <- as_coefficients(design, 0, open_directions(design, rows))
  dropped <- aliased(aliases, coefficient_units(design))
  flag_columns(
    warn, "collinear", dropped - 1, design$terms,
    "Some covariates are constant or combinations of others, and are dropped",
    "Their effects are NA."
  )
  as_in_lm <- function(center, slopes) {
    found <- as_coefficients(design, center, slopes)
    if (length(dropped) == 0) {
      return(found)
    }
    shares <- solve(aliases[dropped, , drop = FALSE], found[dropped, , drop = FALSE], tol = 0)
    found - aliases %*% shares
  }
  effects <- as_in_lm(fit$center, design$slopes)
  design$unknown <- unknown_effects(design, input, rows)
  if (!is.null(design$unknown)) {
    open <- is_moved(as_in_lm(0, design$unknown$directions) * coefficient_units(design))
    effects[, design$unknown$columns][open] <- NA
  }
  effects[dropped, ] <- NA
  fit$design <- design
  fit$effects <- with_names(effects, c("(Intercept)", design$terms), input$names)
  fit
}

# What must be added to the slopes to fit the `exact` rows too. It changes no mean of the others.
exact_slopes <- function(design, center, values, rows, control) {
  own <- c(list(center = center), design_rows(design, design$exact), design["slopes"])
  left <- as.matrix(values[design$exact, , drop = FALSE]) - mean_matrix(own, length(design$exact))
  others <- Matrix::Matrix(0, length(rows) - nrow(left), ncol(left), sparse = TRUE, doDiag = FALSE)
  input <- c(list(x = as_compressed(rbind(others, left))), design_rows(design, rows))
  found <- call_core(core_adjustment, input, control = control)
  is_offset <- seq_len(nrow(found$slopes)) > ncol(design$values)
  found$slopes + outer(is_offset, found$center)
}

# The intercept and a row for each term, from a `center` and `slopes` in the layout of a design.
as_coefficients <- function(design, center, slopes) {
  terms <- seq_len(ncol(design$values))
  first <- slopes[length(terms) + 1, ]
  levels <- sweep(slopes[-c(terms, length(terms) + 1), , drop = FALSE], 2, first)
  intercept <- center + first - colSums(design$means * slopes[terms, , drop = FALSE])
  rbind(
    intercept, rbind(slopes[terms, , drop = FALSE], levels)[order(design$places), , drop = FALSE]
  )
}

# Conventional. As in lm(), a share of a column's length below this is collinearity.
collinear_share <- 1e-7

# The root mean square of each column that is not absorbed, or one if it is constant.
term_units <- function(design) {
  units <- sqrt(colMeans(replace(design$values, !is.finite(design$values), 0)^2))
  ifelse(units > collinear_share * abs(design$means), units, pmax(abs(design$means), 1))
}

coefficient_units <- function(design) {
  c(1, c(term_units(design), rep(1, length(design$places)))[order(design$places)])
}

# A column for each direction in which the slopes can move without changing a mean of these `rows`,
# but for the offsets of groups that have none of them.
open_directions <- function(design, rows) {
  seen <- design_rows(design, rows)
  sizes <- tabulate(seen$groups, seen$levels)
  means <- matrix(0, seen$levels, ncol(design$values))
  if (ncol(means) == 0) {
    return(means)
  }
  means[sizes > 0, ] <- rowsum(seen$covariates, seen$groups) / sizes[sizes > 0]
  within <- sweep(seen$covariates - means[seen$groups, , drop = FALSE], 2, term_units(design), "/")
  parts <- svd(within, 0, ncol(within))
  is_open <- seq_len(ncol(within)) > sum(parts$d > collinear_share * sqrt(length(rows)))
  directions <- parts$v[, is_open, drop = FALSE] / term_units(design)
  rbind(directions, -means %*% directions)
}

is_moved <- function(changes) {
  abs(changes) > collinear_share
}

# The coefficients that lm() drops: the last ones that the `aliases` can make zero.
aliased <- function(aliases, units) {
  backwards <- t(aliases * units)[, rev(seq_along(units)), drop = FALSE]
  if (nrow(backwards) == 0) {
    return(integer())
  }
  sort(length(units) + 1 - qr(backwards * is_moved(backwards))$pivot[seq_len(nrow(backwards))])
}

# The `columns` whose observed rows leave more open than all `rows` do, and for each a mixture of
# those `directions` in general position, which therefore moves all that any of them does.
unknown_effects <- function(design, input, rows) {
  values <- input$data$values
  lacking <- which(Matrix::colSums(is.na(values[design$exact, , drop = FALSE])) > 0)
  columns <- sort(union(input$undetermined, lacking))
  flag_columns(
    warn, "inestimable", columns, input$names,
    "Some variables are missing in a whole level of the covariates, or lack rows for an effect",
    "Those effects are NA, and so are the fills that need them."
  )
  mixture <- function(j) {
    seen <- rows[!is.na(values[rows, j])]
    open <- open_directions(design, seen)
    slopes <- ncol(design$values)
    is_unseen <- !seq_len(nrow(open)) %in% c(seq_len(slopes), slopes + design$groups[seen])
    open %*% sqrt(seq_len(ncol(open)) + 1) + is_unseen * log(seq_len(nrow(open)) + 2)
  }
  if (length(columns) > 0) {
    list(columns = columns, directions = do.call(cbind, lapply(columns, mixture)))
  }
}

# The rows and columns of the cells whose `means` depend on `unknown` effects.
unknown_cells <- function(means, unknown) {
  if (!is.null(unknown)) {
    cells <- which(is_moved(added_by(means, unknown$directions)), arr.ind = TRUE)
    cbind(cells[, 1], unknown$columns[cells[, 2]])
  }
}

# `values` without those cells, which then say nothing of their rows.
known_values <- function(values, means) {
  if (length(means$unknown) > 0) values[means$unknown] <- NA
  values
}
