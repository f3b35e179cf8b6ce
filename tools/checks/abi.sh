#!/usr/bin/env bash
# The libraries export the public API alone, and keep the interface in tests/abi.
source "$(dirname "$0")/../common.sh"

bash tools/abi.sh --check
