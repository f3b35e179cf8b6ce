#!/usr/bin/env bash
# On request, as root: in a bare Debian 13, the server serves, the tests pass and the packages build.
codename=trixie
source "$(dirname "$0")/bare-root.sh"

"${run[@]}" deb
