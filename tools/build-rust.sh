#!/bin/sh
# Builds the static library. Called from src/ with the target folder and any further cargo flags.
set -eu
target_dir=$1
shift
PATH="$(dirname "$CARGO"):$PATH"

# R links the library that is built for this machine. conda's Rust names that as a target, which
# would move it to another folder. A `--target` among the flags, as on Windows, still holds.
unset CARGO_BUILD_TARGET

# A tarball from `make dist` carries its crates, and must not write outside the build folder.
if [ -f rust/vendor.tar.xz ]; then
  trap 'rm -rf rust/vendor rust/.cargo' EXIT
  tar -xf rust/vendor.tar.xz -C rust
  mkdir -p rust/.cargo
  cp rust/vendor-config.toml rust/.cargo/config.toml
  export CARGO_HOME="$PWD/rust/.cargo"
  set -- --offline "$@"
fi

set -- --release --locked --jobs "${CARGO_BUILD_JOBS:-2}" \
  --manifest-path rust/Cargo.toml --target-dir "$target_dir" ${UNALCE_CARGO_FLAGS:-} "$@"
"$CARGO" build --lib "$@"

# devtools and rextendr set DEBUG in a checkout, and expect the wrappers to be regenerated.
if [ "${DEBUG:-}" = true ] && [ ! -f rust/vendor.tar.xz ]; then
  "$CARGO" run --bin document "$@"
fi
