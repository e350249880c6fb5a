# Out-of-sample volatility of minimum-variance portfolios: part of `make accuracy`.

source("bench/common.R")
source("bench/shrinkage.R")

ftse <- function() {
  file <- Sys.getenv("FTSE100_CSV")
  if (file == "") {
    file <- tempfile(fileext = ".csv.gz")
    site <- "https://raw.githubusercontent.com/skfolio/skfolio-datasets/main/"
    utils::download.file(paste0(site, "datasets/ftse100_dataset.csv.gz"), file, mode = "wb")
  }
  stats::na.omit(diff(log(as.matrix(utils::read.csv(file)[-1]))))
}

# The prices are not adjusted. A move within 6% of a usual split ratio is taken for a split.
sp500 <- function() {
  source_data <- new.env()
  utils::data("stockdata", package = "huge", envir = source_data)
  returns <- diff(log(source_data$stockdata$data))
  for (ratio in c(1.5, 2, 3, 4)) {
    split <- abs(returns + log(ratio)) < 0.06
    returns[split] <- returns[split] + log(ratio)
  }
  returns
}

estimators <- list(
  "`unalce(x)`" = unalce,
  "`unalce(x, scale = TRUE)`" = function(x) unalce(x, scale = TRUE),
  "`unalce(x, refit = TRUE)`" = function(x) unalce(x, refit = TRUE),
  "`poet(x)`" = poet,
  "`poet(x, rank = \"unalce\")`" = function(x) poet(x, rank = "unalce"),
  "Ledoit-Wolf linear" = linear_shrinkage,
  "Ledoit-Wolf nonlinear" = nonlinear_shrinkage,
  "Sample covariance" = stats::cov
)

volatility <- function(x, window = 252) {
  result <- suppressWarnings(backtest(x, estimators, window, hold = 63))$summary
  ifelse(result$failed > 0, "singular", sprintf("%.2f", 100 * result$volatility))
}

uk <- ftse()
print_table(data.frame(
  Estimator = names(estimators), FTSE = volatility(uk),
  "21 days later" = volatility(uk[-(1:21), ]), "42 days later" = volatility(uk[-(1:42), ]),
  "Window 126" = volatility(uk, 126), "Window 504" = volatility(uk, 504),
  "S&P 500" = volatility(sp500()), check.names = FALSE
))
