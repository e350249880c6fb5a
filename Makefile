# Each target installs what it is missing: from Debian where that applies, otherwise from CRAN.
# Everything built goes under out/.

CARGO := cargo
WORKSPACE := --workspace --locked --manifest-path src/rust/Cargo.toml
SETUP := sh tools/setup.sh
LIBRARY := $(CURDIR)/out/library
WITH_PACKAGE := R_LIBS="$(LIBRARY)$${R_LIBS:+:$$R_LIBS}"
SUGGESTS := Biobase bit64 callr data.table future future.apply generics globals GPArotation haven \
	knitr lavaan limma MASS progressr psych quadprog rmarkdown S4Vectors testthat tibble withr xts zoo
DATA_PACKAGES := ALL bladderbatch huge kernlab limma mlbench multtest pls sva
PAGES := estimates incomplete models covariates scores real prediction missing assets portfolios
VERSION := $(shell sed -n 's/^Version: //p' DESCRIPTION)
OLDEST_RUST := $(shell sed -n 's/^rust-version = "\(.*\)"/\1/p' src/rust/Cargo.toml)
TARBALL := out/unalce_$(VERSION).tar.gz

export PATH := $(PATH):$(HOME)/.cargo/bin
export CARGO_TARGET_DIR ?= $(CURDIR)/out/target
# Real data and other implementations' results. Tests that need them skip if it is absent.
export UNALCE_SHARED ?= $(abspath ../shared)
# A local copy of the FTSE 100 prices. If there is none, they are downloaded.
export FTSE100_CSV ?= $(wildcard $(UNALCE_SHARED)/data/ftse100_dataset.csv.gz)
# A local copy of FRED-MD, transformed. If there is none, the package BVAR is needed.
export FRED_MD_RDS ?= $(wildcard $(UNALCE_SHARED)/data/real/fred_md.rds)

.PHONY: demo library test lint document current dist check check-debian13 test-arm test-oldest bench accuracy sensitivity vignettes readme site clean

demo: ## Install the package and its vignettes into your R library, and fit the example data
	$(SETUP) Matrix knitr rmarkdown pandoc=pandoc
	rm -rf out/demo && mkdir -p out/demo
	cd out/demo && R CMD build --no-manual "$(CURDIR)"
	R CMD INSTALL out/demo/unalce_$(VERSION).tar.gz
	Rscript -e 'library(unalce); summary(unalce(us_stocks$$returns))'

library: ## Install the package into out/library, for the targets below
	$(SETUP) Matrix $(SUGGESTS)
	mkdir -p "$(LIBRARY)"
	R CMD INSTALL --library="$(LIBRARY)" .

test: library ## Run the Rust and R tests
	$(CARGO) test --release $(WORKSPACE)
	cd tests && $(WITH_PACKAGE) NOT_CRAN=true Rscript testthat.R

lint: library ## Run rustfmt, cargo check, clippy and lintr
	$(SETUP) lintr
	$(CARGO) fmt --all --check --manifest-path src/rust/Cargo.toml
	$(CARGO) check $(WORKSPACE)
	$(CARGO) clippy --all-targets $(WORKSPACE) -- -D warnings
	$(WITH_PACKAGE) Rscript tools/lint.R

document: ## Regenerate the R wrappers of the Rust functions, NAMESPACE and man/
	$(SETUP) Matrix generics pkgbuild roxygen2
	cd src && $(CARGO) run --release --locked --bin document --manifest-path rust/Cargo.toml
	Rscript -e 'roxygen2::roxygenise()'

current: document ## Fail if the generated files differ from those in git
	git diff --exit-code -- R/extendr-wrappers.R NAMESPACE man
	test -z "$$(git ls-files --others --exclude-standard man)"

dist: library ## Build a source tarball that installs offline
	$(SETUP) jsonlite pandoc=pandoc xz=xz-utils
	Rscript tools/dist.R

check: dist ## Run R CMD check --as-cran on that tarball
	$(SETUP) qpdf=qpdf checkbashisms=devscripts
	sh tools/check.sh $(TARBALL)

check-debian13: dist ## Run that check with R 4.5 and Rust 1.85, in a Debian 13 folder (as root)
	$(SETUP) debootstrap=debootstrap
	SUGGESTS="$(SUGGESTS)" sh tools/debian13.sh check $(TARBALL)

test-arm: dist ## Run the core's tests on emulated 64-bit ARM, in that folder (as root)
	$(SETUP) debootstrap=debootstrap
	sh tools/debian13.sh arm $(TARBALL)

test-oldest: ## Build and test with the oldest Rust that the package claims, from conda-forge
	test -d out/rust-$(OLDEST_RUST) || \
	  micromamba create -y -q -p "$(CURDIR)/out/rust-$(OLDEST_RUST)" -c conda-forge rust=$(OLDEST_RUST)
	micromamba run -p "$(CURDIR)/out/rust-$(OLDEST_RUST)" $(MAKE) test \
	  LIBRARY="$(CURDIR)/out/library-oldest" CARGO_TARGET_DIR="$(CURDIR)/out/target-oldest"

bench: library ## Measure time and memory
	$(SETUP) irlba $(DATA_PACKAGES)
	$(WITH_PACKAGE) env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE OPENBLAS_NUM_THREADS=2 \
	  Rscript bench/speed.R > out/speed.md
	mv out/speed.md bench/results

accuracy: library ## Measure ranks, scores, prediction and portfolio risk; PAGES= names some
	$(SETUP) $(DATA_PACKAGES)
	for page in $(PAGES); do \
	  $(WITH_PACKAGE) Rscript bench/$$page.R > out/$$page.md && mv out/$$page.md bench/results || exit; \
	done

sensitivity: ## Turn each rule off and measure what it earns, in a library of its own
	$(SETUP) Matrix knitr psych $(DATA_PACKAGES)
	mkdir -p out/sensitivity
	UNALCE_CARGO_FLAGS="--features unalce-core/sensitivity" R CMD INSTALL --preclean --library=out/sensitivity .
	R_LIBS=out/sensitivity Rscript bench/sensitivity.R $(RULES)

vignettes: library ## Recompute the vignettes from their .Rmd.orig sources
	$(SETUP) ALL bladderbatch limma sandwich SummarizedExperiment
	$(WITH_PACKAGE) Rscript tools/vignettes.R

readme: library ## Rerun the README's example
	$(WITH_PACKAGE) Rscript -e 'knitr::knit("README.Rmd")'

site: library ## Build the pkgdown site in docs/site
	$(SETUP) pkgdown pandoc=pandoc
	$(WITH_PACKAGE) Rscript tools/site.R

clean: ## Remove everything built
	rm -rf out src/*.o src/*.so src/Makevars src/rust/target
