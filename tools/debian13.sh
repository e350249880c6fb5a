#!/bin/sh
# Tests a release tarball on Debian 13, which has R 4.5 and Rust 1.85. That system is set up in the
# folder out/debian13, which needs root. Usage: debian13.sh check|arm <tarball>
set -eu
task=$1 tarball=$2 root=$PWD/out/debian13

if [ ! -x "$root/usr/bin/apt-get" ]; then
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
  debootstrap --variant=minbase trixie "$root" ${mirror:+"$mirror"}
  # This system's proxy, if it has one.
  apt-config dump | grep -i '::proxy ' >"$root/etc/apt/apt.conf.d/proxy" || true
fi
# R counts the cores in this file, and lavaan stops if it cannot.
cp -f /proc/cpuinfo "$root/proc"
inside() {
  chroot "$root" env -i HOME=/root PATH=/usr/sbin:/usr/bin LC_ALL=C.UTF-8 \
    DEBIAN_FRONTEND=noninteractive sh -euc "$1"
}
rm -rf "$root/$task" && mkdir -p "$root/$task/out"
cp "$tarball" "$root/$task/unalce.tar.gz"
cp tools/check.sh tools/setup.sh "$root/$task"
install="apt-get install -y -qq --no-install-recommends"

case $task in
  check)
    inside "cd /$task; apt-get update -qq; $install cargo rustc xz-utils
      sh setup.sh Matrix $SUGGESTS pandoc=pandoc qpdf=qpdf checkbashisms=devscripts
      R --version | head -n 1; sh check.sh unalce.tar.gz"
    ;;
  arm)
    inside "cd /$task; dpkg --add-architecture arm64; apt-get update -qq
      $install cargo rustc xz-utils gcc libc6-dev libstd-rust-dev:arm64 gcc-aarch64-linux-gnu \
        libc6-dev-arm64-cross qemu-user
      tar -xzf unalce.tar.gz; cd unalce/src/rust; tar -xJf vendor.tar.xz
      mkdir .home; cp vendor-config.toml .home/config.toml; export CARGO_HOME=\$PWD/.home
      export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
      export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=qemu-aarch64
      cargo test --release --locked --offline --lib -p unalce-core \
        --target aarch64-unknown-linux-gnu"
    ;;
esac
