#!/usr/bin/env bash
# Builds the reference in build/docs, as HTML and man pages. Fails on a name without a contract.
source "$(dirname "$0")/common.sh"

(($# == 0)) || die "usage: ./run docs"
need doxygen python3
rm -rf build/docs
mkdir -p build/docs

status=0
WEIR_VERSION=$(project_version) doxygen tools/Doxyfile || status=1
python3 tools/doc_contracts.py build/docs/xml || status=1
((status == 0)) || die "the reference has faults"

# Every man page must bear weir's name. A header's is renamed, as to weir-stream.h.3. Those for
# members, such as size.3, go, and so do the topics, whose tables Doxygen can't set.
cd build/docs/man/man3
for page in *.h*.3; do
    [[ $page == weir* ]] || mv "$page" "weir-$page"
done
find . -type f ! -iname 'weir*' -delete
sed -i '\|^\.so man3/weir|! s|^\.so man3/|&weir-|' ./*
say "open build/docs/html/index.html, or try: man -M build/docs/man weir_stream_open"
