#!/usr/bin/env bash
# All C passes clang-tidy.
source "$(dirname "$0")/../common.sh"

need @test clang clang-tidy libevhtp-dev
dir=build/check/tidy
CC=clang configure $dir -Dloadtest=true
compile $dir build.ninja
mapfile -t generated < <(ninja -C $dir -t targets all | sed -n 's/\.h: CUSTOM_COMMAND.*/.h/p')
compile $dir build.ninja "${generated[@]}"

# clang-tidy would read a file once for every target that it is built into: keep the first. It gives
# a file that meson doesn't build the flags of a neighbour, so add every public include directory.
mkdir -p $dir/once
python3 - $dir/compile_commands.json >$dir/once/compile_commands.json <<'PYTHON'
import json, sys
entries = reversed(json.load(open(sys.argv[1])))
print(json.dumps(list({entry["file"]: entry for entry in entries}.values())))
PYTHON
includes=("$PWD"/lib/include "$PWD"/plugins/*/include)
sources '\.c$' |
    xargs -P "$(nproc)" -n 1 clang-tidy --quiet -p $dir/once "${includes[@]/#/--extra-arg=-I}" 2>&1 |
    sed '/ warnings\? generated\.$/d'
