# Time and memory as ratios within one run: `make bench`. Peers are used where installed.
# Also draws docs/time-against-p.png.

source("bench/common.R")

data_for <- function(p, n = 500) {
  set.seed(1)
  timing_data(p, n)
}

row <- function(work, ours, yardstick, theirs, ratio, target) {
  message(work, ": ", signif(ours, 3), " s")
  data.frame(
    Work = work, Seconds = format(signif(ours, 2)), Against = yardstick,
    `Its seconds` = format(signif(theirs, 2)), Result = ratio, Target = target, check.names = FALSE
  )
}

share_of <- function(work, ours, yardstick, theirs, most, extra = NULL) {
  result <- paste(c(sprintf("%.2f of it", ours / theirs), extra[1]), collapse = "; ")
  row(work, ours, yardstick, theirs, result, paste(c(most, extra[2]), collapse = "; "))
}

faster_than <- function(work, ours, yardstick, theirs, least) {
  row(work, ours, yardstick, theirs, sprintf("%.0f times faster", theirs / ours), least)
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
    before <- peak()
    time <- system.time(fit <- estimator(x))[["elapsed"]]
    list(time = time, rank = fit$rank, peak = peak(), copies = (peak() - before) / (8 * length(x)))
  }
  environment(estimator) <- globalenv()
  callr::r(measure, list(file, estimator))
}

default_fit <- function(x) unalce(x)
peak_and_rank <- function(run) sprintf("peak %.2f GB; rank %d", run$peak / 1e9, run$rank)

lorec_at <- function(fit, covmat) lorec::lorec(covmat, lambda = fit$psi, delta = fit$rho)

against_lorec <- function() {
  x <- data_for(1000)
  covmat <- stats::cov(x)
  default <- unalce(x)
  given <- function() unalce(covmat = covmat, psi = default$psi, rho = default$rho)
  before <- seconds(given, 21)
  peer <- NULL
  theirs <- seconds(function() peer <<- lorec_at(default, covmat))
  ours <- mean(c(before, seconds(given, 21)))
  objective <- function(low_rank, sparse) {
    sum((covmat - low_rank - sparse)^2) / 2 + default$psi * sum(diag(low_rank)) +
      default$rho * (sum(abs(sparse)) - sum(abs(diag(sparse))))
  }
  fit <- alce(covmat = covmat, psi = default$psi, rho = default$rho, ensure_pd = FALSE)
  excess <- objective(peer$L, peer$S) / objective(cov_common(fit), as.matrix(cov_residual(fit))) - 1
  result <- faster_than("given thresholds, p = 1,000", ours, "`lorec()`", theirs, "2000 times")
  result$Result <- sprintf("%s; objective %.0e lower", result$Result, excess)

  x <- simulate_factor_model(4, seed = 1)$x
  default <- suppressWarnings(unalce(x))
  five <- 5 * seconds(function() lorec_at(default, stats::cov(x)), 3)
  path <- seconds(function() unalce_path(x), 3)
  rbind(result, share_of("20 by 20 path, Setting 4", path, "five `lorec()` fits", five, "under 1"))
}

against_poet <- function() {
  x <- data_for(500)
  theirs <- seconds(function() POET::POET(t(x), 5, 0.5, "soft", "vad"), 3)
  ours <- seconds(function() poet(x, rank = 5, constant = 0.5), 21)
  faster_than("`poet(x, 5, 0.5)`, p = 500", ours, "`POET()`", theirs, "200 times")
}

against_eigen <- function() {
  x <- data_for(2000)
  theirs <- seconds(function() eigen(crossprod(x), symmetric = TRUE), 5)
  ours <- seconds(function() unalce(x), 5)
  share_of("`unalce(x)`, p = 2,000", ours, "`eigen(crossprod(x))`", theirs, "0.5")
}

tall <- function() {
  x <- data_for(100, 1e6)
  run <- in_new_process(x, default_fit)
  copies <- c(sprintf("%.2f extra copies of `x`", run$copies), "1 copy")
  gram <- seconds(function() crossprod(x), 3)
  share_of("`unalce(x)`, p = 100, n = 1,000,000", run$time, "`crossprod(x)`", gram, "10", copies)
}

wide <- function() {
  x <- data_for(20000)
  # The first product also pays for memory that the system has never handed out.
  gram <- min(replicate(3, seconds(function() crossprod(x))))
  run <- in_new_process(x, default_fit)
  rival <- in_new_process(x, function(x) poet(x, rank = 5, constant = 0.5))
  widest <- in_new_process(data_for(50000), default_fit)
  draw_growth(c(run$time, widest$time))
  rbind(
    share_of(
      "`unalce(x)`, p = 20,000", run$time, "`crossprod(x)`", gram, "8",
      c(peak_and_rank(run), "1.5 GB; rank 5")
    ),
    share_of(
      "`unalce(x)`, p = 50,000", widest$time, "p = 20,000", run$time, "6.25",
      c(peak_and_rank(widest), "4 GB; rank 5")
    ),
    share_of(
      "`poet(x, 5, 0.5)`, p = 20,000", rival$time, "`crossprod(x)`", gram, "6",
      c(peak_and_rank(rival), "1.5 GB")
    )
  )
}

draw_growth <- function(largest) {
  p <- c(250, 500, 1000, 2000, 5000, 10000, 20000, 50000)
  time_of <- function(p, work) {
    x <- data_for(p)
    seconds(function() work(x), if (p < 20000) 3 else 1)
  }
  times <- cbind(
    c(vapply(p[1:6], time_of, 0, unalce), largest),
    c(vapply(p[1:5], time_of, 0, function(x) eigen(crossprod(x), symmetric = TRUE)), NA, NA, NA),
    c(vapply(p[1:7], time_of, 0, crossprod), NA)
  )
  colours <- c("#0072B2", "#D55E00", "grey45")
  grDevices::png("docs/time-against-p.png", 840, 560, res = 110)
  on.exit(grDevices::dev.off())
  graphics::par(mar = c(4, 4.5, 1, 1))
  graphics::matplot(
    p, times, log = "xy", type = "o", pch = 19, lty = 1, col = colours, axes = FALSE,
    xlab = "Variables (n = 500)", ylab = "Seconds"
  )
  graphics::axis(1, p, format(p, big.mark = ",", trim = TRUE), cex.axis = 0.85)
  graphics::axis(2, 10^(-3:2), 10^(-3:2), las = 1)
  graphics::box()
  labels <- c("unalce(x)", "eigen(crossprod(x))", "crossprod(x)")
  graphics::legend("topleft", labels, col = colours, pch = 19, lty = 1, bty = "n")
}

print_table(rbind(
  if (installed("lorec")) against_lorec(),
  if (installed("POET")) against_poet(),
  against_eigen(), tall(), wide()
))
