# A row of a Markdown table cannot be wrapped.
# nolint start: line_length_linter.
#' What the estimators make of their input
#'
#' All estimators, `newdata`, [pooled_cov()] and [backtest()] read data by the same rules, and
#' `print()` states every guess. A fit keeps a record of how each column was read. New rows,
#' later sources and `update()` follow that record for every column that it names.
#'
#' @section The rules:
#' Names match as whole words, so `trade_date` and `tradeDate` say "date", and `mandate` does
#' not. A blank name is what an export leaves, such as `X`. The first column of each kind
#' that is not data is taken; dates make the index if there are any.
#'
#' | A column that has | is read as |
#' | --- | --- |
#' | A date or time class | Dates. |
#' | Dates as text, with English month names | Dates. Of the possible orders of day, month and year, the one that keeps the rows in order; if several do, they stay as written. Two-digit years run on in order, and end between 1950 and 2049. |
#' | Valid yyyymmdd or yyyymm numbers: over 31, or under a name for a time | Dates. |
#' | Counts of seconds, or of their thousandths, since 1970; or of days in a calendar's steps. Named `date` or `timestamp`, or else in order and named `time`, `day`, `week`, `month`, `period`, blank or ending in `date` | Dates. Days are a spreadsheet's if they reach 25569, its number for 1970. Smaller ones could be R's, so they order the rows and have no calendar. |
#' | Times of day, as text, `ITime` or `hms` | Part of the dates. |
#' | Text without repeats | Row labels. |
#' | Distinct whole numbers named `id`, or rising under a blank name, or counting the rows under one such as `obs` | Row numbers. |
#' | The groups of a grouped data frame | Left out; the groups are pooled. |
#' | Ordered labels that are all numbers | Those numbers. |
#' | Other ordered labels | The positions of the levels, with a warning if words are in alphabetical order. Later they are matched by name, and an unknown one is an error. |
#' | Any other numbers | A variable, however steadily they rise. |
#' | Repeated names beside repeated dates; or whole numbers that recur, but not within a date | A long table, which is widened. |
#' | Anything else | An error that shows the first cell at fault. |
#'
#' @section Time:
#' Rows with dates are put in time order for fitting, so that folds are blocks of time.
#' Scores come back in the order given. Blank rows are skipped. Repeated dates get a
#' warning from a fit, and an error from a backtest.
#'
#' The periods in a year are its length over the usual step of the index. A year of intraday
#' rows has 365 days if most Saturdays have rows, and else 252. For daily rows, and where
#' the index has no known unit of time, 252 is assumed, and `print()` says so.
#'
#' @section Short histories:
#' A variable with under a quarter of the rows of the upper-quartile variable gets a warning, and
#' is imputed even under `na = "pairwise"`. Its regression on the factors has a prior that it is
#' like the others, which fades as rows are added. In a scaled fit that prior is on the scale of
#' correlations, so its units do not matter.
#'
#' @section Suspect values:
#' There are warnings for columns that trend or drift like prices, copied columns, a value
#' that repeats on 15 rows in an otherwise continuous column, codes such as -999, and single
#' values that make most of a variance. A row of totals is an error, as is text among numbers.
#'
#' @section Covariance matrices:
#' One triangle is mirrored if the other is zero or missing. The weights of [cov.wt()]
#' set the number of observations to \eqn{(\sum w)^2 / \sum w^2}{sum(w)^2 / sum(w^2)}.
#' @name unalce_input
#' @examples
#' days <- format(as.Date("2007-01-01") + 0:251, "%d/%m/%Y")
#' unalce(data.frame(X = 1:252, day = days, us_stocks$returns))
NULL
# nolint end
