# What `code` draws on a page of 700 by 500 pixels: the arguments of each graphics call, by the
# call's name, and all the `text` among them. Fails if a graphics setting is left changed.
drawn <- function(code) {
  withr::local_pdf(NULL, width = 700 / 72, height = 500 / 72)
  grDevices::dev.control("enable")
  before <- graphics::par("mfrow", "mar", "oma", "pty", "cex", "mgp")
  testthat::expect_no_warning(code)
  testthat::expect_equal(graphics::par(names(before)), before)
  calls <- lapply(grDevices::recordPlot()[[1]], function(entry) as.list(entry[[2]]))
  names <- vapply(calls, function(call) if (is.list(call[[1]])) call[[1]]$name else "", "")
  calls <- split(lapply(calls, `[`, -1), sub("^C_", "", names))
  calls$text <- unname(rapply(unname(calls), identity, "character", how = "unlist"))
  calls
}
