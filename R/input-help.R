#' What the estimators make of their input
#'
#' All estimators, `newdata` and [backtest()] read data in one way, and `print()` says
#' what was done.
#'
#' @section Columns that are not data:
#' These become the row index.
#' * **Dates**: of a date or time class; as text in the usual spellings, with English
#'   month names; as yyyymmdd or yyyymm numbers; or as spreadsheet serials or Unix times
#'   under a name such as `date`. If day and month can be swapped, the reading that keeps
#'   the rows in order wins. If that does not decide, the dates stay as labels.
#' * **Labels**: one column of text without repeats.
#' * **Row numbers**: distinct whole numbers under a name such as `X` or `id`.
#'
#' Any other numeric column is a variable, however steadily it rises. Ordered factors
#' count by their codes, and a class's own `is.na()` and `as.double()` are used. A long
#' table of date, name and value is widened.
#'
#' @section Time:
#' Rows with dates are put in time order for fitting, so that folds are blocks of time.
#' Scores come back in the order given. Blank rows are skipped. Repeated dates get a
#' warning from a fit, and an error from a backtest.
#'
#' @section Short histories:
#' Under `na = "pairwise"`, a variable with under 45% of the rows of the
#' upper-quartile variable takes no part in the fit. It is then regressed on the factors,
#' under a prior that it is like the others, and gets no residual covariances.
#'
#' @section Suspect values:
#' There are warnings for price levels, copied columns, a value that repeats on 15 rows
#' in an otherwise continuous column, codes such as -999, and single jumps that make most
#' of a variance. A row of totals is an error, as is text among numbers.
#'
#' @section Covariance matrices:
#' One triangle is mirrored if the other is zero or missing. The weights of [cov.wt()]
#' set the number of observations to \eqn{(\sum w)^2 / \sum w^2}{sum(w)^2 / sum(w^2)}.
#' @name unalce_input
#' @examples
#' days <- format(as.Date("2007-01-01") + 0:251, "%d/%m/%Y")
#' unalce(data.frame(X = 1:252, day = days, us_stocks$returns))
NULL
