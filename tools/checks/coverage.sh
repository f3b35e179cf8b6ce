#!/usr/bin/env bash
# The tests run 95% of the lines in lib/, and 90% in plugins/ and in server/.
source "$(dirname "$0")/../common.sh"

need @test gcovr
dir=build/check/coverage
CC=gcc build $dir -Db_coverage=true -Doptimization=0 -Dc_args=-fprofile-update=atomic
find $dir -name '*.gcda' -delete
python3 tools/suite.py $dir --patience 5
gcovr -j "$(nproc)" --root . --filter '(lib|plugins|server)/' --json $dir/coverage.json $dir

status=0
for goal in lib:95 plugins:90 server:90; do
    part=${goal%:*}
    report=$(gcovr --root . --add-tracefile $dir/coverage.json --filter "$part/" \
        --fail-under-line "${goal#*:}") || { say "$part/ is under ${goal#*:}%" && status=1; }
    echo "$report"
    # gcovr calls no lines at all 100%.
    grep -q "^$part/" <<<"$report" || { say "$part/ was not measured" && status=1; }
done
exit $status
