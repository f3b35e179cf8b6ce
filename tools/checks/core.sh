#!/usr/bin/env bash
# The library builds without libevent and OpenSSL, and each plugin without the other.
source "$(dirname "$0")/../common.sh"

need @test binutils
dir=$PWD/build/check/core

declare -A HEADERS=([libevent]=event2 [openssl]=openssl)

# configure_without "LIBRARY..." [OPTION...]: sets up a build on a system that seems to lack those
# libraries. pkg-config doesn't find them, and their headers are errors.
configure_without() {
    local name header
    rm -rf "$dir"
    mkdir -p "$dir"/{pkgconfig,include}
    for name in cmocka libevent{,_core,_extra,_pthreads} openssl libssl libcrypto; do
        ln -s "$(pkg-config --variable pcfiledir "$name")/$name.pc" "$dir/pkgconfig"
    done
    for name in $1; do
        rm "$dir/pkgconfig/$name"*
        mkdir "$dir/include/${HEADERS[$name]}"
        for header in "$(pkg-config --variable includedir "$name")/${HEADERS[$name]}"/*.h; do
            echo "#error $name is missing" >"$dir/include/${HEADERS[$name]}/${header##*/}"
        done
    done
    PKG_CONFIG_LIBDIR=$dir/pkgconfig quietly meson setup "$dir/build" -Dbuildtype=plain \
        -Dc_args="-I$dir/include" "${@:2}"
}

# builds_libraries NAME...: builds, and expects just these libraries for a program to link to.
builds_libraries() {
    local built
    compile "$dir/build"
    built=$(find "$dir/build" -name 'libweir*.so' ! -name '*preload*' -printf '%f\n' | sort)
    [[ $built == "$(printf '%s.so\n' "$@" | sort)" ]] || die "expected $*, but built: $built"
}

configure_without 'libevent openssl' -Dtests=true
configure_without 'libevent openssl' -Dtests=false
builds_libraries libweir
if readelf -d "$dir/build/lib/libweir.so" | grep NEEDED | grep -Ev '\[(libc|libpthread|ld)[.-]'; then
    die "libweir needs more than libc and pthreads"
fi

configure_without openssl -Dtests=false
builds_libraries libweir libweir-libevent

configure_without libevent -Dtests=false
builds_libraries libweir libweir-openssl
