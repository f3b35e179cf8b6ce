#!/usr/bin/env bash
# Builds the server and the benchmarks, optimised as an installed weir is, and runs the load tests.
source "$(dirname "$0")/common.sh"

need @load
build build/load -Dtests=false -Dloadtest=true
exec python3 -m loadtest --build build/load "$@"
