fit <- unalce(returns)
points_of <- function(picture, k = 1) picture$plotXY[[k]][[1]]

test_that("the scree plot shows the spectrum and the level that decided", {
  for (counted in list(fit, unalce(covmat = cov.wt(returns)))) {
    picture <- drawn(screeplot(counted))
    above <- points_of(picture)$y > points_of(picture, 2)$y
    expect_equal(max(which(above)), counted$rank)
  }
  expect_equal(points_of(drawn(plot(poet(returns))))$y, eigenvalues(cov(returns))[1:20])
  given <- alce(covmat = cov(returns), psi = 3e-4, rho = 4e-5, ensure_pd = FALSE)
  expect_equal(
    points_of(drawn(plot(given)))$y,
    eigenvalues(cov(returns) - dense_residual(given))[1:given$rank],
    tolerance = 1e-6
  )
  expect_equal(drawn(screeplot(fit, type = "barplot"))$plotXY[[1]][[2]], "h")
})

test_that("loadings and scores are drawn for the factors asked, and the title says how many", {
  scaled <- unalce(returns, rank = 8, scale = TRUE)
  picture <- drawn(plot(scaled, "loadings", groups = us_stocks$sector))
  expect_equal(points_of(picture, 2)$y, unname(coef(scaled, standardize = TRUE)[, 2]))
  expect_true(all(c("Standardised loadings", "Energy", "CVX", "Factor 8") %in% picture$text))
  expect_true(
    "Loadings: 12 of 14 factors" %in% drawn(plot(unalce(returns, rank = 14), "load"))$text
  )

  scores <- points_of(drawn(plot(unalce(dated[252:1, ]), "scores", factors = 3)))
  expect_equal(scores[c("x", "y")], list(x = as.numeric(days), y = factor_scores(fit)[, 3]))
  expect_true("The fit has no factors." %in% drawn(plot(update(fit, rank = 0), "loadings"))$text)
  expect_refusal(plot(fit, "residual", groups = 1:3), "argument", "groups")
})

test_that("a biplot draws the factors chosen", {
  for (picture in list(drawn(biplot(fit, choices = 2:3)), drawn(biplot(fit, 2:3)))) {
    expect_equal(
      cbind(points_of(picture)$x, points_of(picture)$y), unname(factor_scores(fit)[, 2:3])
    )
  }
  expect_refusal(biplot(fit, choices = c(1, 9)), "argument", "`choices`")
  expect_refusal(biplot(update(fit, rank = 1)), "rank")
})

test_that("the residual map shows the correlations, with a key to a scale that can be shared", {
  correlation <- unname(off_diagonal(cov2cor(dense_residual(fit))))
  cells <- residual_cells(nonzero_pairs(fit), 50:1)
  expect_equal(cells, replace(correlation, correlation == 0, NA)[50:1, 50:1])
  picture <- drawn(plot(fit, "residual", zlim = c(-1, 1)))
  expect_true(all(c("-1.0", "1.0") %in% picture$text))
  expect_equal(sum(!is.na(picture$image[[1]][[3]])), sum(correlation != 0))
})

test_that("every picture takes graphical arguments", {
  path <- unalce_path(returns, c(3e-4, 1), 1e-4)
  pictures <- c(
    lapply(
      c("scree", "loadings", "scores", "residual"),
      function(which) function(...) plot(fit, which, ...)
    ),
    function(...) biplot(fit, ...), function(...) plot(path, ...),
    function(...) plot(tried(dated), ...)
  )
  for (picture in pictures) {
    text <- drawn(picture(col = "#123456", las = 2, xlab = "Across", main = "Mine"))$text
    expect_true(all(c("#123456", "Across", "Mine") %in% text))
  }
  expect_true("xy" %in% drawn(screeplot(fit, log = "xy"))$text)
})

test_that("labels keep apart, within their room, and tell numbers apart", {
  withr::local_pdf(NULL)
  labels <- paste("A rather long name for group", 1:10)
  plan <- plan_labels(labels, c(1:9, 300), 452, span = 6, room = 1.2)
  expect_gte(min(diff(plan$at)) * 6 / 452, line_inches(plan$cex) - 1e-9)
  expect_true(all(plan$at >= 0.5 & plan$at <= 452.5))
  expect_lte(plan$depth, 1.2)
  expect_equal(anyDuplicated(plan$labels), 0)
  expect_null(plan_labels(paste0("v", 1:452), 1:452, 452, 6, 1.2))
  expect_equal(format_distinct(c(147.01, 147.02)), c("147.01", "147.02"))
})

test_that("rows are coloured by group, and are points without a time index", {
  groups <- gl(2, 126, labels = c("early", "late"))
  scores <- drawn(plot(fit, "scores", groups = groups))
  for (picture in list(scores, drawn(biplot(fit, groups = groups)))) {
    expect_equal(picture$plotXY[[1]][[5]], group_colours(2)[groups])
    expect_true(all(levels(groups) %in% picture$text))
  }
  expect_equal(drawn(plot(fit, "scores"))$plotXY[[1]][[2]], "p")
  expect_equal(drawn(plot(unalce(dated), "scores"))$plotXY[[1]][[2]], "l")
  expect_refusal(plot(fit, "scores", groups = 1:3), "argument", "252 rows")
})

test_that("among thousands of variables the leading ones are named", {
  x <- wide_data(2000, 50)
  colnames(x) <- paste0("g", 1:2000)
  wide <- unalce(x)
  leading <- rownames(coef(wide))[apply(abs(coef(wide)), 2, which.max)]
  expect_true(all(leading %in% drawn(plot(wide, "loadings"))$text))
})

test_that("a title's rank is the one that print() gives", {
  model <- risk_model(returns)
  expect_match(drawn(plot(model))$text, paste("Scree plot:", model$rank, "factors"), all = FALSE)
})

test_that("a path has dots only where a search skipped points", {
  dots <- function(path) sum(vapply(drawn(plot(path))$plotXY, function(call) call[[3]] == 20, TRUE))
  expect_equal(dots(unalce_path(returns, c(3e-4, 1), 1e-4)), 0)
  expect_equal(dots(quietly(unalce(returns, select = "mc"))$path), 3)
})
