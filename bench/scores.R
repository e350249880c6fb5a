# Factor scores and surrogate variables against the truth.

source("bench/common.R")
source("tests/testthat/helper-scores.R")
page("Factor scores and surrogate variables")

section(
  "Scale and coverage",
  "These are 300 models of `tests/testthat/helper-scores.R`, or the first 100 for the variants.",
  "They have 40 to 300 rows of 30 to 3,000 variables, and their seeds chose no constant. New rows",
  "are rescaled. The first three columns are shares of the models: the scale of new rows is within",
  "15%, and 95% intervals cover at least 85% of the fitted or the new rows."
)
summarised <- function(count, errors_of) {
  checks <- do.call(rbind, lapply(105000 + seq_len(count), \(seed) errors_of(score_case(seed))))
  round(score_summary(checks), 3)
}
with_missing <- function(case) {
  case$fitted$x[stats::runif(length(case$fitted$x)) < 0.2] <- NA
  score_errors(case, na = "impute")
}
with_batches <- function(case) {
  batch <- function(x) gl(4, 1, nrow(x))
  scores <- function(fit, x = NULL) {
    stats::predict(fit, x, covariates = if (!is.null(x)) batch(x), rescale = TRUE, se.fit = TRUE)
  }
  # The factors of the fitted rows are known only within their batches.
  in_batches <- stats::lm(case$fitted$factors ~ batch(case$fitted$x))
  case$new$factors <- case$new$factors - rep(1, nrow(case$new$x)) *
    as.matrix(stats::fitted(in_batches))[as.integer(batch(case$new$x)), , drop = FALSE]
  case$fitted$factors <- as.matrix(stats::residuals(in_batches))
  score_errors(case, scores, covariates = batch(case$fitted$x))
}
thompson <- function(fit, x = NULL) {
  stats::predict(fit, x, method = "thompson", rescale = TRUE, se.fit = TRUE)
}
table <- counting(rbind(
  "Bartlett's scores" = summarised(300, score_errors),
  "A fifth of the fitted cells missing" = summarised(100, with_missing),
  "Four batches as covariates" = summarised(100, with_batches),
  "Thompson's scores" = summarised(100, function(case) score_errors(case, thompson))
))
colnames(table) <- c(
  "Right scale", "Fitted rows", "New rows", paste("Mean coverage,", c("fitted", "new"))
)
print_table(data.frame(Case = rownames(table), table, check.names = FALSE))
say_warnings()

section(
  "Held-out rows of real data",
  "Every fourth row is held out, and the fit has at least four factors. The table has the root",
  "mean square of the first four scores, over that of the fitted rows. At most 500 rows are used."
)
print_table(for_sets(c("golub", "bladder", "mice_snps", "nasdaq_weekly"), function(x, name) {
  x <- x[unique(round(seq(1, nrow(x), length.out = 500))), ]
  held <- seq_len(nrow(x)) %% 4 == 0
  x <- x[, apply(x[!held, ], 2, stats::sd) > 0]
  fit <- counting(unalce(x[!held, ], rank = max(4, counting(unalce(x[!held, ]))$rank)))
  size <- function(...) sqrt(mean(counting(factor_scores(fit, ...))[, 1:4]^2))
  sizes <- round(c(size(x[held, ], rescale = FALSE), size(x[held, ], rescale = TRUE)) / size(), 2)
  data.frame(Set = name, Plain = sizes[1], Rescaled = sizes[2], Warnings = take_warnings())
}))

if (installed("limma") && installed("sva") && installed("bladderbatch")) {
  section(
    "Surrogate variables",
    "In 1,500 genes of the 40 tumours of `bladder`, a share rise by one with a treatment, which is",
    "random or goes with the first principal component. A cell has the per cent of limma's",
    "discoveries at 5% that are false, and of the rising genes that it finds, over 25 draws."
  )
  samples <- package_data("bladderbatch", "bladderdata", "bladderEset")
  tumours <- expression_values(samples)[samples$cancer == "Cancer", ]
  methods <- list(
    "No adjustment" = function(x, treated) NULL,
    "Scores of the rows as they are" = function(x, treated) {
      factor_scores(unalce(x, covariates = treated), adjust = FALSE)
    },
    "Ours" = function(x, treated) surrogate_variables(unalce(x, covariates = treated)),
    "The package sva" = function(x, treated) {
      utils::capture.output(found <- sva::sva(t(x), cbind(1, treated)))
      if (found$n.sv > 0) found$sv
    }
  )
  cases <- expand.grid(Rising = c(0.1, 0.3), Confounded = c(FALSE, TRUE))
  rates <- function(method, share, confounded) {
    draw_one <- \(seed) withr::with_seed(seed, discoveries(tumours, method, share, 1, confounded))
    paste(sprintf("%.1f", 100 * rowMeans(counting(sapply(101:125, draw_one)))), collapse = ", ")
  }
  print_table(
    cbind(cases, sapply(methods, \(method) mapply(rates, list(method), cases[[1]], cases[[2]])))
  )
  say_warnings()
}
print_skipped()
