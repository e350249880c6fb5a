#' @details
#' Start with [unalce()] and `vignette("unalce")`.
#'
#' Errors have the class `unalce_error` and warnings `unalce_warning`, each after a
#' more specific class such as `unalce_error_constant`. Those that name columns
#' carry all of them in their `columns` element.
#' @aliases unalce-package NULL
#' @keywords internal
"_PACKAGE"

#' A year of daily returns of 50 US stocks
#'
#' Log returns of ten S&P 500 stocks from each of five sectors, over the last 252
#' trading days of the source, which ends with 2007. The source's prices are not
#' adjusted for splits or dividends, so only stocks without a split in that year
#' are included: in each sector, the first ten by ticker.
#'
#' @format A list of
#' \describe{
#'   \item{`returns`}{a matrix of 252 days by 50 stocks, with tickers as column
#'     names (the source has no dates);}
#'   \item{`sector`}{a factor with the GICS sector of each stock, named by ticker.}
#' }
#' @source `stockdata` in the R package huge, by Haoming Jiang, Xinyu Fei, Han Liu,
#'   Kathryn Roeder, John Lafferty, Larry Wasserman, Xingguo Li and Tuo Zhao, who
#'   took the closing prices from Yahoo Finance. Like huge, and unlike the rest of this
#'   package, the data is under the GPL-2 licence.
#' @examples
#' table(us_stocks$sector)
"us_stocks"
