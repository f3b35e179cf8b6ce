#!/usr/bin/env bash
# Runs the libFuzzer targets under ASan and UBSan. What they learn stays in build/fuzz/corpus.
# FUZZ_SEED=N makes a run repeatable: that seed, and only the committed inputs to start from.
source "$(dirname "$0")/common.sh"

seconds=60
if [[ ${1-} =~ ^[0-9]+$ ]]; then
    seconds=$((10#$1))
    shift
fi
((seconds > 0 && $# <= 1)) || die "usage: ./run fuzz [SECONDS] [NAME], with SECONDS above 0"

mapfile -t names < <(grep -l LLVMFuzzerTestOneInput tests/fuzz/*.c | xargs basename -s .c)
if (($# == 1)); then
    [[ " ${names[*]} " == *" $1 "* ]] || die "no fuzz target \"$1\"; there are: ${names[*]}"
    names=("$1")
fi
((${#names[@]} > 0)) || die "no fuzz targets in tests/fuzz"

need @test @clang
dir=build/fuzz
CC=clang configure $dir -Db_sanitize=address,undefined -Db_lundef=false -Ddefault_library=static \
    -Dpreload=disabled -Dc_args='-fsanitize=fuzzer-no-link -fno-sanitize-recover=all'
compile $dir "${names[@]/#/tests/fuzz/fuzz-}"

fuzz() {
    local name=$1 corpus arguments log
    corpus=$dir/corpus/$name${FUZZ_SEED:+-seeded}
    [[ -z ${FUZZ_SEED-} ]] || rm -rf "$corpus"
    mkdir -p "$corpus"
    arguments=(-max_total_time="$seconds" -seed="${FUZZ_SEED-0}" -timeout=30
        -artifact_prefix="$dir/$name-" "$corpus")
    [[ ! -d tests/fuzz/seeds/$name ]] || arguments+=("tests/fuzz/seeds/$name")
    [[ ! -f tests/fuzz/$name.dict ]] || arguments+=(-dict="tests/fuzz/$name.dict")

    say "fuzzing $name for $seconds s"
    log=$dir/$name.log
    if ! WEIR_OPTIONS=mode=pooled "$dir/tests/fuzz/fuzz-$name" "${arguments[@]}" >"$log" 2>&1; then
        tail -n 100 "$log" >&2
        die "$name failed. To repeat it: WEIR_OPTIONS=mode=pooled $dir/tests/fuzz/fuzz-$name INPUT"
    fi
    echo "$name: $(grep '^Done ' "$log")"
}

side_by_side fuzz "${names[@]}"
