#!/usr/bin/env bash
# Builds and runs the unit and integration tests, or any tests named.
source "$(dirname "$0")/common.sh"

need @test
build_tests
suites=$(python3 tools/suite.py --list-suites build/test "$@")
if grep -qx slow <<<"$suites"; then
    need @slow
fi
exec python3 tools/suite.py build/test "$@"
