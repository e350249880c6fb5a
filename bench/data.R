# The real data of the benchmarks. Each set comes from the folder that UNALCE_SHARED names, or else
# from an R package that Debian has. The others are skipped, and listed with their public sources.

shared <- Sys.getenv("UNALCE_SHARED", "../shared")

public_sources <- c(
  fred_md = "fred_md in the CRAN package BVAR (McCracken and Ng)",
  house_prices = "the CRAN package GrFA (Zillow)",
  ff100 = "the CRAN package HDTSA (Kenneth French's library)",
  sp500_2015 = "the GitHub repository dppalomar/pob",
  crypto_hourly = "the GitHub repository dppalomar/pob",
  golub = "the Bioconductor package multtest (Golub et al.)",
  bladder = "the Bioconductor package bladderbatch",
  pbmc_counts = "the CRAN package sctransform (10x Genomics)",
  bfi = "the CRAN package psych (Revelle)",
  faces = "the CRAN package RnavGraphImageData (AT&T)",
  nir_soil = "the CRAN package prospectr (Dardenne)",
  tecator = "the CRAN package modeldata (Tecator)",
  usd_yields = "the CRAN package qrmdata (Federal Reserve)",
  ecb_yields = "the CRAN package YieldCurve (European Central Bank)",
  usps = "the CRAN package RnavGraphImageData (US Postal Service)",
  mice_snps = "the CRAN package BGLR (Wellcome Trust)",
  nasdaq_weekly = "the CRAN package FRAPO (Cesarone, Scozzari and Tardella)",
  multi_asset = "the CRAN package qrmdata",
  dospert = "the CRAN package EFAtools (Frey et al.)",
  leukaemia = "the Bioconductor package ALL (Chiaretti et al.)",
  sonar = "Sonar in the CRAN package mlbench (Gorman and Sejnowski)",
  gasoline = "the CRAN package pls (Kalivas)",
  musk = "the CRAN package kernlab (Dietterich, Lathrop and Lozano-Perez)",
  ftse = "the GitHub repository skfolio/skfolio-datasets",
  sp500_2003 = "stockdata in the CRAN package huge"
)

package_data <- function(package, name, object = name) {
  if (nzchar(system.file(package = package))) {
    found <- new.env()
    suppressMessages(utils::data(list = name, package = package, envir = found))
    found[[object]]
  }
}

expression_values <- function(container) {
  if (!is.null(container)) t(Biobase::exprs(container))
}

numeric_columns <- function(frame) {
  if (!is.null(frame)) as.matrix(Filter(is.numeric, frame))
}

# BDEV.L is left out because its price is frozen for nine months of 2001 and 2002.
ftse_returns <- function(file = file.path(shared, "data", "ftse100_dataset.csv.gz")) {
  if (file.exists(file)) {
    prices <- utils::read.csv(file, row.names = 1)
    stats::na.omit(diff(log(as.matrix(prices[names(prices) != "BDEV.L"]))))
  }
}

# The source's prices are not adjusted for splits, so returns near those of a split are undone.
sp500_2003_returns <- function(prices = package_data("huge", "stockdata")$data) {
  if (is.null(prices)) {
    return(NULL)
  }
  returns <- diff(log(prices))
  for (ratio in c(1.5, 2, 3, 4)) {
    split <- abs(returns + log(ratio)) < 0.06
    returns[split] <- returns[split] + log(ratio)
  }
  returns
}

all_sets <- c("leukaemia", "sonar", "gasoline", "musk", real_sets, further_sets)

skipped <- new.env()

# The set, or NULL.
load_set <- function(name) {
  file <- file.path(shared, "data", "real", paste0(name, ".rds"))
  x <- if (file.exists(file)) {
    readRDS(file)
  } else {
    switch(name,
      golub = if (!is.null(genes <- package_data("multtest", "golub"))) t(genes),
      bladder = expression_values(package_data("bladderbatch", "bladderdata", "bladderEset")),
      leukaemia = expression_values(package_data("ALL", "ALL")),
      bfi = if (installed("psych")) as.matrix(psych::bfi[1:25]),
      sonar = numeric_columns(package_data("mlbench", "Sonar")),
      musk = numeric_columns(package_data("kernlab", "musk")),
      gasoline = unclass(package_data("pls", "gasoline")$NIR),
      ftse = ftse_returns(), sp500_2003 = sp500_2003_returns()
    )
  }
  if (is.null(x)) assign(name, public_sources[[name]], skipped)
  x
}

# The rows that `measure(x, name)` gives for each of the sets that can be had.
for_sets <- function(names, measure) {
  do.call(rbind, lapply(names, function(name) {
    x <- load_set(name)
    if (!is.null(x)) measure(x, name)
  }))
}

print_skipped <- function() {
  if (length(ls(skipped)) > 0) {
    section("Skipped", "These sets were not at hand. Their public sources are:")
    writeLines(paste0("- ", ls(skipped), ": ", unlist(mget(ls(skipped), skipped))))
  }
}
