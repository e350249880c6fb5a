library(testthat)
library(unalce)

test_check("unalce")
