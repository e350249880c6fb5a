withr::local_options(
  warnPartialMatchDollar = TRUE, warnPartialMatchArgs = TRUE, warnPartialMatchAttr = TRUE,
  .local_envir = teardown_env()
)
