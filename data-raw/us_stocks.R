# Makes data/us_stocks.rda from `stockdata` in the package huge. Run from the package's root.

source_data <- new.env()
utils::data("stockdata", package = "huge", envir = source_data)
stocks <- source_data$stockdata

returns <- diff(log(utils::tail(stocks$data, 253)))
dimnames(returns) <- list(NULL, stocks$info[, 1])
sector <- stats::setNames(stocks$info[, 2], stocks$info[, 1])

# The prices are not adjusted. The smallest usual split, five for four, is a log return of -0.22.
unsplit <- apply(abs(returns), 2, max) < 0.18
sectors <- c(
  Energy = "Energy", Financials = "Financials", Health = "Health Care",
  Technology = "Information Technology", Utilities = "Utilities"
)
first_ten <- function(name) sort(names(sector)[unsplit & sector == name], method = "radix")[1:10]
tickers <- unlist(lapply(sectors, first_ten), use.names = FALSE)

us_stocks <- list(
  returns = returns[, tickers],
  sector = stats::setNames(factor(sector[tickers], sectors, names(sectors)), tickers)
)
save(us_stocks, file = "data/us_stocks.rda", compress = "xz", version = 3)
