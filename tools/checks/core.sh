#!/usr/bin/env bash
# The library builds without libevent and OpenSSL, and each plugin without the other.
# Setting up names what is missing, and refuses what won't do.
source "$(dirname "$0")/../common.sh"

need @test binutils
dir=$PWD/build/check/core

declare -A HEADERS=([libevent]=event2 [openssl]=openssl)

# system_without "LIBRARY...": makes a system that seems to lack those libraries. pkg-config doesn't
# find them, and their headers are errors.
system_without() {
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
}

# set_up [OPTION...]: sets up a new build on that system.
set_up() {
    rm -rf "$dir/build"
    PKG_CONFIG_LIBDIR=$dir/pkgconfig quietly meson setup "$dir/build" -Dbuildtype=plain \
        -Dc_args="-I$dir/include" "$@"
}

# said TEXT: the last set_up has printed it.
said() {
    grep -qF "$1" "$dir/build/meson-logs/meson-log.txt" || die "setting up did not say: $1"
}

# refuses TEXT OPTION...: setting up fails, and says why.
refuses() {
    ! set_up -Dtests=false "${@:2}" 2>/dev/null || die "setting up passes with ${*:2}"
    said "$1"
}

# links_installed_llhttp VERSION: succeeds if the server would use such a library.
links_installed_llhttp() {
    printf '%s\n' 'Name: libllhttp' 'Description: made up' "Version: $1" 'Libs: -linstalled-llhttp' \
        >"$dir/pkgconfig/libllhttp.pc"
    set_up -Dtests=false -Dserver=enabled || die "the server can't be set up beside llhttp $1"
    grep -q installed-llhttp "$dir/build/build.ninja"
}

# builds_libraries NAME...: builds, and expects just these libraries for a program to link to.
builds_libraries() {
    local built
    compile "$dir/build"
    built=$(find "$dir/build" -name 'libweir*.so' ! -name '*preload*' -printf '%f\n' | sort)
    [[ $built == "$(printf '%s.so\n' "$@" | sort)" ]] || die "expected $*, but built: $built"
}

# refuses_target SYSTEM FLAG: a build for that system, with that compiler flag, is refused.
refuses_target() {
    printf '%s\n' '[binaries]' "c = ['cc', '$2']" '[host_machine]' "system = '$1'" \
        "cpu_family = 'x86'" "cpu = 'any'" "endian = 'little'" >"$dir/cross.ini"
    refuses 'weir supports only 64-bit Linux' --cross-file "$dir/cross.ini"
}

system_without 'libevent openssl'
refuses 'Install libevent-dev on Debian' -Dlibevent=enabled
refuses 'Install libssl-dev on Debian' -Dopenssl=enabled
refuses 'weir-server needs libevent, OpenSSL and llhttp' -Dserver=enabled
set_up -Dtests=true
set_up -Dtests=false
said 'Install libevent-dev on Debian and Ubuntu, libevent-devel on Fedora'
said 'Install libssl-dev on Debian and Ubuntu, openssl-devel on Fedora'
builds_libraries libweir
if readelf -d "$dir/build/lib/libweir.so" | grep NEEDED | grep -Ev '\[(libc|libpthread|ld)[.-]'; then
    die "libweir needs more than libc and pthreads"
fi

system_without openssl
set_up -Dtests=false
builds_libraries libweir libweir-libevent

system_without libevent
set_up -Dtests=false
builds_libraries libweir libweir-openssl

system_without ''
links_installed_llhttp 9.0.0 || die "the server passes over an installed llhttp 9"
! links_installed_llhttp 8.1.1 || die "the server would use an installed llhttp 8.1"

rm "$dir"/pkgconfig/{libllhttp,cmocka}.pc
echo '#error llhttp is missing' >"$dir/include/llhttp.h"
refuses 'Install libllhttp-dev or node-llhttp on Debian' -Dserver=enabled
CMAKE=false refuses 'Install libcmocka-dev on Debian' -Dtests=true

# With these two headers alone, meson can still measure a pointer.
echo 'int printf(const char *, ...);' >"$dir/include/stdio.h"
touch "$dir/include/stddef.h"
refuses 'Install linux-libc-dev on Debian' -Dc_args="-nostdinc -I$dir/include"
refuses_target freebsd -O0
if [[ $(uname -m) == x86_64 ]]; then
    refuses_target linux -m32
    said 'Checking for size of "void *" : 4'
fi
