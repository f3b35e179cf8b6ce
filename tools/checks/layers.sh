#!/usr/bin/env bash
# Includes point one way, and only the library sees its own internals.
source "$(dirname "$0")/../common.sh"

need python3
sources '^(lib|plugins|server|loadtest|docs)/.*\.[ch]$' | xargs python3 tools/layers.py
