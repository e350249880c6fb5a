#' @rdname simulation_study
#' @export
plot.simulation_study <- function(x, method = x$method[1], ..., losses = NULL) {
  method <- check_choice(check_method(method), unique(x$method), "method")
  rows <- as.data.frame(x)[x$method == method, ]
  losses <- plotted_losses(rows, losses)
  groups <- lapply(rows[c("estimator", "setting")], function(key) factor(key, unique(key)))
  count <- vapply(groups, nlevels, 0L)
  at <- outer(seq_len(count[1]), (seq_len(count[2]) - 1) * (count[1] + 1), "+")
  settings <- list(...)
  settings[["col"]] <- rep_len(
    settings[["col"]] %||% grDevices::hcl.colors(count[1], "Set 2"), count[1]
  )
  old <- graphics::par("mfrow", "cex", "mar", "oma", "mgp")
  on.exit(graphics::par(old))
  graphics::par(
    mfrow = grDevices::n2mfrow(length(losses)), mar = c(3.2, 4, 2, 1), mgp = c(2, 0.7, 0),
    oma = c(1.5, 0, if (is.null(settings$main)) 0 else 1.5, 0)
  )
  for (loss in losses) {
    # One replicate with the wrong rank would flatten a linear scale.
    do.call(graphics::boxplot, c(list(split(rows[[loss]], groups)), overridden(overridden(list(
      at = at, xaxt = "n", las = 1, outcex = 0.5, xlab = "Setting",
      log = if (all(rows[[loss]] > 0, na.rm = TRUE)) "y" else ""
    ), settings), list(main = loss))))
    graphics::axis(1, colMeans(at), levels(groups$setting), tick = FALSE)
  }
  graphics::title(settings$main, outer = TRUE)
  graphics::legend(
    graphics::grconvertX(0.5, "ndc"), graphics::grconvertY(0, "ndc"), levels(groups$estimator),
    fill = settings[["col"]], horiz = TRUE, xjust = 0.5, yjust = 0, bty = "n", xpd = NA
  )
  invisible(x)
}

plotted_losses <- function(rows, losses) {
  known <- study_losses(rows)
  if (is.null(losses)) {
    lacking <- any(is.na(rows$PrErr) & is.na(rows$error))
    usual <- if (lacking) c("total", "residual", "inverse", "divergence") else loss_names
    return(intersect(usual, known))
  }
  if (length(losses) == 0 || !all(losses %in% known)) {
    bad_argument("losses", paste("among", enumerate(known, 11)), losses)
  }
  losses
}
