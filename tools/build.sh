# shellcheck shell=bash
# Configures and compiles build directories. Each command has its own, so none disturbs another.

# configure DIR [OPTION...]: sets DIR up with every feature required, unless an option says
# otherwise. Starts afresh if the options, the compiler or the tree's place have changed.
configure() {
    local dir=$1 wanted="$PWD ${CC-} ${CFLAGS-} ${LDFLAGS-} $*"
    [[ -f $dir/run-options && $(<"$dir/run-options") == "$wanted" ]] && return

    rm -rf "$dir"
    quietly meson setup "$dir" -Dauto_features=enabled "${@:2}" || die "could not configure $dir"
    echo "$wanted" >"$dir/run-options"
}

# compile DIR [TARGET...]
compile() {
    if [[ -t 2 ]]; then
        ninja -C "$@" >&2
    else
        quietly ninja -C "$@" 2>&1 | sed '\|^\[[0-9]*/[0-9]*\] |d' >&2 # Errors, without the progress.
    fi || die "could not build $1"
}

# build DIR [OPTION...]
build() {
    configure "$@"
    compile "$1"
}

# The directory that `./run test` and some checks share.
build_tests() {
    build build/test -Dloadtest=true
}
