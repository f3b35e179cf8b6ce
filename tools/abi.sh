#!/usr/bin/env bash
# Compares the libraries with their descriptions in tests/abi and, if nothing broke, updates those.
# With --check it changes nothing, and fails if they are out of date.
source "$(dirname "$0")/common.sh"

[[ $* == '' || $* == --check ]] || die "usage: ./run abi"
need @build abigail-tools binutils
dir=build/abi
# Unoptimised: an optimiser merges and splits functions, which blurs their debugging information.
CC=gcc CFLAGS='' build $dir -Dtests=false -Dserver=disabled -Dbuildtype=debug
python3 tools/exports.py $dir
python3 tools/abi.py $dir tests/abi "$@"
