# Two factors, and eight batches of six samples. The `sheet` has the samples' `ids`.
batches <- function(ids = 1001:1048) {
  withr::local_seed(1)
  batch <- rep(1:8, each = 6)
  x <- tcrossprod(normals(48, 2), normals(400, 2)) + normals(8, 400)[batch, ] + normals(48, 400)
  sheet <- data.frame(id = ids, batch = paste0("b", batch), age = round(runif(48, 20, 80), 1))
  list(x = `rownames<-`(x, ids), sheet = sheet, shuffled = sheet[sample(48), ])
}

test_that("months as numbers are joined, whichever day stamps them", {
  withr::local_seed(1)
  date <- c(outer(1:12, 100 * 2001:2011, "+"))
  market <- rnorm(132)
  x <- data.frame(date, market + normals(132, 30))[13:120, ]
  ends <- seq(as.Date("2001-02-01"), by = "month", length.out = 132) - 1
  expected <- unname(unalce(x[-1], covariates = market[13:120])$effects)
  expect_equal(mean(expected[2, ]), 1, tolerance = 0.05)
  forms <- list(
    data.frame(date, market)[132:2, ], data.frame(day = format(ends), market),
    ts(market, 2001, frequency = 12), cbind(date, market)
  )
  for (form in forms) expect_equal(unname(unalce(x, covariates = form)$effects), expected)
  expect_output(
    print(unalce(x, covariates = forms[[1]])), "market \\(slope\\) and date \\(index\\)"
  )
  expect_refusal(unalce(x, covariates = forms[[1]][1:110, ]), "covariates", "no row.*2002-01-01")
})

test_that("a sheet is joined by its ids, for the fit and for new rows", {
  for (case in list(batches(), batches(paste0("s-", 1:48)))) {
    fit <- unalce(case$x, covariates = case$shuffled)
    expect_equal(fit$rank, 2)
    expect_equal(fit$effects, coef(lm(case$x ~ batch + age, case$sheet)), ignore_attr = TRUE)
    expect_equal(
      residuals(fit, newdata = case$x[7:3, ], covariates = case$shuffled), residuals(fit)[7:3, ]
    )
    expect_refusal(
      unalce(case$x, covariates = case$sheet[c(1:48, 5), ]), "covariates", "more than one"
    )
  }
})

test_that("automatic row numbers, and columns of a kind that the data lacks, are no index", {
  case <- batches()
  x <- unname(case$x)
  by_position <- unalce(x[48:1, ], covariates = case$sheet[-1])$effects
  expect_equal(unalce(as.data.frame(x)[48:1, ], covariates = case$sheet[-1])$effects, by_position,
               ignore_attr = TRUE)
  born <- data.frame(born = as.Date("1970-01-01") + 97 * (1:48)^2 %% 9001, sex = gl(2, 24))
  fit <- unalce(x, covariates = born)
  expect_equal(fit$effects, coef(lm(x ~ ., born)))
  expect_caution(unalce(x, covariates = case$sheet), "covariates", "ids are a slope")
})

test_that("a sheet as spreadsheets save it gives the same fit, or names the cause", {
  case <- batches(paste0("s", 1:48))
  lines <- capture.output(write.csv(case$shuffled, row.names = FALSE, quote = FALSE))
  effects <- function(lines) unalce(case$x, covariates = read.csv(text = lines))$effects
  numbered <- capture.output(write.csv(`rownames<-`(case$shuffled, NULL)))
  for (form in list(numbered, paste0(lines, ","), c(lines, ",,", ",,"), c(lines, "s99,b9,3"))) {
    expect_equal(effects(form), effects(lines))
  }
  expect_refusal(effects(chartr(",", ";", lines)), "not_numeric", "semicolons")
  changed <- function(pattern, text) replace(lines, 2, sub(pattern, text, lines[2]))
  expect_caution(effects(changed(",b(.),", ",B\\1 ,")), "covariates", "case, spaces.*batch")
  expect_caution(effects(changed(",b(.),", ",,")), "covariates", "blank.*batch")
  expect_caution(try(effects(changed("[^,]*$", "n/a")), TRUE), "covariates", "stray text.*age")
  expect_silent(unalce(case$x, covariates = rep(c("A+", "A-", "1.5", "15"), 12)))
})

test_that("a formula's bases are rebuilt for new rows, and a matrix of other ones is refused", {
  withr::local_seed(1)
  sheet <- data.frame(age = runif(200, 20, 80), sex = gl(2, 100))
  x <- outer((sheet$age - 50)^2 / 200, rnorm(40)) + normals(200, 40)
  young <- sheet$age < 45
  fit_with <- function(degree, unrelated = numeric(1e6)) {
    force(unrelated)
    unalce(x, covariates = ~ poly(age, degree) * sex + scale(age^3), data = sheet)
  }
  fit <- unserialize(serialize(fit_with(2), NULL))
  expect_lt(length(serialize(fit, NULL)), 3e5)
  expect_equal(
    fit$effects, coef(lm(x ~ poly(age, 2) * sex + scale(age^3), sheet)), ignore_attr = TRUE
  )
  expect_equal(
    residuals(fit, newdata = x[young, ], covariates = sheet[young, ]), residuals(fit)[young, ]
  )
  expect_equal(update(fit, rank = 1)$effects, fit$effects)
  expect_equal(poet(x, covariates = ~., data = sheet)$effects, coef(lm(x ~ ., sheet)))
  direct <- unalce(x, covariates = poly(sheet$age, 2))
  expect_refusal(
    predict(direct, x[young, ], covariates = poly(sheet$age[young], 2)), "covariates", "basis"
  )
  expect_refusal(unalce(x, covariates = ~height, data = sheet), "covariates", "height")
  expect_refusal(unalce(x, data = sheet), "argument", "formula")
})

test_that("unnamed columns, missing covariates, counts and other tables are taken as lm() would", {
  x <- withr::with_seed(1, panel(60, normals(10, 2), diag(10)))
  age <- 1:60
  expect_equal(
    unname(unalce(x, covariates = cbind(age, age^2))$effects), unname(coef(lm(x ~ age + I(age^2))))
  )
  sheet <- data.frame(age = replace(sqrt(age), 1:20, NA), batch = gl(3, 20))
  fit <- unalce(x, covariates = sheet, na = "omit")
  expect_equal(fit$effects, coef(lm(x ~ ., sheet)))
  expect_equal(is.na(factor_scores(fit)[, 1]), age <= 20)
  expect_equal(logLik(fit), logLik(unalce(x[-(1:20), ], covariates = sheet[-(1:20), ])))
  counted <- unalce(x, covariates = gl(2, 30), weights = rep(1:2, 30), n.obs = 90)
  expect_equal(dim(simulate(counted, nsim = 1, n = 90)$sim_1), c(90, 10))
  skip_if_not_installed("S4Vectors")
  table <- S4Vectors::DataFrame(batch = sheet$batch)
  expect_equal(unalce(x, covariates = table)$effects, coef(lm(x ~ batch, sheet)))
})

test_that("containers without plain numbers get advice", {
  for (class in c("DelayedMatrix", "SnpMatrix")) {
    methods::setClass(class, representation(seed = "list"), where = environment())
    expect_refusal(unalce(methods::new(class)), "argument", "Give `as")
    methods::removeClass(class, environment())
  }
})

test_that("a doubtful sheet is joined or refused, and never matched by position", {
  case <- batches()
  fit <- unalce(case$x, covariates = case$shuffled[1:2])
  expect_equal(residuals(fit, newdata = case$x, covariates = case$shuffled), residuals(fit))
  named <- data.frame(batch = case$shuffled$batch, row.names = case$shuffled$id)
  files <- transform(case$shuffled[1:2], file = paste0(id, ".cel"))
  same <- list(
    unalce(case$x, covariates = named), unalce(case$x, covariates = files),
    unalce(as.data.frame(case$x, row.names = 1001:1048), covariates = named),
    unalce(case$x, covariates = ~ . - id - age, data = case$shuffled)
  )
  for (other in same) expect_equal(other$effects, fit$effects, ignore_attr = TRUE)
  twice <- transform(case$shuffled, id = replace(id, 1, id[2]))
  expect_refusal(unalce(case$x, covariates = ~batch, data = twice), "covariates", "more than one")
  outside <- case$shuffled$age
  expect_refusal(
    unalce(case$x, covariates = ~ batch + outside, data = case$shuffled), "covariates", "outside"
  )
  signs <- batches(paste0("p", rep(1:24, each = 2), c("+", "-")))
  expect_equal(unalce(signs$x, covariates = signs$shuffled)$rank, 2)
})

test_that("one new daily row is not taken for a monthly one", {
  z <- data.frame(date = days, market = rowMeans(returns))
  fit <- unalce(dated, covariates = z)
  expect_refusal(predict(fit, dated[3, ], covariates = z[9, ]), "covariates", "no row")
  expect_equal(predict(fit, dated[3, ], covariates = z)[1, ], factor_scores(fit)[3, ])
})

test_that("a level NA, text dates and a later change to the workspace leave a fit working", {
  case <- batches()
  x <- unname(case$x)
  batch <- addNA(factor(replace(case$sheet$batch, 1:6, NA), paste0("b", 1:9)))
  expect_equal(unalce(x, covariates = batch)$rank, 2)
  dated <- data.frame(date = format(days[1:48]), age = case$sheet$age)
  expect_equal(rownames(unalce(x, covariates = dated)$effects), c("(Intercept)", "age"))
  degree <- 2
  fit <- unalce(x, covariates = ~ poly(age, degree), data = dated)
  degree <- 3
  expect_equal(update(fit, rank = 1)$effects, fit$effects)
  expect_null(update(fit, covariates = NULL)$effects)
  once <- unalce(x, covariates = factor(c(1:8, 8 + rep(1:10, 4))))
  expect_equal(nrow(simulate(once, nsim = 1, n = 48)$sim_1), 48)
})

test_that("ids are found under any name, and whatever read.csv() did to them", {
  case <- batches()
  expected <- unname(unalce(case$x, covariates = case$sheet[1:2])$effects)
  sheet <- data.frame(sample = case$shuffled$id, batch = case$shuffled$batch)
  padded <- `rownames<-`(case$x, paste0("0", 1001:1048))
  for (x in list(case$x, padded, ts(case$x, start = 1001))) {
    expect_equal(unname(unalce(x, covariates = sheet)$effects), expected)
  }
})

test_that("ids that cannot be trusted get an error or a warning", {
  case <- batches(paste0("s", 1:48))
  batch <- setNames(case$shuffled$batch, case$shuffled$id)
  expect_refusal(unalce(case$x, covariates = ~batch), "covariates", "outside it: batch")
  names(batch)[1] <- names(batch)[2]
  expect_refusal(unalce(case$x, covariates = batch), "covariates", "more than one")
  counted <- batches(1:48)
  sheet <- data.frame(sample = counted$shuffled$id, batch = counted$shuffled$batch)
  expect_caution(unalce(counted$x, covariates = ~batch, data = sheet), "covariates", ": sample")
  expect_equal(unalce(counted$x, covariates = counted$shuffled)$rank, 2)
  mistyped <- data.frame(batch = sheet$batch, row.names = replace(1000L + sheet$sample, 1, 7L))
  expect_caution(unalce(batches()$x, covariates = mistyped), "covariates", "its row names")
})

test_that("row numbers that subsetting left make no covariate the key", {
  case <- batches()
  x <- as.data.frame(unname(case$x))
  sheet <- data.frame(trend = 1:47, batch = case$sheet$batch[-5])
  expected <- coef(lm(as.matrix(x[-5, ]) ~ ., sheet))
  for (rows in list(x[-5, ], as.matrix(x[-5, ]))) {
    expect_equal(expect_silent(unalce(rows, covariates = sheet))$effects, expected)
  }
  ages <- data.frame(age = 40:21, sex = gl(2, 10))
  expect_equal(rownames(unalce(x[21:40, ], covariates = ages)$effects)[2], "age")
})

test_that("a join keeps every term, and print() names the columns that it leaves out", {
  case <- batches(paste0("s", 1:48))
  sheet <- transform(case$sheet, time = 1:48, file = paste0(id, ".cel"), age = age + 1:48 / 1e3)
  fit <- unalce(case$x, covariates = sheet[48:1, ])
  expect_equal(fit$effects, coef(lm(case$x ~ batch + age + time, sheet)))
  expect_output(print(fit), "time \\(slope\\), id \\(index\\) and file \\(left out\\)")
  sheet$age[5] <- "n/a"
  expect_caution(try(unalce(case$x, covariates = sheet), TRUE), "covariates", "stray text.*age")
})

test_that("a level may be named like the absorbed factor, and too many ordered ones are refused", {
  x <- unname(batches()$x)
  sheet <- data.frame(batch = gl(2, 1, 48), batch2 = gl(4, 12), age = sqrt(1:48))
  expect_equal(unalce(x, covariates = sheet)$effects, coef(lm(x ~ ., sheet)))
  ranked <- gl(126, 2, ordered = TRUE)
  expect_refusal(unalce(returns, covariates = ranked), "covariates", "unordered")
})
