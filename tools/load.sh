#!/usr/bin/env bash
# Makes a release build of the server and the benchmarks, and runs the load tests.
source "$(dirname "$0")/common.sh"

need @load
# Netty is a peer only where there is a JDK already.
if command -v javac >/dev/null; then need libnetty-java; fi
build build/load -Dbuildtype=release -Db_ndebug=true -Dtests=false -Dloadtest=true
exec python3 -m loadtest --build build/load "$@"
