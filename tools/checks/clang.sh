#!/usr/bin/env bash
# Everything but the tests builds with clang and no warning.
source "$(dirname "$0")/../common.sh"

need @build clang
# Unlike gcc, clang gives the same warnings without the optimiser.
CC=clang build build/check/clang -Dtests=false -Dloadtest=true -Dwerror=true -Dbuildtype=plain
