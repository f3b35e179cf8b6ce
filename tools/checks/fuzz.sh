#!/usr/bin/env bash
# Each fuzz target survives a short seeded run.
source "$(dirname "$0")/../common.sh"

FUZZ_SEED=1 bash tools/fuzz.sh 6
