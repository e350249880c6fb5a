#' Accuracy, threads and memory
#'
#' Settings for the `control` argument of the estimators and methods.
#'
#' A method that is given no `control` uses the settings that were named when
#' the fit was made, and today's defaults for the rest.
#'
#' @section Limits:
#' Each large step estimates its memory first. If that is above `max_memory`, or
#' more than the system will give, it stops with an error of class
#' `unalce_error_memory`. The limit holds for each step, not for their sum.
#'
#' * [cov_total()], [cov_common()] and `solve(fit)` take \eqn{8 p^2} bytes.
#' * So does the dense covariance. `na = "pairwise"` takes four times that, or for wide
#'   data \eqn{32 g^2} bytes if at most half the columns, \eqn{g}, have missing values.
#'   `na = "impute"` takes a copy of the data.
#' * A sparse `x` takes 32 bytes for each non-zero. `select = "cv"`, missing values,
#'   [residual_pairs()], `residuals()` and `fitted()` need a dense copy of it.
#' * The solver takes 80 bytes for each entry of \eqn{S} that is non-zero or
#'   nearly so, and [poet()] takes 36 for each non-zero.
#' * `determinant()` and `logLik()` need a Cholesky factor of \eqn{S}, which can
#'   fill in to \eqn{4 p^2} bytes or more. Scores and `solve(fit, b)` do not.
#'
#' @param tol The solver stops when its last step is below `tol * psi`.
#' @param max_iter The most steps for one pair of thresholds.
#' @param threads The size of the call's thread pool. Option `unalce.threads`.
#' @param progress Whether work that takes over a second shows a progress bar.
#' @param max_memory The most bytes that one step may allocate. Option
#'   `unalce.max_memory`.
#' @param storage `"dense"` forms the covariance matrix; `"implicit"` works
#'   through the data and never does. `"auto"` takes the latter for wide data, and
#'   for sparse data of over 3,000 columns.
#'   The answer at given thresholds is the same.
#' @param ... Must be empty.
#' @return A list of class `unalce_control`.
#' @examples
#' unalce(us_stocks$returns, control = unalce_control(threads = 1, tol = 1e-10))
#' @export
unalce_control <- function(tol = 1e-8, max_iter = 10000,
                           threads = getOption("unalce.threads", 2),
                           progress = interactive(),
                           max_memory = getOption("unalce.max_memory", 4e9), ...,
                           storage = c("auto", "dense", "implicit")) {
  check_dots(...)
  settings <- list(
    tol = check_number(tol, 1e-15, 1),
    max_iter = check_count(max_iter, 1),
    threads = check_count(threads, 1, 256),
    progress = check_flag(progress),
    max_memory = check_limit(max_memory, 1),
    storage = check_choice(storage, c("auto", "dense", "implicit"))
  )
  structure(settings, named = names(match.call())[-1], class = "unalce_control")
}

# A plain list is taken as arguments to unalce_control().
check_control <- function(control) {
  if (inherits(control, "unalce_control")) {
    return(control)
  }
  if (!is.list(control)) {
    bad_argument("control", "the result of unalce_control()", control)
  }
  do.call(unalce_control, control)
}

# What a fit remembers: the settings that its author named.
named_settings <- function(control) {
  unclass(control)[attr(control, "named")]
}
