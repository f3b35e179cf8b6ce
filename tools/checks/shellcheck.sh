#!/usr/bin/env bash
# The shell scripts pass shellcheck.
source "$(dirname "$0")/../common.sh"

need shellcheck
sources '\.sh$' | xargs shellcheck run .ci/run
