#!/usr/bin/env bash
# All Python passes flake8.
source "$(dirname "$0")/../common.sh"

need flake8
sources '\.py$' | xargs flake8
