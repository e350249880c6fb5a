# Ranks and false pairs on real data, beside the classical criteria.

source("bench/common.R")
page("Ranks and pairs on real data")
set.seed(2026)

section(
  "Ranks and false pairs",
  "The ranks are those of the whole of each set, with the classical criteria allowed 40 factors.",
  "Then what three principal components leave of the comparable part (see `prediction.md`) is",
  "shuffled within each column, so that no pair is real. The per cent of 20 shuffles with any",
  "false pair should be about 5 or less. **Every set helped to choose a constant.**"
)
say(
  "A *twin* is Gaussian data drawn from the fit to at most 600 columns of the set, so its true",
  "pairs are known. Over ten twins we give the share of the listed pairs that are false, and the",
  "share listed of the true correlations beyond four standard errors."
)
print_table(for_sets(all_sets, function(x, name) {
  fit <- counting(unalce(x, na = "impute"))
  part <- comparable_part(x)
  criteria <- counting(estimate_rank(x, min(40, min(dim(x)) %/% 3), na = "impute"))
  false <- counting(replicate(20, nrow(residual_pairs(unalce(without_pairs(part, 3))))))
  small <- counting(unalce(spread_columns(x, 600), na = "impute"))
  twins <- round(100 * rowMeans(counting(replicate(10, rates_on_twin(small)))), 1)
  data.frame(
    Set = name, Rows = fit$n, Variables = fit$p, Default = fit$rank,
    "Bai and Ng" = criteria[["ic2"]],
    "Eigenvalue ratio" = criteria[["er"]], Onatski = criteria[["ed"]],
    "Any false pair (%)" = 100 * mean(false > 0), "Twin, false (%)" = twins[1],
    "Twin, found (%)" = twins[2], Warnings = take_warnings(), check.names = FALSE
  )
}))

section(
  "Subsamples", "The ranks of 50 subsamples of each size, and how often they are called clear."
)
print_table(for_sets(c("dospert", "bfi", "ff100"), function(x, name) {
  x <- stats::na.omit(x)
  do.call(rbind, lapply(pmin(c(300, 1000), nrow(x) - 100), function(n) {
    fits <- counting(replicate(50, unalce(x[sort(sample(nrow(x), n)), ]), simplify = FALSE))
    ranks <- sapply(fits, `[[`, "rank")
    clear <- ranks[sapply(fits, function(fit) counting(summary(fit))$clarity$clear)]
    data.frame(
      Set = name, Rows = n, Ranks = paste(range(ranks), collapse = " to "),
      "Three or more (%)" = 100 * mean(ranks >= 3), "Clear (%)" = 2 * length(clear),
      "Both clear, and differ (%)" = round(100 * sum(outer(clear, clear, "<")) / choose(50, 2), 1),
      Warnings = take_warnings(), check.names = FALSE
    )
  }))
}))
print_skipped()
