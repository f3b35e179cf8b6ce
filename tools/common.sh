# shellcheck shell=bash
# What every script starts with: strict mode, the top of the tree as working directory, and helpers.
# Progress goes to standard error, so that standard output belongs to the program that is run.
set -euo pipefail
shopt -s inherit_errexit

cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PYTHONDONTWRITEBYTECODE=1

say() {
    printf 'run: %s\n' "$*" >&2
}

die() {
    say "$@"
    exit 1
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
    local output status=0
    output=$("$@" 2>&1) || status=$?
    ((status == 0)) || printf '%s\n' "$output" >&2
    return "$status"
}

project_version() {
    sed -n "s/^  version: '\(.*\)',$/\1/p" meson.build
}

# sources REGEX: lists the project's files whose path matches. Works in a tarball, without git.
sources() {
    find . \( -path ./build -o -name .git -o -name '.*cache' \
        -o -type d -exec test -d '{}/meson-private' \; \) -prune -o -type f -printf '%P\n' |
        grep -E "$1" | LC_ALL=C sort
}

# copy_sources DIR: copies the tree as it stands, uncommitted changes included.
copy_sources() {
    mkdir -p "$1"
    sources . | tar -cf - -T - | tar -xf - -C "$1"
}

source tools/packages.sh
source tools/build.sh

# side_by_side FUNCTION ARGUMENT...: calls it for each, one a CPU at a time. Fails if any call does.
side_by_side() {
    local argument running=0 status=0
    for argument in "${@:2}"; do
        ((running++ < $(nproc))) || { wait -n || status=1; running=$((running - 1)); }
        "$1" "$argument" &
    done
    while ((running-- > 0)); do wait -n || status=1; done
    return $status
}
