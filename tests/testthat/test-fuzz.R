pick <- function(...) {
  choices <- list(...)
  choices[[sample(length(choices), 1)]]
}

odd_data <- function() {
  n <- pick(2, 3, 4, 5, 8, 12, 30, 30, 70)
  p <- pick(1, 2, 3, 4, 7, 7, 12, 12, 45)
  x <- matrix(pick(rnorm(n * p), rt(n * p, 1), rpois(n * p, 0.7), runif(n * p)), n)
  factors <- tcrossprod(matrix(rnorm(2 * n), n), matrix(rnorm(2 * p), p))
  x <- pick(
    x, x + factors, x + factors, factors, factors + 1e-9 * x, outer(1:n, 1:p), diag(1, n, p)
  )
  if (runif(1) < 0.2) x[, p] <- pick(x[, 1], -2 * x[, 1], rowSums(x), 1, c(1e9, x[-1, p]))
  if (runif(1) < 0.2) x <- x * rep(10^runif(p, -1, 1) ^ pick(3, 20, 60), each = n)
  if (runif(1) < 0.2) x <- x * 10^pick(-160, -65, -20, 20, 65, 160) + pick(0, 0, 1e8)
  if (runif(1) < 0.25) x[runif(n * p) < pick(0.03, 0.2, 0.6)] <- NA
  x
}

odd_index <- function(n) {
  dates <- as.Date("2020-12-20") + pick(1, 7, 30) * pick(1:n, n:1, sample(n), sample(n, n, TRUE))
  index <- pick(
    dates, format(dates, pick("%F", "%d/%m/%Y", "%m/%d/%y", "%F 10:00+01", "%Y-%m")),
    as.integer(format(dates, "%Y%m%d")), as.numeric(dates) + 25569, 1:n, paste0("s", 1:n),
    factor(dates), as.POSIXct(dates), rep("a;1", n), rep("\xff", n)
  )
  if (runif(1) < 0.15) index[sample(n, 1)] <- NA
  if (runif(1) < 0.1) index <- replace(as.character(index), n, pick("Total", ""))
  index
}

# The same numbers in one of the containers that users bring, perhaps spoilt.
odd_container <- function(x) {
  frame <- stats::setNames(
    data.frame(odd_index(nrow(x)), x), c(pick("date", "X", "id", ""), seq_len(ncol(x)))
  )
  coded <- function(column) factor(column, ordered = TRUE)
  switch(pick(
    "matrix", "matrix", "matrix", "sparse", "frame", "frame", "long", "ordered", "spoilt", "named"
  ),
    matrix = x,
    sparse = Matrix::Matrix(x * (runif(length(x)) < 0.6), sparse = TRUE),
    frame = frame,
    long = data.frame(date = frame[[1]], name = paste0("v", col(x)), value = c(x))[-1, ],
    ordered = data.frame(lapply(frame[-1], coded)),
    spoilt = `[<-`(frame, 1, 2, pick("n/a", "1,5", -999, "")),
    named = `rownames<-`(x, as.character(frame[[1]]))
  )
}

odd_call <- function() {
  x <- odd_data()
  scale <- runif(1) < 0.3
  size <- if (scale) 1 else mean(apply(x, 2, var, na.rm = TRUE))
  threshold <- function() {
    pick(NULL, NULL, size * 10^runif(1, -3, 1), size * c(0.1, 1), pick(0, 1e-300, 1e300))
  }
  small <- list(psi = size * c(0.3, 2), rho = size * c(0.05, 1))
  name <- pick(
    "unalce", "unalce", "unalce", "alce", "poet", "poet", "estimate_rank", "unalce_path",
    "risk_model"
  )
  arguments <- switch(name,
    poet = list(
      rank = pick(NULL, 0, 1, 3, "er", "ic1", "unalce"),
      constant = pick(NULL, 0, 0.5, 1e300, c(0, 1)),
      threshold = pick("soft", "hard", "scad", "alasso"),
      target = pick("adaptive", "correlation", "constant")
    ),
    estimate_rank = list(max_rank = pick(NULL, 0, 2)),
    unalce_path = c(small, select = pick("mc", "cv"), folds = pick(2, 3)),
    risk_model = list(volatility_half_life = pick(1, 42, Inf)),
    c(refit = runif(1) < 0.25, predictive = runif(1) < 0.2, pick(
      list(), list(psi = threshold(), rho = threshold()),
      list(psi = threshold(), rho = threshold()),
      list(rank = pick(0, 1, 2, 6)), c(small, select = pick("mc", "cv"), folds = 3)
    ))
  )
  source <- if (runif(1) < 0.15) {
    list(
      covmat = cov(x, use = "pairwise") * pick(1, 1, lower.tri(diag(ncol(x)), TRUE)),
      n.obs = pick(3, nrow(x), 1e9)
    )
  } else {
    list(x = odd_container(x), na = pick("omit", "pairwise", "impute"))
  }
  control <- list(max_iter = 300, storage = pick("dense", "implicit"), threads = 1)
  if (name == "risk_model") {
    return(list(name = name, arguments = c(list(odd_container(x), control = control), arguments)))
  }
  if (name %in% c("unalce", "poet") && runif(1) < 0.3) {
    arguments$robust <- runif(1) < 0.5
    arguments$weights <- pick(
      NULL, rpois(nrow(x), 2), 10^runif(nrow(x), -14, 0), 0.9^seq_len(nrow(x))
    )
  }
  list(
    name = name,
    arguments = c(source, arguments, list(scale = pick(scale, scale, NULL), control = control))
  )
}

# "valid", "refused", or what went wrong.
judge <- function(call) {
  verdict <- function(result) {
    sound <- switch(call$name,
      estimate_rank = all(result[1:6] >= 0),
      unalce_path = all(is.finite(result$grid$theta)),
      is_valid_fit(result)
    )
    if (isTRUE(sound)) "valid" else "invalid"
  }
  tryCatch(
    suppressWarnings(verdict(do.call(call$name, call$arguments)), classes = "unalce_warning"),
    unalce_error_internal = conditionMessage,
    unalce_error = function(error) "refused",
    error = conditionMessage,
    warning = conditionMessage
  )
}

is_valid_fit <- function(fit) {
  numbers <- c(
    unlist(summary(fit)[1:6]), fit$objective,
    if (inherits(fit, "unalce")) c(fit$psi, fit$rho, fit$gap),
    cov_total(fit), tryCatch(determinant(fit)$modulus, error = function(error) NaN)
  )
  all(is.finite(numbers)) && (
    is.null(fit$data) || !any(is.nan(factor_scores(fit, method = "thompson")))
  )
}

test_that("odd input ends in a valid fit or a classed error", {
  seeds <- seq_len(as.numeric(Sys.getenv("UNALCE_FUZZ", 2500)))
  verdicts <- vapply(seeds, function(seed) judge(withr::with_seed(seed, odd_call())), "")
  expect_equal(paste(seeds, verdicts)[!verdicts %in% c("valid", "refused")], character())
  expect_gt(mean(verdicts == "valid"), 0.3)
})
