adjusted_case <- function(seed, n = 80) {
  withr::with_seed(seed, with_covariates(random_design(seed), n))
}

small <- withr::with_seed(1, {
  z <- data.frame(batch = factor(sample(letters[1:3], 120, TRUE)), age = runif(120, 20, 70))
  effects <- normals(3, 30) * c(2, 2, 0.05)
  x <- model.matrix(~., z)[, -1] %*% effects + panel(120, normals(30, 2), diag(30))
  list(x = `dimnames<-`(x, list(NULL, paste0("v", 1:30))), z = z)
})

test_that("the effects are lm()'s, and the fit is that of the residuals' covariance", {
  for (seed in 1:8) {
    case <- adjusted_case(seed)
    model <- lm(case$x ~ ., case$z)
    source <- list(cov = crossprod(resid(model)) / model$df.residual, n.obs = model$df.residual + 1)
    fit <- quietly(unalce(case$x, covariates = case$z, scale = TRUE))
    expect_equal(fit$effects, coef(model))
    expect_same_fit(
      fit, quietly(unalce(NULL, fit$psi, fit$rho, scale = TRUE, covmat = source)), 1e-5
    )
    by_poet <- function(...) quietly(poet(..., rank = 2, constant = 1, target = "correlation"))
    expect_same_fit(by_poet(case$x, covariates = case$z), by_poet(covmat = source))
  }
})

test_that("weights and counts carry over to the regression", {
  weights <- withr::with_seed(1, sample(0:3, 120, TRUE))
  fit <- unalce(small$x, covariates = small$z, weights = weights)
  expect_equal(fit$effects, coef(lm(small$x ~ ., small$z, weights = weights)))
  rows <- rep(1:120, weights)
  expect_same_fit(
    unalce(small$x, 2, 0.3, covariates = small$z, weights = weights, n.obs = sum(weights)),
    unalce(small$x[rows, ], 2, 0.3, covariates = small$z[rows, ])
  )
})

test_that("vectors, matrices, ordered factors and labels are expanded as lm() would", {
  kinds <- list(small$z$age, small$z$batch, as.ordered(small$z$batch), small$z$age > 40,
                as.character(small$z$batch), cbind(small$z$age, small$z$age^2))
  for (covariates in kinds) {
    expect_equal(unalce(small$x, covariates = covariates)$effects, coef(lm(small$x ~ covariates)))
  }
})

test_that("every option and estimator takes covariates, and ignores their effects", {
  shifted <- small$x + 10 * small$z$age %o% seq_len(30)
  options <- list(
    list(refit = TRUE), list(predictive = TRUE), list(robust = TRUE), list(select = "cv")
  )
  for (option in options) {
    fit_to <- function(x) quietly(do.call(unalce, c(list(x, covariates = small$z), option)))
    expect_close(cov_total(fit_to(shifted)), cov_total(fit_to(small$x)), 1e-4)
  }
  expect_same_fit(poet(shifted, covariates = small$z), poet(small$x, covariates = small$z))
  expect_equal(estimate_rank(shifted, covariates = small$z, robust = TRUE)[["unalce"]], 2)
  weights <- seq(1, 2, length.out = 120)
  path <- unalce_path(shifted, c(2, 4), 0.4, covariates = small$z, weights = weights)
  expect_same_fit(update(path, 1), unalce(small$x, 2, 0.4, covariates = small$z, weights = weights))
})

test_that("sparse data gives the fit of the same dense data", {
  x <- withr::with_seed(1, Matrix::rsparsematrix(120, 200, 0.2))
  weights <- seq(1, 2, length.out = 120)
  for (estimator in list(unalce, poet)) {
    fit_to <- function(x, ...) {
      quietly(estimator(x, rank = 2, covariates = small$z, weights = weights, ...))
    }
    sparse <- fit_to(x, control = list(storage = "implicit"))
    expect_equal(sparse$effects, fit_to(as.matrix(x))$effects)
    expect_same_fit(sparse, fit_to(as.matrix(x)), 1e-5)
  }
})

test_that("a paired design has its variances and no pairs, and adjusted data is noticed", {
  z <- data.frame(subject = factor(rep(1:20, each = 2)), treated = rep(0:1, 20))
  x <- withr::with_seed(1, normals(40, 1000))
  expect_caution(unalce(resid(lm(x ~ ., z))), "adjusted", "lost 20 degrees.*`covariates`")
  expect_no_warning(unalce(x[c(1:40, 1:5), ]))
  fit <- unalce(x, covariates = z)
  expect_equal(c(fit$rank, fit$count$persistence), c(0, 0))
  expect_lte(nrow(residual_pairs(fit)), 1)
  expect_equal(mean(diag(cov_total(fit))), 1, tolerance = 0.03)
})

test_that("with missing values the variances are unbiased, and fills use the covariates", {
  ratios <- sapply(1:12, function(seed) {
    case <- adjusted_case(seed, 40)
    fit <- quietly(unalce(with_gaps(case$x, 0.2), covariates = case$z, na = "impute"))
    complete <- quietly(unalce(case$x, covariates = case$z))
    mean(diag(cov_total(fit)) / diag(cov_total(complete)))
  })
  expect_equal(mean(ratios), 1, tolerance = 0.03)
  x <- with_gaps(small$x, 0.2)
  fit <- unalce(x, covariates = small$z, na = "impute")
  expect_lt(mean((fill_missing(fit) - small$x)[is.na(x)]^2), 1.4)
  expect_equal(fill_missing(fit, x[1:9, ], covariates = small$z[1:9, ]), fill_missing(fit)[1:9, ])
  expect_caution(unalce(x, covariates = small$z, na = "pairwise"), "overridden")
})

test_that("the methods know of the covariates", {
  fit <- unalce(small$x, covariates = small$z)
  left <- unname(resid(lm(small$x ~ ., small$z)))
  weights <- solve(dense_residual(fit), coef(fit))
  expect_equal(
    unname(factor_scores(fit)), unname(left %*% weights %*% solve(t(coef(fit)) %*% weights))
  )
  expect_equal(unname(fitted(fit) + residuals(fit)), unname(small$x))
  root <- chol(cov_total(fit))
  deviance <- sum((left %*% solve(root))^2) + 120 * sum(2 * log(diag(root)) + log(2 * pi))
  expect_equal(c(logLik(fit)), -deviance / 2)
  expect_equal(attr(logLik(fit), "df"), 30 * 7 - 1 + unalce:::count_pairs(fit))

  new <- data.frame(other = 1, age = small$z$age, batch = as.character(small$z$batch))[5:7, ]
  expect_equal(predict(fit, small$x[5:7, ], covariates = new), factor_scores(fit)[5:7, ])
  drawn <- simulate(fit, seed = 1, covariates = small$z[rep(1:120, 30), ])$sim_1
  expect_close(coef(lm(drawn ~ ., small$z[rep(1:120, 30), ])), fit$effects, 0.1)
  expect_equal(dim(simulate(fit, seed = 1)$sim_1), c(120, 30))
  expect_equal(update(fit, rank = 1)$effects, fit$effects)
  expect_output(print(summary(fit)), "batch \\(factor of 3 levels\\) and age \\(slope\\); 3 terms")
  limits <- confint(fit, replicates = 20)
  expect_true(all(is.finite(limits)) && mean(limits[, 2] - limits[, 1]) < 0.8)
  skip_if_not_installed("generics")
  expect_equal(generics::tidy(fit, matrix = "effects")$estimate, c(fit$effects))
  table <- generics::augment(fit, newdata = data.frame(small$x, small$z)[1:4, ])
  expect_equal(table$.fs1, factor_scores(fit)[1:4, 1])
})

test_that("scores of the rows as they are remove confounding", {
  withr::local_seed(1)
  group <- rep(0:1, each = 12)
  x <- (rnorm(24) + group) %o% rnorm(1000) + normals(24, 1000)
  surrogates <- factor_scores(unalce(x, covariates = group), adjust = FALSE)
  p_values <- sapply(summary(lm(x ~ group + surrogates)), function(one) coef(one)["group", 4])
  expect_lte(sum(p.adjust(p_values, "BH") < 0.05), 1)
})

test_that("include_covariates() gives the whole covariance, with named factors", {
  fit <- rotate_factors(unalce(small$x, covariates = small$z), "promax")
  whole <- include_covariates(fit)
  terms <- model.matrix(~., small$z)[, -1]
  explained <- t(fit$effects[-1, ]) %*% cov(terms) %*% fit$effects[-1, ]
  expect_close(cov_total(whole), explained + 116 / 119 * cov_total(fit))
  expect_close(coef(whole) %*% whole$factor_correlation %*% t(coef(whole)), cov_common(whole))
  expect_equal(coef(whole)[, "age"], fit$effects["age", ] * sd(small$z$age))
  risk <- expect_no_warning(portfolio_risk(whole, min_variance(whole)))
  expect_named(risk$factors, c("batchb", "batchc", "age", "Factor1", "Factor2"))
  expect_caution(min_variance(fit), "covariates", "include_covariates")
  expect_caution(portfolio_risk(fit, rep(1, 30)), "covariates", "left out")
  expect_equal(residual_pairs(whole, 1), residual_pairs(fit, 1))
  expect_equal(cov_total(update(whole, select = "noise")), cov_total(whole))
  expect_output(print(summary(whole)), "included as the first factors")
  expect_equal(dim(factor_scores(whole, small$x[1:2, ])), c(2, 5))
  expect_refusal(rotate_factors(whole), "argument", "before `include_covariates")
  expect_refusal(include_covariates(unalce(returns)), "argument", "no covariates")
})

test_that("bad covariates are refused by their cause", {
  fit_with <- function(covariates, x = small$x) unalce(x, covariates = covariates)
  refused <- function(code, pattern) expect_refusal(code, "covariates", pattern)
  refused(fit_with(small$z[-1, ]), "119 rows.*120 rows")
  refused(fit_with(transform(small$z, age = replace(age, 3, NA))), "missing or infinite.*age")
  refused(fit_with(replace(small$z$age, 3, Inf)), "missing or infinite")
  refused(fit_with(factor(1:120)), "too few")
  refused(fit_with(small$x[, 3, drop = FALSE]), "exactly: v3")
  named <- `rownames<-`(returns, format(days))
  expect_same_fit(fit_with(rev(rowMeans(named)), named), fit_with(rowMeans(named), named))
  market <- data.frame(date = days, market = rowMeans(returns))
  expect_equal(rownames(fit_with(market, dated)$effects), c("(Intercept)", "market"))
  refused(fit_with(transform(market, date = date + 1), dated), "no row")
  expect_refusal(unalce(covmat = ability.cov, covariates = 1:3), "needs_data")
  expect_refusal(fit_with(mean), "argument", "data frame")

  twice <- transform(small$z, months = 12 * age)
  expect_caution(fit <- fit_with(twice), "collinear", "months")
  expect_equal(fit$effects, coef(lm(small$x ~ ., twice)))
  refused(predict(fit, small$x[1:2, ]), "need theirs: batch, age and months")
  refused(
    predict(fit, small$x[1:2, ], covariates = transform(twice[1:2, ], batch = "z")), "new level"
  )
  refused(predict(fit, small$x[1:2, ], covariates = twice[1:2, 1:2]), "lacks.*months")
  expect_refusal(predict(unalce(small$x), small$x, covariates = twice), "argument", "not adjusted")
})
