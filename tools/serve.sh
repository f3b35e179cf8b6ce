#!/usr/bin/env bash
# Builds weir-server and becomes it, in the caller's directory so that relative paths hold.
caller=$PWD
source "$(dirname "$0")/common.sh"

need @build
configure build/serve -Dtests=false
compile build/serve server/weir-server
server=$PWD/build/serve/server/weir-server
cd "$caller"
exec "$server" "$@"
