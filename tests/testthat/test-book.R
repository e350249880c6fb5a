equal <- setNames(rep(1 / 50, 50), colnames(returns))
volatility <- function(x, weights) portfolio_risk(risk_model(x), weights)$volatility
riskless <- list(
  cash = 0, rate = rep(c(20, 20, 21, 21, 20, 19, 19, 18, 18, 17, 16, 15) * 1e-5, each = 21),
  bills = withr::with_seed(1, rnorm(252, 2e-4, 1e-4))
)

test_that("an asset without market risk changes next to nothing for the others", {
  for (asset in riskless) {
    x <- cbind(returns, asset)
    expect_equal(volatility(x, equal) / volatility(returns, equal), 1, tolerance = 0.02)
    expect_equal(volatility(x, c(equal / 10, asset = 0.9)) / volatility(x, equal), 0.1,
      tolerance = 0.01
    )
  }
  expect_equal(volatility(x, c(asset = 1)) / 1e-4, 1, tolerance = 0.3)
  expect_output(print(risk_model(x)), "Cash-like: +asset")
})

test_that("the parts of the risk add up by group, for a fit and for a matrix", {
  model <- risk_model(returns)
  risk <- portfolio_risk(model, equal, groups = us_stocks$sector)
  expect_equal(risk$groups[["Energy"]], sum(risk$assets[us_stocks$sector == "Energy"]))
  expect_equal(sum(risk$groups), sum(risk$assets))
  plain <- portfolio_risk(cov_total(model), equal, groups = us_stocks$sector)
  parts <- c("volatility", "assets", "groups")
  expect_equal(plain[parts], risk[parts])
  expect_refusal(portfolio_risk(model, equal, groups = 1:3), "argument", "groups")
  expect_match(drawn(plot(risk))$text, "Energy", all = FALSE)
  skip_if_not_installed("generics")
  expect_s3_class(generics::tidy(risk), "data.frame")
})

test_that("with drift, the final wealth is that of holding the shares", {
  for (seed in 1:10) {
    withr::local_seed(seed)
    n <- sample(150:250, 1)
    calendar <- as.Date("2021-01-01") + sort(sample(300, n))
    x <- 0.01 * panel(n, matrix(1, 12), diag(12))
    # Most assets have holidays, on which the first two trade. Some have gaps, and one leaves.
    x[sample(62:n, 30), -(1:2)] <- NA
    x[61:n, 3:5][runif(3 * (n - 60)) < 0.05] <- NA
    x[sample(100:n, 1):n, 6] <- NA
    run <- function(hold) {
      quietly(backtest(data.frame(calendar, x), list(s = cov), 60, hold, drift = TRUE, na = "keep"))
    }
    result <- run(nrow(run(1)$returns))
    growth <- apply(1 + x[61:n, ], 2, prod, na.rm = TRUE)
    expect_equal(prod(1 + result$returns), sum(result$weights$s[1, ] * growth), label = seed)
  }
})

test_that("months are months, whichever class holds them", {
  skip_if_not_installed("xts")
  months <- zoo::as.yearmon(2010 + 0:119 / 12)
  x <- returns[1:120, 1:10]
  for (table in list(data.frame(date = months, x), xts::xts(x, months))) {
    expect_equal(backtest(table, list(sample = cov), 60, 12)$periods, 12)
  }
})

test_that("numbered assets are read as named ones are", {
  long <- function(id) data.frame(id = rep(id, each = 252), days, return = c(returns[, 1:20]))
  named <- risk_model(long(colnames(returns)[1:20]))
  for (id in list(10001:10020, as.character(10001:10020))) {
    expect_equal(risk_model(long(id))$model, named$model, ignore_attr = TRUE)
  }
})

test_that("prices are told from returns, in any unit", {
  prices <- exp(apply(returns[, 1:10], 2, cumsum))
  for (unit in c(1, 100)) {
    expect_refusal(quietly(tried(unit * prices, drift = TRUE)), "levels", "prices")
  }
})

test_that("sets of assets drawn at random meet the criteria", {
  skip_on_cran()
  broken <- rowSums(!quietly(sapply(1:36, book_laws)))
  # At the rates in bench/results/assets.md, more than two of 36 would be rare.
  expect_lte(max(broken), 2)
})

test_that("a hedge keeps its risk if one twin starts late, and between bill funds", {
  twins <- function(sd, spread) {
    withr::local_seed(1)
    common <- rnorm(252, 0, sd)
    cbind(returns, a = common + rnorm(252, 0, spread), b = common + rnorm(252, 0, spread))
  }
  over_truth <- function(x, spread) quietly(volatility(x, c(a = 1, b = -1))) / (sqrt(2) * spread)
  for (late in c(150, 210)) {
    x <- with_cells(seq_len(late), "b", NA, twins(0.01, 2e-4))
    expect_equal(over_truth(x, 2e-4), 1, tolerance = 0.3)
  }
  expect_equal(over_truth(twins(1e-3, 2e-5), 2e-5), 1, tolerance = 0.2)
})

test_that("a late bill fund keeps its volatility, and a bond fund that is not held moves little", {
  withr::local_seed(1)
  bill <- c(rep(NA, 189), rnorm(63, 1e-4, 1e-5))
  found <- quietly(volatility(cbind(returns, bill), c(bill = 1)))
  expect_equal(found / sd(bill, na.rm = TRUE), 1, tolerance = 0.15)
  weights <- min_variance(risk_model(returns))
  noise <- rnorm(252)
  beside <- sapply(
    10^seq(-4, -1.5, 0.25), \(sd) volatility(cbind(returns, z = sd * noise), weights)
  )
  expect_lt(max(abs(beside / volatility(returns, weights) - 1)), 0.08)
})

test_that("one wrong price makes no stock cash, and does not become its own risk", {
  z <- replace(withr::with_seed(1, rnorm(252, 0, 0.02)), 100:101, c(99, -0.99))
  model <- quietly(risk_model(cbind(returns, z)))
  expect_length(model$cash, 0)
  expect_equal(sqrt(cov_total(model)[["z", "z"]]) / 0.02, 1, tolerance = 0.25)
})

test_that("one or two wild assets make no stock cash, and leave the allowance", {
  z <- withr::with_seed(1, rnorm(252, 0, 0.02))
  wild <- list(replace(z, 100, 99), replace(z, 252, 9), 100 * cbind(z, rev = rev(z)))
  for (other in wild) {
    model <- quietly(risk_model(cbind(returns, other)))
    expect_length(model$cash, 0)
    expect_equal(model$calibration$ratio, risk_model(returns)$calibration$ratio, tolerance = 0.03)
  }
})

test_that("a stock's own loss does not make its day a wild one", {
  x <- with_cells(252, "APA", -0.25)
  for (assets in list(1:2, 1:5, 1:50)) {
    before <- volatility(returns[, assets], c(APA = 1))
    expect_gt(quietly(volatility(x[, assets], c(APA = 1))) / before, 2)
  }
})

test_that("a longer collapse is riskier, and a peg may break upwards", {
  risk_after <- function(moves) {
    peg <- c(withr::with_seed(1, rnorm(250 - length(moves), 0, 1e-4)), moves)
    quietly(volatility(cbind(returns[1:250, ], peg), c(peg = 1)))
  }
  expect_false(is.unsorted(sapply(1:8, function(days) risk_after(rep(-0.1, days)))))
  expect_equal(risk_after(0.1) / risk_after(-0.1), 1, tolerance = 0.01)
})

test_that("an asset and its inverse stay hedged after a jump, in either order", {
  long <- replace(returns[, 1], 250, -0.25)
  short <- withr::with_seed(1, rnorm(252, 0, 0.001)) - long
  alone <- quietly(volatility(cbind(returns[, -1], long), c(long = 1)))
  for (x in list(cbind(returns[, -1], long, short), cbind(returns[, -1], short, long))) {
    expect_equal(quietly(volatility(x, c(long = 1, short = 1))) / 0.001, 1, tolerance = 0.2)
    expect_equal(quietly(volatility(x, c(long = 1))) / alone, 1, tolerance = 0.08)
  }
})

test_that("no real move of a calm half-year is taken for a wrong price", {
  for (start in seq(0, 126, by = 21)) {
    quietly(
      expect_no_warning(risk_model(returns[start + 1:126, ]), class = "unalce_warning_screened")
    )
  }
})

test_that("a takeover bid adds little risk, and an old loss fades at any half-life", {
  bid <- with_cells(200:252, "APA", c(0.3, returns[201:252, "APA"] / 10))
  expect_lt(quietly(volatility(bid, c(APA = 1))), sd(bid[, "APA"]))
  x <- with_cells(2, "ED", -0.3)
  model <- quietly(risk_model(x, volatility_half_life = Inf))
  expect_equal(sqrt(cov_total(model)["ED", "ED"]) / sd(x[, "ED"]), 1, tolerance = 0.25)
})

test_that("many cash columns keep to the memory limit", {
  x <- withr::with_seed(1, cbind(normals(40, 500) / 100, normals(40, 3000) * 1e-5))
  model <- risk_model(x, control = unalce_control(max_memory = 4e7))
  expect_equal(model$cash, 501:3500)
  expect_lt(unalce:::count_pairs(model), 40 * 3500)
  expect_refusal(risk_model(x, control = unalce_control(max_memory = 1e6)), "memory")
})

test_that("labels whose names match no asset are refused", {
  groups <- setNames(us_stocks$sector, tolower(colnames(returns)))
  expect_refusal(portfolio_risk(risk_model(returns), equal, groups = groups), "names", "apa")
})

test_that("the allowance adds no more than its stated ratio to any portfolio", {
  for (seed in 1:12) {
    x <- random_book(seed)$x
    others <- withr::with_seed(
      seed, other_assets[[seed %% 6 + 1]](replace(x, is.na(x) | x > 1, 0)[, 1:10])
    )
    model <- quietly(risk_model(cbind(x, others)))
    added <- cbind(0, model$model$loadings)[, 1 + model$rank * unalce:::has_allowance(model)]
    without <- cov_total(model) - tcrossprod(added)
    units <- sqrt(diag(without))
    most <- sum(added / units * solve(cov2cor(without), added / units))
    expect_equal(1 + most, model$calibration$ratio^2, tolerance = 1e-4)
  }
})

test_that("assets without a market get next to no allowance", {
  spreads <- returns[, c(TRUE, FALSE)] - returns[, c(FALSE, TRUE)]
  expect_equal(volatility(spreads, rep(0.04, 25)) / sd(rowMeans(spreads)), 1, tolerance = 0.15)
  independent <- withr::with_seed(1, 0.01 * normals(252, 100))
  expect_equal(volatility(independent, rep(0.01, 100)) / 0.001, 1, tolerance = 0.1)
})

test_that("funds and a curve of bonds that are not held leave the stocks' forecast", {
  withr::local_seed(1)
  weights <- cbind(min_variance(risk_model(returns)))
  others <- list(
    -rowMeans(returns) + rnorm(252, 0, 0.001), 2 * rowMeans(returns) + rnorm(252, 0, 0.001),
    outer(rnorm(252, 0, 5e-4), seq(0.2, 10, length.out = 50)) + 1e-4 * normals(252, 50)
  )
  for (other in others) {
    expect_equal(
      forecasts(cbind(returns, other), weights) / forecasts(returns, weights), 1, tolerance = 0.05
    )
  }
})

test_that("a loss that stays is believed at once", {
  falls <- list(
    c(`200` = -0.15, `240` = -0.1), c(`249` = -0.2, `250` = 0.03, `251` = -0.04, `252` = 0.05),
    c(`252` = -0.2), c(`240` = -0.8, `241` = 0.65), c(`240` = -0.2, `241` = 0.16)
  )
  for (fall in falls) {
    peg <- replace(withr::with_seed(1, rnorm(252, 0, 1e-4)), as.integer(names(fall)), fall)
    model <- quietly(risk_model(cbind(returns, peg)))
    expect_lt(min_variance(model, lower = 0)[["peg"]], 0.1)
    expect_length(model$cash, 0)
  }
})

test_that("a wrong price that reverses is named, and hardly moves its volatility", {
  for (factor in c(0.01, 0.5, 0.85, 1.1, 1.5, 10, 100)) {
    for (row in c(30, 240, 251)) {
      x <- returns
      x[row + 0:1, "ED"] <- (1 + x[row + 0:1, "ED"]) * factor^c(1, -1) - 1
      ratio <- quietly(volatility(x, c(ED = 1))) / volatility(returns, c(ED = 1))
      expect_equal(ratio, 1, tolerance = 0.25)
    }
  }
  quietly(expect_caution(risk_model(x), "screened", "ED"))
  expect_no_match(unlist(unalce:::attempt(risk_model(x))$warnings), "robust|na =")
})

test_that("empty and constant columns change nothing for the others", {
  x <- with_cells(1:100, 1:3, NA, with_cells(c(40, 90), TRUE, NA))
  idle <- cbind(matrix(NA, 252, 60), matrix(1e-4, 252, 60))
  whole <- quietly(risk_model(unname(cbind(idle[, 1:70], x, idle[, -(1:70)]))))
  expect_equal(
    cov_total(whole)[70 + 1:50, 70 + 1:50], unname(cov_total(risk_model(x))), tolerance = 1e-12
  )
  expect_equal(whole$cash, c(61:70, 121:170))
  expect_lt(max(abs(cov_total(whole)[whole$cash, ])), 1e-14)
})
