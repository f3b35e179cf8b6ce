#!/usr/bin/env bash
# Links in the manual resolve, and its C samples build and run.
source "$(dirname "$0")/../common.sh"

need @test
build_tests
status=0
sources '\.md$' | xargs python3 tools/doc_links.py || status=1
sources '^(README|docs/[^/]*)\.md$' |
    PKG_CONFIG_PATH=$PWD/build/test/meson-uninstalled xargs python3 tools/doc_samples.py || status=1
exit $status
