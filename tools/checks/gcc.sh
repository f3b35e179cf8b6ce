#!/usr/bin/env bash
# Everything but the tests builds with gcc and no warning.
source "$(dirname "$0")/../common.sh"

need @build
CC=gcc build build/check/gcc -Dtests=false -Dloadtest=true -Dwerror=true
