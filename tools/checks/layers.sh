#!/usr/bin/env bash
# Includes and calls point one way, among folders and among files.
source "$(dirname "$0")/../common.sh"

need @build python3
layers=$PWD/tools/layers.py

# Unoptimised, so that every call in the source leaves a symbol in the object.
build build/check/layers -Dbuildtype=plain -Dtests=false
sources '^(lib|plugins|server|loadtest|docs)/.*\.[ch]$' | xargs python3 "$layers" build/check/layers

# Only a stream's lifecycle writes its state.
writers=$(sources '^plugins/libevent/.*\.[ch]$' |
    xargs grep -lE -e '->state(\.[a-z]+)? *([-+|&^]?=[^=]|\+\+|--)')
[[ $writers == plugins/libevent/stream/lifecycle.c ]] || die "a stream's state is written by: $writers"

# must_find MESSAGE FILE:CALLEE...: in a made-up tree, each FILE.c defines a function of its own name
# that calls CALLEE, and includes nothing. The check has to fail there, and say MESSAGE.
must_find() (
    rm -rf build/check/layers-fault
    mkdir build/check/layers-fault
    cd build/check/layers-fault
    entries=
    for call in "${@:2}"; do
        file=${call%:*}.c callee=${call#*:} name=$(basename "${call%:*}")
        mkdir -p "$(dirname "$file")"
        echo "void $callee(void); void $name(void) { $callee(); }" >"$file"
        cc -c "$file" -o "$name.o"
        entries+="${entries:+,}{\"directory\": \"$PWD\", \"file\": \"$file\", \"output\": \"$name.o\"}"
    done
    echo "[$entries]" >compile_commands.json
    ! report=$(python3 "$layers" . 2>&1) || die "the check passes with ${*:2}"
    grep "$1" <<<"$report" || die "with ${*:2}, the check says: $report"
)

must_find 'arena must not call high' lib/pool/arena/low:high lib/pool/reclaim/high:elsewhere
must_find 'pool must not call high' lib/pool/low:high lib/buffer/high:elsewhere
must_find 'in a circle' lib/pool/cache/one:two lib/pool/cache/two:three lib/pool/cache/three:one
must_find 'in a circle' lib/pool/arena/low:high lib/pool/reclaim/high:low
must_find 'in a circle' plugins/libevent/stream/turn:relay plugins/libevent/relay:input \
    plugins/libevent/stream/input:elsewhere
