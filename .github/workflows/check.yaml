# Not yet run: the package has so far been checked on Debian only.
# It checks the release tarball. From R 4.5, a check of the checkout itself warns that it downloads
# crates and leaves a static archive in src.
name: R CMD check

on:
  push:
    branches: [main]
  pull_request:

permissions: read-all

jobs:
  tarball:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: dtolnay/rust-toolchain@stable
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          extra-packages: any::jsonlite
      - run: make dist
      - uses: actions/upload-artifact@v7
        with:
          name: tarball
          path: out/unalce_*.tar.gz

  check:
    needs: tarball
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, rust: stable }
          - { os: ubuntu-latest, rust: "1.84", r: "4.2" }
          - { os: ubuntu-latest, rust: stable, r: devel }
          - { os: macos-latest, rust: stable }
          - { os: windows-latest, rust: stable, target: x86_64-pc-windows-gnu }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v7
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ matrix.rust }}
          targets: ${{ matrix.target }}
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: ${{ matrix.r || 'release' }}
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          extra-packages: any::rcmdcheck
          needs: check
      - uses: actions/download-artifact@v8
        with:
          name: tarball
          path: out
      - name: Check the tarball
        shell: Rscript {0}
        env:
          _R_CHECK_CRAN_INCOMING_: false
        run: |
          tarball <- Sys.glob("out/unalce_*.tar.gz")
          args <- c("--no-manual", "--as-cran")
          rcmdcheck::rcmdcheck(tarball, args = args, check_dir = "check", error_on = "warning")
      - name: Keep the log
        if: always()
        uses: actions/upload-artifact@v7
        with:
          name: log-${{ matrix.os }}-${{ matrix.r || 'release' }}
          path: |
            check/unalce.Rcheck/00*
            check/unalce.Rcheck/tests/*.Rout*
