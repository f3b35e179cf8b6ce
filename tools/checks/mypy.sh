#!/usr/bin/env bash
# Python outside the tests passes mypy --strict.
source "$(dirname "$0")/../common.sh"

need mypy
sources '\.py$' | grep -Ev '(^|/)(tests/|test_)' | xargs mypy --strict --cache-dir build/check/mypy
