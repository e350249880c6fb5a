test_that("problems drawn at random obey the laws", {
  skip_on_cran()
  found <- quietly(sweep_laws(1:36))
  expect_setequal(found$gaps, names(gap_patterns))
  broken <- colSums(!found[match("variances", names(found)) + 0:7], na.rm = TRUE)
  expect_equal(broken[c("variances", "scores")], c(variances = 0, scores = 0))
  # At the rates in the accuracy vignette, more than three of 36 would be rare.
  expect_lte(max(broken), 3)
})
