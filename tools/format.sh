#!/usr/bin/env bash
# Reformats every C source in place.
source "$(dirname "$0")/common.sh"

need clang-format
sources '\.(c|h|cc|hpp)$' | xargs clang-format -i
