noise_level <- function(fit) mean(diag(dense_residual(fit)))

test_that("on designs drawn at random the effects are lm()'s, and spare rows change nothing", {
  right <- vapply(1:24, function(seed) {
    case <- random_covariate_design(seed)
    fit <- quietly(fit_covariate_design(case))
    expect_false(anyNA(cov_total(fit)))
    # The effects on an incomplete variable also draw on the factors.
    plain <- quietly(update(fit, robust = FALSE))$effects[, 1:5]
    expect_equal(plain, coef(lm(case$x[, 1:5] ~ ., case$z, weights = case$weights)))
    n <- nrow(case$x)
    more <- case
    more$x <- `rownames<-`(rbind(case$x, 50 + case$x[1:3, ]), paste0("s", seq_len(n + 3)))
    more$z <- rbind(case$z, transform(case$z[1:3, ], unit = factor(-1:-3)))
    more$z <- data.frame(id = rownames(more$x), more$z)[withr::with_seed(1, sample(n + 3)), ]
    more$weights <- case$weights[c(1:n, 1:3)]
    expect_close(cov_total(quietly(fit_covariate_design(more))), cov_total(fit), 1e-6)
    fit$rank == 2 && abs(noise_level(quietly(update(fit, refit = TRUE))) - 1) < 0.1
  }, TRUE)
  expect_gte(mean(right), 0.85)
})

test_that("subjects who came once count nowhere, and get their effects", {
  visits <- factor(c(1:150, 150 + rep(1:25, 4)))
  x <- three(250, 40, 26)
  cases <- list(
    list(x, refit = TRUE), list(x, robust = TRUE), list(with_gaps(x, 0.05), na = "impute")
  )
  for (case in cases) {
    fit <- quietly(do.call(unalce, c(case, list(covariates = visits))))
    case[[1]] <- case[[1]][-(1:150), ]
    expect_same_fit(fit, quietly(do.call(unalce, c(case, list(covariates = visits[-(1:150)])))))
    expect_equal(c(fit$rank, nobs(fit)), c(3, 100))
    expect_equal(max(abs(residuals(fit)[1:150, ]), na.rm = TRUE), 0)
  }
  flagged <- data.frame(age = sqrt(1:250), odd = 1:250 == 7, batch = gl(5, 50))
  expect_equal(unalce(x, covariates = flagged)$effects, coef(lm(x ~ ., flagged)))
})

test_that("paired rows give the fit of their differences, whatever their weights", {
  x <- three(200, 20)
  pairs <- gl(100, 2)
  differences <- (x[c(TRUE, FALSE), ] - x[c(FALSE, TRUE), ]) / sqrt(2)
  expected <- unalce(psi = 2, rho = 0.3, covmat = crossprod(differences) / 100)
  for (weight in c(1, 10, 100)) {
    fit <- unalce(x, covariates = pairs, weights = rep(c(weight, 1), 100))
    expect_equal(c(fit$rank, fit$effective_n), c(3, 200))
    expect_same_fit(update(fit, psi = 2, rho = 0.3), expected)
  }
  x <- with_gaps(three(200, 40), 0.3)
  fit <- quietly(unalce(x, covariates = pairs, na = "impute", refit = TRUE))
  expect_equal(noise_level(fit), 1, tolerance = 0.1)
})

test_that("the effective number of rows is that of the weighted residuals", {
  withr::local_seed(1)
  z <- data.frame(batch = factor(sample(9, 80, TRUE)), age = rexp(80))
  weights <- rexp(80)
  basis <- qr.Q(qr(sqrt(weights) * model.matrix(~., z)))
  form <- sqrt(weights) * t(sqrt(weights) * (diag(80) - tcrossprod(basis)))
  fit <- quietly(unalce(three(80, 20), covariates = z, weights = weights))
  expect_equal(fit$effective_n - 10, sum(diag(form))^2 / sum(form^2))
})

test_that("an effect that a variable's rows leave open is NA, and so are its fills", {
  z <- data.frame(batch = gl(3, 100), plate = gl(4, 5, 300))
  x <- three(300, 40) + c(0, 5, 10)[z$batch]
  x[z$batch == 3, 1] <- x[z$plate == 2, 2] <- x[7, 1] <- x[1, 2:3] <- NA
  expect_caution(fit <- unalce(x, covariates = z, na = "impute"), "inestimable", "1 and column 2")
  expect_equal(which(is.na(fit$effects)), c(3, 6 + 4))
  expect_equal(unname(fit$effects[2, 1]), 5, tolerance = 0.1)
  expect_equal(is.na(fill_missing(fit)[, 1:3]), cbind(z$batch == 3, z$plate == 2, FALSE))
  new <- x[c(300, 300), ]
  new[, 1] <- c(0, 99)
  scores <- factor_scores(fit, new, covariates = z[c(300, 300), ])
  expect_equal(scores[1, ], scores[2, ])
  expect_refusal(include_covariates(fit), "covariates", "NA")
})

test_that("a robust fit has robust effects", {
  x <- three(200, 40)
  for (z in list(gl(20, 10), data.frame(gl(10, 1, 200), age = sqrt(1:200)))) {
    effects <- function(x) quietly(unalce(x, covariates = z, robust = TRUE))$effects
    expect_lt(max(abs(effects(replace(x, 407, 1e4)) - effects(x))), 1)
  }
})

test_that("the whole covariance does not count the noise of the effects twice", {
  x <- three(200, 40)
  whole <- include_covariates(unalce(x, covariates = gl(100, 2)))
  expect_equal(diag(cov_total(whole)), apply(x, 2, var))
})

test_that("one factor may have thousands of levels, and a second is refused before the work", {
  x <- three(6000, 50)
  size <- function(...) length(serialize(unalce(x, ..., control = list(max_memory = 2e7)), NULL))
  expect_lt(size(covariates = gl(2000, 3)) / size(), 2)
  crossed <- data.frame(gl(2000, 3), gl(1500, 1, 6000))
  expect_refusal(size(covariates = crossed), "memory", "model matrix")
})
