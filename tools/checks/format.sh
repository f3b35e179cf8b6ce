#!/usr/bin/env bash
# The C sources are as `./run format` leaves them.
source "$(dirname "$0")/../common.sh"

need clang-format
sources '\.(c|h|cc|hpp)$' | xargs clang-format --dry-run --Werror
