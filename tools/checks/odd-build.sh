#!/usr/bin/env bash
# On request: the tests pass in a unity build with LTO, in a path with spaces.
source "$(dirname "$0")/../common.sh"

need @test
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
copy_sources "$work/my projects/weir"
cd "$work/my projects/weir"
build build/odd --unity=on -Db_lto=true
python3 tools/suite.py build/odd
