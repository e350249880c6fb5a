#' Fit a factor model by POET
#'
#' Takes the leading principal components of the sample covariance \eqn{C} as
#' \eqn{L}, and thresholds the off-diagonal entries of \eqn{R = C - L} to get \eqn{S}.
#'
#' The threshold of an entry is \eqn{c\, w\, s_{ij}}{c w s_ij}, where \eqn{c} is the
#' `constant` and \eqn{w = 1 / \sqrt{p} + \sqrt{\log(p) / n}}, or its second term
#' alone at rank 0. The `target` sets \eqn{s_{ij}}{s_ij}:
#' * `"adaptive"`: the standard deviation of the product of the two residuals;
#' * `"correlation"`: \eqn{\sqrt{R_{ii} R_{jj}}}{sqrt(R_ii R_jj)};
#' * `"constant"`: the mean of the diagonal of \eqn{R}.
#'
#' Cross-validation minimises the Frobenius loss on held-out residuals, among the
#' constants that leave \eqn{S} positive definite without repair. If none does, it
#' takes the best of all. That loss is blind to small eigenvalues, which scores and
#' portfolios invert. So the default `constant = NULL` then rises until the residual
#' correlations have no eigenvalue below about 0.4. Where variables are nearly copies of each
#' other that leaves \eqn{S} almost diagonal; give a grid to avoid it. The default also keeps
#' about 40 covariances for each variable at most, and measures its loss on at most 400 variables,
#' evenly spread by residual variance. A given grid is cross-validated on all pairs.
#'
#' @inheritParams unalce
#' @inheritSection unalce Missing values
#' @inheritSection unalce Weights and robustness
#' @inheritSection unalce Covariates
#' @inheritSection unalce Positive definiteness
#' @param rank The number of factors, or the name of a criterion of
#'   [estimate_rank()]. The default is `"unalce"`, the rank of the default [unalce()] fit.
#' @param constant The threshold constant. A vector is cross-validated; `NULL`
#'   stands for 0 to 4 in steps of 0.05, then 5 to 10 and 100. `Inf` gives a diagonal \eqn{S}.
#' @param ... Must be empty.
#' @param folds The number of folds, which are blocks of consecutive rows, or a fold
#'   id for each row. By default 10, or one for each row if there are fewer.
#' @param threshold The rule: soft, hard, SCAD with \eqn{a = 3.7}, or the adaptive
#'   lasso with exponent 1.
#' @param target What the threshold of each entry is proportional to.
#' @return A [factor_fit] of class `c("poet", "factor_fit")`. After cross-validation
#'   its `cv` holds the loss of each constant, relative to that of a diagonal \eqn{S}.
#' @references Fan, J., Liao, Y. and Mincheva, M. (2013). Large covariance
#'   estimation by thresholding principal orthogonal complements. *Journal of the
#'   Royal Statistical Society B*, 75, 603-680.
#' @examples
#' poet(us_stocks$returns)
#' poet(us_stocks$returns, rank = 1, constant = 1, threshold = "hard")
#' @export
poet <- function(x = NULL, rank = NULL, constant = NULL, ...,
                 threshold = c("soft", "hard", "scad", "alasso"),
                 target = c("adaptive", "correlation", "constant"),
                 scale = NULL, ensure_pd = TRUE,
                 covmat = NULL, n.obs = NULL, # nolint: object_name_linter.
                 na = c("fail", "omit", "pairwise", "impute"), folds = NULL,
                 weights = NULL, robust = FALSE, covariates = NULL, data = NULL,
                 control = unalce_control()) {
  check_dots(...)
  control <- check_control(control)
  options <- list(
    constants = check_thresholds(constant, of_pairs = TRUE) %||% c(0:80 / 20, 5:10, 100),
    threshold = check_choice(threshold, c("soft", "hard", "scad", "alasso")),
    target = check_choice(target, c("adaptive", "correlation", "constant")),
    safe = is.null(constant), ensure_pd = check_flag(ensure_pd)
  )
  input <- prepare_input(
    x, covmat, n.obs, scale, na, control, constant, weights, robust, rank, covariates, data
  )
  is_diagonal <- identical(options$constants, Inf)
  if (options$target == "adaptive" && !is_diagonal) {
    require_data(input, "`target = \"adaptive\"`", "use `target = \"correlation\"`")
  }
  if (length(options$constants) > 1) {
    require_data(input, "Cross-validating `constant`", "one `constant`, such as 0.5")
    options$folds <- check_folds(folds %||% min(10, input$n), input)
  }
  require_sample_size(input, "for POET's threshold")
  options <- c(options, poet_rank(rank, input))
  result <- call_core(core_poet, input, options, control = control)

  found <- ncol(result$estimate$model$loadings)
  if (options$criterion == "given" && found < options$rank) {
    abort(
      "rank", "`rank` is ", options$rank, ", but the covariance has only ",
      count_of(found, "positive eigenvalue"), ".\nGive a smaller one."
    )
  }
  details <- c(result["constant"], options[c("threshold", "target")])
  if (!is.null(result$losses)) {
    details$cv <- data.frame(constant = options$constants, loss = result$losses)
  }
  origin <- fit_origin("poet", match.call(), as.list(environment()))
  new_fit(result$estimate, input, details, origin, control)
}

# The `criterion`, and the `rank` given or else the most that it may choose.
poet_rank <- function(rank, input) {
  if (!is.null(rank) && !is.character(rank)) {
    return(list(criterion = "given", rank = check_rank(rank, input)))
  }
  criteria <- c("unalce", "ed", "ic1", "ic2", "ic3", "er", "gr")
  name <- check_choice(rank %||% "unalce", criteria, "rank")
  most <- if (name == "unalce") 0 else check_max_rank(NULL, input)
  if (name == "ed" && most + 5 > min(input$n - 1, input$p)) {
    abort("rank", "The data is too small for `rank = \"ed\"`.\nUse another criterion, or a number.")
  }
  list(criterion = name, rank = most)
}
