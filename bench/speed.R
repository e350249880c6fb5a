# Time and memory as ratios within one run: `make bench`. Peers are used where installed.
# Also draws vignettes/figures/time-against-p.png.

source("bench/common.R")
page("Time and memory", "bench")

data_for <- function(p, n = 500, df = Inf) {
  set.seed(1)
  draw(block_model(p, p * c(0.5, 0.2, 0.1, 0.06, 0.04)), n, df)
}

# The seconds of n p^2 operations, at the rate that `%*%` reaches just now.
gram_product <- function(x) {
  square <- matrix(1 / seq_len(4e6), 2000)
  seconds(function() square %*% square, 5) * nrow(x) * ncol(x)^2 / (2 * 2000^3)
}

row <- function(work, ours, result, peak = NA) {
  message(work, ": ", signif(ours, 3), " s")
  data.frame(
    Call = work, Seconds = format(signif(ours, 2)), `In proportion` = result,
    `Peak memory` = if (is.na(peak)) "" else sprintf("%.2f GB", peak / 1e9), check.names = FALSE
  )
}

faster_than <- function(work, ours, peer, theirs) {
  ratio <- format(signif(theirs / ours, 2), big.mark = ",")
  row(work, ours, paste(ratio, "times as fast as", peer))
}

# Runs `estimator(x)` in a new process, for its time, rank and peak memory (Linux only).
in_new_process <- function(x, estimator) {
  file <- tempfile()
  on.exit(unlink(file))
  saveRDS(x, file, compress = FALSE)
  measure <- function(file, estimator) {
    peak <- function() {
      status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
      1024 * as.numeric(gsub("\\D", "", grep("^VmHWM", status, value = TRUE)))[1]
    }
    library(unalce)
    x <- readRDS(file)
    time <- system.time(fit <- estimator(x))[["elapsed"]]
    list(time = time, rank = fit$rank, peak = peak())
  }
  environment(estimator) <- globalenv()
  callr::r(measure, list(file, estimator))
}

default_fit <- function(x) unalce(x)
ten_factors <- function(x) unalce(x, rank = 10)

in_gram_products <- function(work, x, estimator = default_fit) {
  run <- in_new_process(x, estimator)
  result <- sprintf("%.1f Gram products; finds rank %d", run$time / gram_product(x), run$rank)
  row(work, run$time, result, run$peak)
}

against_eigen <- function(name, x, estimators = list(default_fit, ten_factors)) {
  theirs <- seconds(function() eigen(crossprod(x), symmetric = TRUE), 3)
  calls <- sprintf(c("`unalce(%s)`", "`unalce(%s, rank = 10)`"), name)
  do.call(rbind, Map(function(work, estimator) {
    ours <- seconds(function() counting(estimator(x)), 5)
    row(work, ours, sprintf("%.2f of the time of `eigen(crossprod(x))`", ours / theirs))
  }, calls[seq_along(estimators)], estimators))
}

real_data <- function() {
  rbind(
    for_sets(c("golub", "faces", "house_prices"), function(x, name) against_eigen(name, x)),
    for_sets(c("golub", "faces", "leukaemia"), function(x, name) {
      call <- stats::setNames(list(function() poet(x)), sprintf("`poet(%s)`", name))
      in_multiples(call, function() unalce(x), "the default", 3)
    }),
    for_sets(c("bladder", "mice_snps"), function(x, name) {
      in_gram_products(sprintf("`unalce(%s)`", name), x)
    })
  )
}

# A row for each of the `calls`, a named list of functions, against the function `base`.
in_multiples <- function(calls, base, base_name, times = 1) {
  unit <- seconds(function() counting(base()), max(times, 3))
  do.call(rbind, Map(function(work, call) {
    ours <- seconds(function() counting(call()), times)
    row(work, ours, sprintf("%.1f times %s", ours / unit, base_name))
  }, names(calls), calls))
}

selection <- function(x, name) {
  calls <- list(function() unalce(x, select = "mc"), function() unalce(x, select = "cv"))
  names(calls) <- sprintf("`select = \"%s\"`, %s", c("mc", "cv"), name)
  in_multiples(calls, function() unalce(x), "the default")
}

other_estimators <- function(x = data_for(10000), fit = unalce(x)) {
  force(fit)
  calls <- list(
    "`poet(x, 5, 0.5)`, p = 10,000" = function() poet(x, 5, 0.5),
    "`residual_pairs()`, p = 10,000" = function() residual_pairs(fit)
  )
  in_multiples(calls, function() unalce(x), "the default", 3)
}

variants <- function(x, name) {
  base <- in_new_process(x, default_fit)
  calls <- list(
    refit = function(x) unalce(x, refit = TRUE),
    predictive = function(x) unalce(x, predictive = TRUE)
  )
  do.call(rbind, Map(function(variant, call) {
    run <- in_new_process(x, call)
    ratios <- c(run$time / base$time, run$peak / base$peak)
    result <- sprintf("%.1f times the default, in %.1f times its memory", ratios[1], ratios[2])
    row(sprintf("`%s = TRUE`, %s", variant, name), run$time, result, run$peak)
  }, names(calls), calls))
}

covariate_cost <- function(x = data_for(20000)) {
  base <- in_new_process(x, default_fit)
  run <- in_new_process(x, function(x) unalce(x, covariates = matrix(stats::rnorm(1e4), 500)))
  ratios <- c(run$time / base$time, run$peak / base$peak)
  result <- sprintf("%.1f times the default, in %.1f times its memory", ratios[1], ratios[2])
  row("20 covariates, p = 20,000", run$time, result, run$peak)
}

many_subjects <- function(x = data_for(50, 6000)) {
  call <- list("6,000 by 50 with 2,000 subjects" = function() unalce(x, covariates = gl(2000, 3)))
  in_multiples(call, function() unalce(x), "the fit without them", 5)
}

em_by_rank <- function() {
  at_rank <- function(rank) {
    x <- panel(3000, normals(100, rank), diag(100))
    x[stats::runif(length(x)) < 0.2] <- NA
    function() unalce(x, na = "impute")
  }
  in_multiples(list("`\"impute\"`, 3,000 by 100, rank 30" = at_rank(30)), at_rank(3), "rank 3", 3)
}

missing_values <- function(x = data_for(20000)) {
  complete <- in_new_process(x, default_fit)$time
  imputing <- function(share) {
    y <- replace(x, stats::runif(length(x)) < share, NA)
    run <- in_new_process(y, function(x) unalce(x, na = "impute"))
    result <- sprintf("%.1f times the complete fit; finds rank %d", run$time / complete, run$rank)
    row(sprintf("`\"impute\"`, %g%% missing, p = 20,000", 100 * share), run$time, result, run$peak)
  }
  late <- x
  for (j in sample(ncol(x), 500)) late[seq_len(sample(50:250, 1)), j] <- NA
  pairwise <- list("`\"pairwise\"`, 500 late listings" = function() unalce(late, na = "pairwise"))
  risk <- list("`risk_model()`, 500 late listings" = function() risk_model(late))
  rbind(
    imputing(0.005), imputing(0.05),
    in_multiples(pairwise, function() unalce(x), "the complete fit"),
    in_multiples(risk, function() risk_model(x), "the complete fit")
  )
}

# Tall and sparse data at two sizes, for how time and memory grow with the rows.
against_crossprod <- function(work, make, rows) {
  do.call(rbind, lapply(rows, function(n) {
    set.seed(1)
    x <- make(n)
    run <- in_new_process(x, default_fit)
    theirs <- seconds(function() Matrix::crossprod(x), if (is.matrix(x)) 3 else 1)
    label <- sprintf("%s, n = %s", work, format(n, big.mark = ",", scientific = FALSE))
    row(label, run$time, sprintf("%.1f times `crossprod(x)`", run$time / theirs), run$peak)
  }))
}

against_lorec <- function() {
  x <- data_for(1000)
  covmat <- stats::cov(x)
  default <- unalce(x)
  given <- function() unalce(covmat = covmat, psi = default$psi, rho = default$rho)
  before <- seconds(given, 51)
  theirs <- seconds(function() lorec::lorec(covmat, lambda = default$psi, delta = default$rho))
  ours <- mean(c(before, seconds(given, 51)))
  faster_than("Given thresholds, p = 1,000", ours, "`lorec()`", theirs)
}

against_fad <- function(x, name) {
  rank <- counting(unalce(x))$rank
  theirs <- seconds(function() fad::fad(x, rank, rotation = "none"))
  ours <- c(
    seconds(function() counting(unalce(x)), 3),
    seconds(function() counting(unalce(x, refit = TRUE)), 3),
    seconds(function() counting(unalce(x, rank = rank, rho = Inf, refit = TRUE)), 3)
  )
  row(
    paste0(c("Default, ", "Refit, ", "Refit with `rho = Inf` at that rank, "), name), ours,
    sprintf("`fad()` at that rank takes %.1f times as long", theirs / ours)
  )
}

# A methylation array: five factors in a hundred samples.
probes <- function(p, sds = 1) {
  set.seed(1)
  x <- normals(100, 5) %*% (normals(5, p) * c(0.7, 0.5, 0.4, 0.3, 0.25)) + normals(100, p)
  x * rep(rep_len(sds, p), each = 100)
}

irlba_of <- function(x, rank) function() irlba::irlba(x, rank, center = Matrix::colMeans(x))

diagonal_fits <- function(x = probes(450000)) {
  given <- list("100 by 450,000, `rho = Inf`, rank given" = \() unalce(x, rank = 5, rho = Inf))
  estimated <- list("100 by 450,000, `rho = Inf`" = function() unalce(x, rho = Inf))
  tenth <- x[, 1:45000]
  run <- in_new_process(probes(1e6), function(x) unalce(x, rho = Inf))
  rbind(
    in_multiples(given, irlba_of(x, 5), "`irlba()`", 3),
    in_multiples(estimated, function() stats::prcomp(x, rank. = 5), "`prcomp()`", 3),
    in_multiples(estimated, function() unalce(tenth, rho = Inf), "a tenth of the columns", 3),
    row("100 by 1,000,000, `rho = Inf`", run$time, paste("finds rank", run$rank), run$peak)
  )
}

unequal_probes <- function(genes, name) {
  x <- probes(2e5, apply(genes, 2, stats::sd))
  call <- list("100 by 200,000, with the variances of `bladder`" = function() unalce(x))
  in_multiples(call, function() unalce(x, rho = Inf), "`rho = Inf`")
}

sparse_counts <- function(x = cell_types(5000, 10000)) {
  calls <- list(
    "Sparse counts, 5,000 by 10,000, `rho = Inf`, rank given" = \() unalce(x, rank = 9, rho = Inf),
    "Sparse counts, 5,000 by 10,000, `rho = Inf`" = function() unalce(x, rho = Inf)
  )
  against_dense <- function(x, work, rank = NULL) {
    dense <- as.matrix(x)
    times <- vapply(list(x, dense), function(x) seconds(\() counting(unalce(x, rank = rank))), 0)
    row(work, times[1], sprintf("%.1f times its dense copy", times[1] / times[2]))
  }
  at_density <- function(share) {
    work <- sprintf("Sparse noise, 2,000 by 4,000, %g%% non-zero", 100 * share)
    x <- Matrix::rsparsematrix(2000, 4000, share)
    against_dense(x[, Matrix::colSums(x != 0) > 0], work)
  }
  rbind(
    in_multiples(calls, irlba_of(x, 9), "`irlba()`"),
    against_dense(x, "Sparse counts, 5,000 by 10,000, rank given", 9),
    do.call(rbind, lapply(c(0.001, 0.03, 0.3), at_density))
  )
}

against_poet <- function() {
  x <- data_for(500)
  theirs <- seconds(function() POET::POET(t(x), 5, 0.5, "soft", "vad"))
  ours <- seconds(function() poet(x, rank = 5, constant = 0.5), 21)
  faster_than("`poet(x, 5, 0.5)`, p = 500", ours, "`POET()`", theirs)
}

portfolios <- function(x, name) {
  stocks <- utils::tail(x, 1260)[, 1:30]
  whole <- list("`risk_model(sp500_2015)`" = function() risk_model(x))
  rbind(
    selection(utils::tail(x, 504), "504 days of 471 stocks"),
    in_multiples(whole, function() unalce(x), "the default", 5),
    for_sets("usd_yields", function(yields, name) {
      curve <- list("`risk_model()`, 30 yields" = function() risk_model(utils::tail(yields, 1260)))
      in_multiples(curve, function() risk_model(stocks), "that of 30 stocks", 5)
    })
  )
}

intervals <- function() {
  fit <- unalce(us_stocks$returns)
  ours <- seconds(function() confint(fit), 3)
  plain <- seconds(function() unalce(us_stocks$returns), 21)
  row("`confint()` on `us_stocks`", ours, sprintf("%.0f times the time of the fit", ours / plain))
}

against_quadprog <- function() {
  fit <- unalce(data_for(2000))
  dense <- cov_total(fit)
  constraints <- cbind(1, diag(2000), -diag(2000))
  limits <- rep(c(1, 0, -0.001), c(1, 2000, 2000))
  theirs <- seconds(function() quadprog::solve.QP(dense, numeric(2000), constraints, limits, 1))
  ours <- seconds(function() min_variance(fit, lower = 0, upper = 0.001), 5)
  faster_than("Bounded `min_variance()`, p = 2,000", ours, "`solve.QP()`", theirs)
}

draw_growth <- function(largest) {
  p <- c(250, 500, 1000, 2000, 5000, 10000, 20000, 100000)
  time_of <- function(p, work) {
    x <- data_for(p)
    seconds(function() work(x), if (p < 5000) 3 else 1)
  }
  times <- cbind(
    c(vapply(p[1:6], time_of, 0, unalce), as.numeric(largest)),
    c(vapply(p[1:5], time_of, 0, function(x) eigen(crossprod(x), symmetric = TRUE)), NA, NA, NA)
  )
  colours <- c("#0072B2", "#D55E00")
  grDevices::png("vignettes/figures/time-against-p.png", 840, 560, res = 110)
  on.exit(grDevices::dev.off())
  graphics::par(mar = c(4, 4.5, 1, 1))
  graphics::matplot(
    p, times, log = "xy", type = "o", pch = 19, lty = 1, col = colours, axes = FALSE,
    xlab = "Variables (n = 500)", ylab = "Seconds"
  )
  graphics::axis(1, p, format(p, big.mark = ",", trim = TRUE, scientific = FALSE), cex.axis = 0.85)
  graphics::axis(2, 10^(-3:2), 10^(-3:2), las = 1)
  graphics::box()
  labels <- c("unalce(x)", "eigen(crossprod(x))")
  graphics::legend("topleft", labels, col = colours, pch = 19, lty = 1, bty = "n")
}

wide <- rbind(
  in_gram_products("Model, p = 20,000", data_for(20000)),
  in_gram_products("Model, p = 100,000", data_for(1e5))
)
draw_growth(wide$Seconds)
section(
  "Method",
  "Each time is a whole R call, input checks included, with two threads for the package and for",
  "OpenBLAS. The machine has", parallel::detectCores(), "cores, and runs",
  paste0(R.version.string, "."),
  "A virtual machine's speed drifts, so read the proportions, not the seconds. Short calls are",
  "medians. A row with a peak memory is one call in a new R process that holds `x`; about 0.2 GB",
  "of that is R's."
)
say(
  "A *Gram product* is n p^2 operations at the rate that `%*%` reaches in the same run: the least",
  "that forming the covariance could cost. The model has five factors over a block-diagonal",
  "residual, and 500 rows unless stated. A late listing lacks its first 50 to 250 rows, among",
  "20,000 variables. The peers have their default tolerances, and appear only where they are",
  "installed. lorec solves the problem of `alce()`, and fad that of the refit with `rho = Inf`."
)
say("## Results")
print_table(rbind(
  real_data(),
  against_eigen("x", data_for(2000), list(default_fit)) |>
    replace("Call", "Model, p = 2,000"),
  wide,
  in_gram_products("Model under t(5), p = 10,000", data_for(10000, df = 5)),
  against_crossprod("Model, p = 100", function(n) data_for(100, n), c(1e5, 1e6)),
  against_crossprod(
    "0.1% non-zero, p = 20,000", function(n) Matrix::rsparsematrix(n, 2e4, 0.001), c(2e4, 2e5)
  ),
  diagonal_fits(), for_sets("bladder", unequal_probes), sparse_counts(),
  missing_values(), other_estimators(), selection(data_for(3000), "p = 3,000"),
  for_sets("house_prices", function(x, name) selection(x[, 1:800], "800 house price series")),
  for_sets(c("leukaemia", "faces", "house_prices"), variants),
  variants(data_for(20000), "p = 20,000"), covariate_cost(), many_subjects(), em_by_rank(),
  for_sets("sp500_2015", portfolios), intervals(),
  if (installed("fad")) {
    rbind(against_fad(data_for(5000), "p = 5,000"), for_sets(c("golub", "faces"), against_fad))
  },
  if (installed("quadprog")) against_quadprog(),
  if (installed("lorec")) against_lorec(),
  if (installed("POET")) against_poet()
))
say_warnings()
print_skipped()
