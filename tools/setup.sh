#!/bin/sh
# Installs R and the R packages named as arguments, as far as they are missing:
# from Debian's packages where possible, and otherwise from CRAN or Bioconductor.
# An argument of the form tool=package names a program and the Debian package that has it.
set -eu

has() { command -v "$1" >/dev/null 2>&1; }
as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }
absent() { Rscript -e 'x <- commandArgs(TRUE); cat(x[!nzchar(vapply(x, function(p) system.file(package = p), ""))])' "$@"; }

# Debian's R packages are of use only to Debian's R.
debian=false
if has apt-get && { ! has Rscript || [ "$(Rscript -e 'cat(R.home())')" = /usr/lib/R ]; }; then
  debian=true
fi

packages="" wanted=""
for item in "$@"; do
  case $item in
    *=*) has "${item%=*}" || wanted="$wanted ${item#*=}" ;;
    *) packages="$packages $item" ;;
  esac
done

if has Rscript; then
  packages=$(absent base $packages)
  if $debian && ! dpkg -s r-base-dev >/dev/null 2>&1; then wanted="$wanted r-base-dev"; fi
elif $debian; then
  wanted="$wanted r-base-dev libopenblas0-pthread"
else
  echo "R was not found. Install R 4.2 or later from https://www.r-project.org." >&2
  exit 1
fi

if $debian && [ -n "$wanted$packages" ]; then
  as_root apt-get update -qq
  for package in $packages; do
    for archive in cran bioc; do
      name=r-$archive-$(echo "$package" | tr '[:upper:]' '[:lower:]')
      if apt-cache show "$name" >/dev/null 2>&1; then wanted="$wanted $name"; fi
    done
  done
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $wanted
  packages=$(absent base $packages)
elif [ -n "$wanted" ]; then
  echo "Please install:$wanted" >&2
  exit 1
fi

# R uses the personal library only if its folder exists.
Rscript -e 'if (file.access(.libPaths()[1], 2) != 0) invisible(dir.create(Sys.getenv("R_LIBS_USER"), recursive = TRUE))'
if [ -n "$packages" ]; then
  Rscript -e 'if (identical(unname(getOption("repos")["CRAN"]), "@CRAN@")) chooseCRANmirror(ind = 1)' \
    -e 'setRepositories(ind = 1:2)' \
    -e 'install.packages(commandArgs(TRUE))' $packages
  packages=$(absent base $packages)
  [ -z "$packages" ] || { echo "Could not install: $packages" >&2; exit 1; }
fi
