#!/usr/bin/env bash
# The tests pass under ThreadSanitizer.
source "$(dirname "$0")/../common.sh"

need @test
build build/check/tsan -Db_sanitize=thread -Doptimization=1
WEIR_OPTIONS=mode=pooled TSAN_OPTIONS=halt_on_error=1 \
    python3 tools/suite.py build/check/tsan --patience 10
