#!/usr/bin/env bash
# Makes a source tarball of the last commit, with its checksum, and prints its path.
source "$(dirname "$0")/common.sh"

need @build git xz-utils
[[ -e .git ]] || die "a tarball is made from a git clone, and this tree isn't one"
git diff --quiet HEAD || say "uncommitted changes are left out"
configure build/dist -Dtests=false
rm -rf build/dist/meson-dist
quietly meson dist -C build/dist --no-tests --allow-dirty
ls build/dist/meson-dist/*.tar.xz
