#!/usr/bin/env bash
# Programs built from each release pass that release's tests on today's libraries, with no rebuild.
source "$(dirname "$0")/../common.sh"

LIBRARIES=(lib/libweir plugins/libevent/libweir-libevent plugins/openssl/libweir-openssl
    plugins/preload/libweir-preload)
today=$PWD/build/test

# build_release COMMIT DIR: unpacks the release, and builds its libraries and the programs on them.
build_release() {
    git cat-file -e "$1^{commit}" || die "this check needs a clone whose history reaches $1"
    rm -rf "$2"
    mkdir -p "$2"
    git archive "$1" | tar -x -C "$2"
    quietly meson setup "$2/build" "$2" -Dauto_features=enabled
    mapfile -t programs < <(ninja -C "$2/build" -t targets all |
        sed -En 's,^((server|docs/examples|tests/(integration|misuse|unload))/.*): c_LINKER$,\1,p')
    compile "$2/build" "${programs[@]}" "${LIBRARIES[-1]}.so"
    local -x PKG_CONFIG_PATH=$2/build/meson-uninstalled
    pkg-config --cflags --libs weir-libevent weir-openssl |
        xargs cc -O2 -o "$2/plugins-user" "$2/tests/package/plugins.c"
    pkg-config --cflags --libs weir |
        xargs cc -O2 -o "$2/inline-path" tests/package/inline_path.c \
            -Wl,--wrap=weir_buf_alloc_slow,--wrap=weir_buf_release_slow
}

# The release's programs find their libraries by a run path, so today's take those files' places.
replace_libraries() {
    local library
    for library in "${LIBRARIES[@]}"; do
        cp "$today/$library.so" "$(readlink -e "$1/build/$library.so")"
    done
}

# leave_out_corrected COMMIT DIR: hides from unittest the cases that expect a result since corrected.
leave_out_corrected() {
    local commit file name
    while read -r commit file name; do
        [[ $1 == "$commit"* ]] || continue
        grep -q "def $name(" "$2/tests/integration/$file" || die "$commit has no $name in $file"
        sed -i "0,/def $name(/s//def corrected_$name(/" "$2/tests/integration/$file"
    done < <(grep '^[0-9a-f]' tests/abi/corrected.txt)
}

# steady_tests COMMIT DIR: patches the release's tests where they would fail by chance.
steady_tests() {
    local patch=tests/abi/${1:0:7}-tests.patch
    [[ ! -f $patch ]] || git apply --directory="${2#"$PWD/"}" --include='*/tests/*.py' "$patch"
}

check_release() {
    local dir=$PWD/build/check/released/$1 library_path
    build_release "$1" "$dir"
    replace_libraries "$dir"
    leave_out_corrected "$1" "$dir"
    steady_tests "$1" "$dir"

    say "$1: its programs, on today's libraries"
    library_path=$(dirname "${LIBRARIES[@]/#/$dir/build/}" | paste -sd:)
    LD_LIBRARY_PATH=$library_path "$dir/plugins-user"
    LD_LIBRARY_PATH=$library_path "$dir/inline-path"
    python3 "$dir/tools/suite.py" "$dir/build" integration

    say "$1: its clients, flags and routes, on today's server"
    ln -sf "$today/server/weir-server" "$dir/build/server/weir-server"
    cp --parents server/weir-server.1 docs/server.md "$dir" # A test compares them with --help.
    python3 "$dir/tools/suite.py" "$dir/build" server-{http,limits,operation}
    rm -rf "$dir" # Or each release would add a build to the disk for good.
}

need @test git
build_tests
mapfile -t releases < <(sed '/^#/d; s/ .*//' tests/abi/releases.txt)
((${#releases[@]} > 0)) || die "tests/abi/releases.txt names no release"
for commit in "${releases[@]}"; do
    check_release "$commit"
done
