# Time and memory as ratios within one run: `make bench`. Peers are used where installed, and
# an earlier release if UNALCE_BASELINE names its library. Also draws docs/time-against-p.png.

source("bench/common.R")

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
in_new_process <- function(x, estimator, library = NULL) {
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
  callr::r(measure, list(file, estimator), libpath = c(library, .libPaths()))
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
  sets <- c("golub", "faces", "house_prices")
  bladder <- real_set("bladder", shared)
  rbind(
    do.call(rbind, lapply(sets, function(name) against_eigen(name, real_set(name, shared)))),
    in_gram_products("`unalce(bladder)`", bladder),
    in_gram_products("`unalce(bladder, rank = 10)`", bladder, ten_factors)
  )
}

cross_validation <- function(baseline = Sys.getenv("UNALCE_BASELINE")) {
  x <- real_set("sp500_2015", shared)[1:252, ]
  by_cv <- function(x) unalce(x, select = "cv")
  work <- "`select = \"cv\"`, 252 days of 471 stocks"
  ours <- in_new_process(x, by_cv)$time
  if (baseline == "") {
    return(row(work, ours, "385 fits"))
  }
  faster_than(work, ours, "the earlier release", in_new_process(x, by_cv, baseline)$time)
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

against_poet <- function() {
  x <- data_for(500)
  theirs <- seconds(function() POET::POET(t(x), 5, 0.5, "soft", "vad"))
  ours <- seconds(function() poet(x, rank = 5, constant = 0.5), 21)
  faster_than("`poet(x, 5, 0.5)`, p = 500", ours, "`POET()`", theirs)
}

portfolios <- function() {
  x <- real_set("sp500_2015", shared)
  ours <- seconds(function() counting(risk_model(x)), 5)
  plain <- seconds(function() counting(unalce(x)), 5)
  row("`risk_model(sp500_2015)`", ours, sprintf("%.1f times the time of `unalce()`", ours / plain))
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

sparse_data <- function() {
  set.seed(1)
  run <- in_new_process(Matrix::rsparsematrix(60000, 2000, 0.01), default_fit)
  row("Sparse, 60,000 by 2,000, 1% non-zero", run$time, "a dense copy takes 0.96 GB", run$peak)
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
  grDevices::png("docs/time-against-p.png", 840, 560, res = 110)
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
print_table(rbind(
  if (dir.exists(shared)) rbind(real_data(), cross_validation(), portfolios()),
  against_eigen("x", data_for(2000), list(default_fit)) |>
    replace("Call", "Model, p = 2,000"),
  wide,
  in_gram_products("Model under t(5), p = 10,000", data_for(10000, df = 5)),
  in_gram_products("Model, p = 100, n = 1,000,000", data_for(100, 1e6)),
  in_gram_products("`poet(x, 5, 0.5)`, p = 20,000", data_for(20000), function(x) poet(x, 5, 0.5)),
  sparse_data(), intervals(),
  if (installed("quadprog")) against_quadprog(),
  if (installed("lorec")) against_lorec(),
  if (installed("POET")) against_poet()
))
cat("Warnings in this process:", take_warnings(), "\n")
