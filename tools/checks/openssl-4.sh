#!/usr/bin/env bash
# On request, with micromamba: OpenSSL 4 builds without a warning, and the TLS tests pass on it.
source "$(dirname "$0")/../common.sh"

need @test
command -v micromamba >/dev/null || die "this check gets OpenSSL 4 from conda-forge, by micromamba"
prefix=$PWD/build/check/openssl-4-prefix
[[ -d $prefix ]] || quietly micromamba create -y -p "$prefix" -c conda-forge 'openssl>=4'
export PKG_CONFIG_PATH=$prefix/lib/pkgconfig LDFLAGS=-Wl,-rpath,$prefix/lib
[[ $(pkg-config --modversion openssl) == 4.* ]] || die "that is not OpenSSL 4"

# The boost's and the preload's tests use the system's libevent_openssl, and so its OpenSSL.
build build/check/openssl-4 -Dwerror=true -Dpreload=disabled
python3 tools/suite.py build/check/openssl-4 openssl stream moving_echo server- starttls
