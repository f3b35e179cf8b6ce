# shellcheck shell=bash
# For the checks that try weir as a newcomer gets it.

# snapshot DIR: makes a git repository of the tree as it stands, uncommitted changes included.
snapshot() {
    copy_sources "$1"
    git -C "$1" init -q
    git -C "$1" add -A
    git -C "$1" -c user.name=check -c user.email=check@invalid -c commit.gpgsign=false \
        commit -qm Snapshot
}

# await_listener FILE PID SECONDS: prints the HTTP address that the server announces in FILE.
await_listener() {
    local deadline=$((SECONDS + $3))
    until grep -qs '^listening http ' "$1"; do
        kill -0 "$2" 2>/dev/null || die "the server ended before it listened"
        ((SECONDS < deadline)) || die "the server did not listen within $3 s"
        sleep 0.1
    done
    sed -n 's/^listening http //p' "$1"
}

# answers_wrk COMMAND...: starts weir-server by that command, loads it, and stops it.
answers_wrk() {
    local listeners server address report
    listeners=$(mktemp)
    "$@" --http 127.0.0.1:0 >"$listeners" &
    server=$!
    address=$(await_listener "$listeners" $server 30)
    rm "$listeners"
    report=$(wrk -t1 -c16 -d1s --timeout 30s "http://$address/")
    echo "$report"
    grep -Eq '^ *[1-9][0-9]* requests in' <<<"$report" || die "the server answered no request"
    ! grep -Eq 'Socket errors|Non-2xx' <<<"$report" || die "wrk saw errors"
    kill $server
    wait $server || die "the server did not exit cleanly"
}
