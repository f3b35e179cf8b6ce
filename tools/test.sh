#!/usr/bin/env bash
# Builds and runs the unit and integration tests, or any tests named.
source "$(dirname "$0")/common.sh"

need @test
build_tests
exec python3 tools/suite.py build/test "$@"
