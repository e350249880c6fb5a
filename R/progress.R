# A bar on the standard error stream, first drawn after a second and erased at the end.
progress_bar <- function(enabled) {
  ticks <- 0
  draw <- function(text) {
    if (enabled && ticks >= 10) {
      cat("\r", formatC(text, width = -56), "\r", sep = "", file = stderr())
    }
  }
  update <- function(stage, done) {
    ticks <<- ticks + 1
    filled <- strrep("=", round(25 * done))
    draw(sprintf("%-12s [%-25s] %3.0f%%  %.0f s", stage, filled, 100 * done, ticks / 10))
  }
  list(update = update, close = function() draw(""))
}
