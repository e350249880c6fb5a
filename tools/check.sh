#!/bin/sh
# R CMD check --as-cran on a tarball. Fails on an error, a warning, or any note but the size.
set -eu
# The tarball must build by itself, and the checks that need a network are left out.
unset CARGO_TARGET_DIR
export _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false
LC_ALL=C.UTF-8 R CMD check --as-cran --no-manual --output=out "$1"
! grep -E '(ERROR|WARNING|NOTE)$' out/unalce.Rcheck/00check.log |
  grep -v -e '^Status' -e 'installed package size'
