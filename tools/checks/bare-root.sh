#!/usr/bin/env bash
# On request, as root: in a bare Debian 12 with only a clone, the server serves and the tests pass.
# BARE_ROOT_KEEP=1 leaves the root in place, to try other commands' lists of packages there.
source "$(dirname "$0")/../common.sh"
source tools/trial.sh
source tools/bare_root.sh

snapshot "$root/weir"
run=("${in_root[@]}" /weir/run)

# The server first, so that the packages of the tests hide nothing that it lacks.
"${run[@]}" serve --http 127.0.0.1:0 >"$root/listeners" &
server=$!
address=$(await_listener "$root/listeners" $server 900)
[[ $(curl -fsS --noproxy '*' "http://$address/") == 'Hello, World!' ]] || die "wrong answer from /"
kill $server
wait $server || die "the server did not exit cleanly"

"${run[@]}" test
