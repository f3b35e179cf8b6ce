#!/usr/bin/env bash
# The tests that need other programs or more time pass.
source "$(dirname "$0")/../common.sh"

need @slow
build_tests
python3 tools/suite.py build/test slow
