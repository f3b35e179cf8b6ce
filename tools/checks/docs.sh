#!/usr/bin/env bash
# The manual's links resolve, its samples build and answer as it says, and the guide stays short.
source "$(dirname "$0")/../common.sh"

# An hour's reading. What is exhaustive goes in the headers or in docs/reference.
MOST_WORDS=13000

need @test iproute2 netcat-openbsd
build_tests
status=0
sources '\.md$' | xargs python3 tools/doc_links.py || status=1
sources '^(README|docs/.*)\.md$' | PATH=$PWD/build/test/server:$PATH \
    PKG_CONFIG_PATH=$PWD/build/test/meson-uninstalled xargs python3 tools/doc_samples.py || status=1

words=$(sources '^(README|docs/[^/]*)\.md$' | grep -vx docs/performance.md | xargs cat | wc -w)
((words <= MOST_WORDS)) || die "the guide has $words words; move a topic to the reference"
exit $status
