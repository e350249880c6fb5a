# Turns each rule off, and reports what it earns: `make sensitivity`. The package must have the
# feature `sensitivity`. All take about an hour. Arguments name the constants to try, or give them
# values: `make sensitivity RULES="EIGENGAP MARGIN=1.1"`.

source("bench/common.R")
source("bench/sensitivity-measures.R")

# For each constant, the value that turns its rule off, or the neutral one where no value does. A
# numerical one gets a far finer value. Those in capitals are in the core, and the others in R/.
rules <- utils::read.table(header = TRUE, sep = "|", strip.white = TRUE, text = "
constant               | off                   | measure
MARGIN                 | 1                     | noise
DEPENDENCE_MARGIN      | 0                     | noise
SPREAD_MARGIN          | 0                     | noise
ROWS_TO_OVERRULE       | 0                     | noise
AMPLE_ROWS             | Inf                   | noise
MOST_ROWS              | Inf                   | groups
SHARED                 | 0                     | groups
ENTRY_COST             | 9                     | groups
LOADING_COST           | 0                     | groups
STRENGTH_COST          | 0                     | groups
MANY_VARIABLES         | 1                     | groups
EIGENGAP               | 1                     | groups
CARRIED_SHARE          | -Inf                  | groups
PEAK_ODDS              | 0                     | groups
MOST_ENTRIES           | 1e6                   | groups
PSI_CLEARANCE          | 1e6                   | estimates
NOISE_SHARE            | 0                     | estimates
SHRINKAGE_CLEARANCE    | 0                     | estimates
SHORT_LEVERAGE         | 0                     | estimates
SHORT_CLEARANCE        | 0                     | estimates
KEPT_SHARE             | 0                     | estimates
RISE                   | 1.02                  | estimates
SETTLED                | 0.999                 | estimates
LEAST_SHARE            | 1e-6                  | estimates
extreme_ratios         | c(0, Inf)             | estimates
dominant               | Inf * dominant        | estimates
least_effective        | 0 * least_effective   | estimates
REACH                  | 1.001                 | mc
SAFE_SHARE             | 0                     | poet
LEAST_ROW_SIZE         | 1e-6                  | pairs
HIGHEST_RANK           | 1                     | predictive
THRESHOLD              | 1e6                   | predictive
PRIOR_ROWS             | 0                     | predictive
PRIOR_REACH            | 1e12                  | predictive
SUSPECT_SHARE          | 0                     | risk
BLUR                   | 0                     | risk
MARKET_CORRELATION     | 1e-6                  | risk
STOCK_SHARE            | 1e-6                  | risk
HALT_RISK              | 1                     | risk
ANCHOR                 | 0                     | risk
OPTIMISM               | 0                     | risk
ROW_LIMIT              | Inf                   | robust
CELL_LIMIT             | 1e6                   | robust
HIDDEN_EIGENVALUE      | 1                     | missing
VARIANCE_PRIOR_ROWS    | 0                     | missing
short_share            | 0                     | missing
block_length           | 0.01                  | intervals
fewest_blocks          | 1                     | intervals
block_share            | 1                     | intervals
clear_gap              | 1                     | clarity
visible_gap            | Inf                   | clarity
levels_autocorrelation | 1                     | warnings
code_distance          | Inf * code_distance   | warnings
discrete_repeats       | Inf                   | warnings
")

tuned <- grep("^ +[A-Z_]+ = [0-9]", readLines("src/rust/core/src/tuned.rs"), value = TRUE)
untried <- setdiff(trimws(sub(" =.*", "", tuned)), rules$constant)
if (length(untried) > 0) stop("No trial for ", toString(untried))

asked <- commandArgs(trailingOnly = TRUE)
if (length(asked) > 0) {
  rules <- rules[match(sub("=.*", "", asked), rules$constant), ]
  rules$off <- ifelse(grepl("=", asked), sub(".*=", "", asked), rules$off)
}

run <- function(measure) withr::with_seed(30001, counting(measures[[measure]]()))

run_without <- function(constant, off, measure) {
  package <- asNamespace("unalce")
  value <- eval(str2lang(off), package)
  if (constant == toupper(constant)) {
    withr::local_envvar(stats::setNames(value, paste0("UNALCE_TUNED_", constant)))
  } else {
    usual <- get(constant, package)
    utils::assignInNamespace(constant, value, package)
    on.exit(utils::assignInNamespace(constant, usual, package))
  }
  run(measure)
}

# The three largest of the `gains`, if they are worth showing.
describe <- function(gains) {
  shown <- utils::head(sort(gains[gains >= 0.005], decreasing = TRUE), 3)
  paste(names(shown), signif(shown, 2), collapse = ", ")
}

cat("\nWhat each rule gains and loses, as a share of draws or in log-density for each variable\n")
usual <- sapply(unique(rules$measure), run, simplify = FALSE)
print_table(do.call(rbind, Map(function(constant, off, measure) {
  gains <- usual[[measure]] - run_without(constant, off, measure)
  message(constant, " gains: ", describe(gains), "; loses: ", describe(-gains))
  data.frame(Constant = constant, Off = off, Gains = describe(gains), Loses = describe(-gains))
}, rules$constant, rules$off, rules$measure)))
cat("Warnings:", take_warnings(), "\n")
print_skipped()
