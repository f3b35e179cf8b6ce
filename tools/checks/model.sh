#!/usr/bin/env bash
# spin proves the cache-emptying protocol, and finds each fault put into it.
source "$(dirname "$0")/../common.sh"

need spin gcc libc6-dev
model=$PWD/tests/model/cache_stop.pml
mkdir -p build/check/model
cd build/check/model

# verify [-DFAULT]: prints spin's report.
verify() {
    spin "$@" -a "$model" >&2
    gcc -w -DSAFETY -o pan pan.c
    ./pan -m1000000 || true # The report says what went wrong.
}

report=$(verify)
echo "$report"
grep -q 'errors: 0$' <<<"$report" || die "the protocol fails"
! grep -Eq 'Search not completed|depth too small' <<<"$report" || die "the search was cut short"

for fault in NO_BARRIER NO_WAIT RELAXED_LEAVE NO_STOPPED VISIT_ALL; do
    report=$(verify -D$fault)
    grep -m1 'pan:1: assertion violated' <<<"$report" || die "the model passes with $fault"
done
