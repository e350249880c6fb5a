# The measures by which bench/sensitivity.R judges the rules. Each gives named results for which
# higher is better: a share of draws, or a log-density for each variable. The seed is set before
# each, so the draws are the same with and without a rule.

source("tests/testthat/helper-books.R")

draws <- 50

# The share of the draws of each of the `models` in which `holds(case)`. A failed call counts
# against it.
shares <- function(models, holds, times = draws) {
  sapply(models, function(model) {
    mean(replicate(times, {
      case <- model()
      tryCatch(holds(case), error = function(error) FALSE)
    }))
  })
}

with_rank <- function(generator, rank, ...) function() list(x = generator(), rank = rank, ...)

has_rank <- function(case) {
  unalce(case$x, weights = case$weights, na = "impute")$rank == case$rank
}

# The log-density that new rows can expect under `fit`, for each variable, less that of the truth.
expected_score <- function(fit, covariance) -divergence(fit, covariance) / ncol(covariance)

real_parts <- local({
  names <- c(real_sets, further_sets, "ecb_yields", "dospert", "gasoline", "sonar")
  sets <- Filter(Negate(is.null), sapply(names, load_set, simplify = FALSE))
  lapply(sets, function(x) spread_columns(comparable_part(x), 200))
})

# A grid of thresholds takes minutes on each of these.
nearly_singular <- c("nir_soil", "tecator", "gasoline", "usd_yields", "ecb_yields")

held_out_sets <- function(estimator, except = NULL) {
  parts <- real_parts[setdiff(names(real_parts), except)]
  sapply(parts, function(x) tryCatch(held_out(x, estimator), error = function(error) -Inf))
}

three_over <- function(n, root, phi = 0, size = 1) {
  with_rank(function() panel(n, size * normals(nrow(root), 3), root, phi), 3)
}

noise_models <- c(
  lapply(c(dependent_scenarios[c("ar_strong", "ar_chain")], banded = banded_noise), with_rank, 3),
  gap_designs[c("conditions", "noise")],
  list(
    ar_0.9 = three_over(200, diag(100), 0.9), chain_0.8 = three_over(250, chain(100, 0.8)),
    partly_autocorrelated = function() partly_autocorrelated(sizes = c(100, 300)),
    weighted = with_rank(\() panel(300, normals(100, 2), diag(100)), 2, weights = 0.96^(299:0)),
    graded_8 = with_rank(crowded_scenarios$graded_8, 8),
    heavy_tails = with_rank(function() draw(block_model(20, c(15, 6)), 300, 3), 2),
    few_rows = with_rank(function() normals(sample(6:10, 1), sample(8:30, 1)), 0),
    sparse_counts = with_rank(function() matrix(stats::rpois(500 * 20, 0.02), 500), 0),
    near_copies = with_rank(function() {
      x <- panel(200, normals(40, 2), diag(40))
      cbind(x, x[, 1:2] + 1e-3 * normals(200, 2))
    }, 2),
    precise = with_rank(function() panel(200, normals(30, 3), diag(10^runif(30, -4, 0))), 3)
  )
)

group_models <- c(
  lapply(grouped_scenarios[c("groups_of_8", "groups_of_10", "lattice")], with_rank, 3),
  noise_models[c("banded", "chain_0.8", "ar_0.9", "graded_8")],
  list(
    items_9 = with_rank(dependent_scenarios$items_9, 3),
    many_rows = three_over(5000, grouped(rep(4, 25), 0.35)),
    thin = with_rank(\() panel(200, block_model(200, c(50, 20, 3.5))$loadings, diag(200)), 3),
    short_scale = with_rank(\() scales_of(500, c(30, 30, 30, 4), seed = sample(1e6, 1)), 4),
    programmes = with_rank(function() {
      loadings <- 0.6 * outer(0:799 %/% 60, 0:2, "==")
      panel(150, loadings, Matrix::Diagonal(800))
    }, 3)
  )
)

# Drawn once, and cut to 5,000 rows.
designs <- lapply(30001:30150, function(seed) {
  case <- random_design(seed)
  case$limit <- case$limit * max(nrow(case$x) / 5000, 1)
  case$x <- utils::head(case$x, 5000)
  case
})

design_shares <- function() {
  rowMeans(na.rm = TRUE, sapply(designs, function(case) {
    error <- 1 / sqrt(nrow(case$x))
    found <- tryCatch(fit_errors(unalce(case$x, rank = case$rank), case), error = \(e) rep(Inf, 3))
    limits <- c(communalities = 0.03 + 3.5 * error, correlations = 0.05 + 10 * error, kl = 15)
    limits > found
  }))
}

design_ranks <- function() {
  is_ambiguous <- function(case) ncol(case$x) < 50 && case$design$residual %in% c("blocks", "band")
  c(designs = mean(sapply(Filter(Negate(is_ambiguous), designs), has_rank)))
}

pair_models <- list(
  gaussian = function(model) draw(model, 150), heavy_tails = function(model) draw(model, 150, 4),
  holidays = function(model) draw(model, 150) * (1:150 %% 10 > 0)
)

pair_shares <- function() {
  found <- sapply(pair_models, function(generator) {
    rowMeans(replicate(draws, {
      model <- block_model(60, c(60, 20))
      x <- structure(generator(model), dimnames = list(NULL, 1:60))
      real <- at_pairs(model$residual, residual_pairs(unalce(x, rank = 2))) != 0
      c(true = sum(real) / max(length(real), 1), found = sum(real) / 48)
    }))
  })
  stats::setNames(c(found), outer(rownames(found), colnames(found), paste))
}

# For the next month: the mean score, and for the portfolio of least risk, the logarithm of its
# volatility and the distance of its bias statistic from one, both negated.
forecast_scores <- function(x, window = 504) {
  starts <- round(seq(window + 1, nrow(x) - 21, length.out = 40))
  found <- rowMeans(sapply(starts, function(start) {
    train <- x[start - window:1, apply(x[start - window:1, ], 2, stats::sd) > 0]
    test <- x[start + 0:20, colnames(train)]
    fit <- risk_model(train)
    weights <- min_variance(fit)
    squares <- (test %*% weights)^2
    ratios <- pmin(squares / portfolio_risk(fit, weights)$volatility^2, 16)
    c(mean(row_scores(fit, train, test)), mean(squares), mean(ratios))
  }))
  c(score = found[1], volatility = -log(found[2]) / 2, bias = -abs(log(found[3])) / 2)
}

markets <- c("ftse", "sp500_2015", "crypto_hourly", "multi_asset")
markets <- Filter(Negate(is.null), sapply(markets, load_set, simplify = FALSE))
markets <- lapply(markets, spread_columns, 100)

# A stock that has been halted for half a year must not take the portfolio of least risk.
halted_share <- function() {
  x <- us_stocks$returns
  is_modest <- function(j) {
    x[127:249, j] <- NA
    min_variance(risk_model(x), lower = 0)[j] < 0.1
  }
  c(halted = mean(sapply(seq_len(ncol(x)), is_modest)))
}

spoilt <- list(
  clean = identity,
  cells = function(x) replace(x, sample(length(x), length(x) / 100), 15),
  rows = function(x) x * rep(c(20, 1), c(3, nrow(x) - 3))
)

# The mean score of `estimator` on a model's rows after `change`.
changed_score <- function(change, estimator) {
  mean(replicate(draws / 2, {
    model <- block_model(50, c(50, 15))
    covariance <- tcrossprod(model$loadings) + as.matrix(model$residual)
    expected_score(estimator(change(draw(model, 250))), covariance)
  }))
}

short_history <- function(rows) function(x) replace(x, col(x) <= 10 & row(x) > rows, NA)

coverage <- function(factor) {
  mean(replicate(draws / 2, {
    truth <- stats::runif(15, 0.5, 1)
    limits <- confint(unalce(outer(factor(), truth) + normals(500, 15), rank = 1), replicates = 30)
    mean(limits[, 1] <= truth & truth <= limits[, 2])
  }))
}

warns <- function(kind, code) {
  inherits(tryCatch(code, warning = identity), paste0("unalce_warning_", kind))
}

# Each gives a table, and whether it should get the warning of its `kind`.
flagged <- function(kind, wanted, generator) {
  function() list(x = generator(), kind = kind, wanted = wanted)
}
answers <- function() matrix(sample(5, 2000, TRUE), 200)
input_models <- list(
  levels = flagged("levels", TRUE, function() apply(normals(200, 10), 2, cumsum)),
  growth = flagged("levels", FALSE, function() persistent(200, 10, 0.5)),
  code_9 = flagged("missing_code", TRUE, function() replace(answers(), 1:5, 9)),
  code_minus_1 = flagged("missing_code", TRUE, function() replace(answers(), 1:5, -1)),
  code_50 = flagged("missing_code", TRUE, function() replace(answers(), 1:5, 50)),
  counts = flagged("missing_code", FALSE, function() matrix(stats::rpois(2000, 3), 200)),
  frozen = flagged("frozen", TRUE, function() replace(normals(200, 10), 51:90, 0)),
  sorted_answers = flagged("frozen", FALSE, function() cbind(sort(answers()[, 1]), answers()))
)

measures <- list(
  noise = function() c(shares(noise_models, has_rank), design_ranks(), held_out_sets(unalce)),
  groups = function() {
    has_factors <- function(x) unalce(as.matrix(x))$rank > 0
    cells <- shares(list(cell_types = function() cell_types(1000, 1000)), has_factors, 5)
    c(shares(group_models, has_rank), cells, design_ranks(), held_out_sets(unalce))
  },
  estimates = function() c(design_shares(), held_out_sets(unalce)),
  mc = function() {
    settings <- lapply(c("Setting 1" = 1, "Setting 2" = 2), function(k) {
      with_rank(function() simulate_factor_model(k)$x, paper_setting(k)$rank)
    })
    c(
      shares(settings, function(case) unalce(case$x, select = "mc")$rank == case$rank, 10),
      held_out_sets(function(x) unalce(x, select = "mc"), except = nearly_singular)
    )
  },
  poet = function() held_out_sets(function(x) poet(x, scale = TRUE)),
  pairs = pair_shares,
  predictive = function() {
    is_near <- function(case) {
      units <- tcrossprod(sqrt(diag(case$covariance)))
      fitted <- cov_total(unalce(case$x, predictive = TRUE))
      divergence(fitted / units, case$covariance / units) < 3 * case$limit
    }
    c(
      designs = mean(sapply(designs, is_near)),
      held_out_sets(function(x) unalce(x, predictive = TRUE))
    )
  },
  risk = function() {
    forecasts <- unlist(lapply(markets, forecast_scores))
    is_near <- function(x) portfolio_risk(risk_model(x), rep(0.01, 100))$volatility < 0.11
    no_market <- shares(list(no_market = function() normals(252, 100)), is_near)
    c(rowMeans(sapply(30001:30060, book_laws)), halted_share(), no_market, forecasts)
  },
  robust = function() {
    robust <- function(x) unalce(x, robust = TRUE)
    keeps_variances <- function(case) all(abs(log(diag(cov_total(robust(case$x))) / 0.02)) < log(5))
    c(sapply(spoilt, changed_score, robust), shares(noise_models["sparse_counts"], keeps_variances))
  },
  missing = function() {
    chained <- with_rank(function() {
      x <- panel(3000, normals(20, 2), chain(20, 0.4))
      replace(x, stats::runif(length(x)) < 0.4, NA)
    }, 2)
    histories <- lapply(c("3 rows" = 3, "8 rows" = 8, "40 rows" = 40), short_history)
    c(
      shares(c(gap_designs["mostly_missing"], chained = chained), has_rank, draws / 2),
      sapply(histories, changed_score, function(x) unalce(x, na = "pairwise"))
    )
  },
  intervals = function() {
    factors <- list(
      independent = function() stats::rnorm(500), garch = function() garch(500, 0.08, 0.9),
      autocorrelated = function() c(persistent(500, 1, 0.7))
    )
    -abs(sapply(factors, coverage) - 0.95)
  },
  # The share of the draws in which no wrong rank is called clear.
  clarity = function() {
    models <- c(
      noise_models[c("graded_8", "heavy_tails", "ar_chain")],
      minor = with_rank(function() with_minor_factors(300, 6, 5), 6),
      faint = with_rank(function() draw(block_model(50, c(20, 8, 2)), 200), 3)
    )
    is_safe <- function(case) {
      fit <- unalce(case$x)
      fit$rank == case$rank || !summary(fit)$clarity$clear
    }
    shares(models, is_safe)
  },
  warnings = function() {
    shares(input_models, function(case) warns(case$kind, unalce(case$x)) == case$wanted, 20)
  }
)
