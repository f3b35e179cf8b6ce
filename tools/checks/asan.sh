#!/usr/bin/env bash
# The tests pass under AddressSanitizer and UndefinedBehaviorSanitizer.
source "$(dirname "$0")/../common.sh"

need @test
build build/check/asan -Db_sanitize=address,undefined -Dc_args=-fno-sanitize-recover=all \
    -Doptimization=1
WEIR_OPTIONS=mode=pooled UBSAN_OPTIONS=print_stacktrace=1 \
    python3 tools/suite.py build/check/asan --patience 5
