#!/usr/bin/env bash
# With musl, the core builds, passes its unit tests and loads with dlopen; the rest compiles.
source "$(dirname "$0")/../common.sh"
source tools/unpack.sh

need @build musl-tools dpkg-dev xz-utils
unpack musl source cmocka
cmocka=$UNPACKED/musl/cmocka
dir=$PWD/build/check/musl
root=$dir-root
triplet=$(gcc -dumpmachine)

# musl-gcc sees only musl's headers. Lend it those that don't depend on the C library.
rm -rf "$root"
mkdir -p "$root"/{include/openssl,lib}
ln -s /usr/include/{linux,asm-generic,"$triplet/asm",event2} "$cmocka/include/cmocka.h" "$root/include"
ln -s /usr/include/{,"$triplet/"}openssl/* "$root/include/openssl"
export CC=musl-gcc CFLAGS="-isystem $root/include" PKG_CONFIG_LIBDIR=$root/lib

# describe NAME VERSION LIBRARY: tells pkg-config of it.
describe() {
    printf '%s\n' "Name: $1" 'Description: for musl' "Version: $2" "Libs: $3" >"$root/lib/$1.pc"
}

# Debian's cmocka is built for glibc.
musl-gcc -w -O1 -fPIC -D_GNU_SOURCE -DHAVE_{SIGNAL_H,INTTYPES_H,STRINGS_H,SIGLONGJMP,STRSIGNAL} \
    -DHAVE_GCC_THREAD_LOCAL_STORAGE -I"$cmocka/include" -c "$cmocka/src/cmocka.c" -o "$root/cmocka.o"
ar rcs "$root/lib/libcmocka.a" "$root/cmocka.o"
describe cmocka 1 "$root/lib/libcmocka.a"

build "$dir" -D{libevent,openssl,preload,server}=disabled -Dwerror=true
python3 tools/suite.py "$dir" unit --patience 3
meson test -C "$dir" --no-rebuild --print-errorlogs misuse # Its reports have call stacks.

say "a module that uses weir loads with dlopen"
musl-gcc -O2 -shared -fPIC -Ilib/include tests/package/core.c -o "$root/module.so" \
    -L"$dir/lib" -lweir -Wl,-rpath,"$dir/lib"
musl-gcc tests/package/load.c -o "$root/load"
"$root/load" "$root/module.so"

# Debian has no libevent or OpenSSL for musl to link them with.
say "the plugins and the server compile"
for name in libevent{,_core,_extra,_pthreads} openssl; do
    describe "$name" "$(env -u PKG_CONFIG_LIBDIR pkg-config --modversion "$name")" ''
done
configure "$dir-rest" -Dtests=false -Dwerror=true -Dbuildtype=plain
compile "$dir-rest" build.ninja
mapfile -t objects < <(ninja -C "$dir-rest" -t targets all | grep -Eo '^(plugins|server)/[^:]*\.c\.o')
compile "$dir-rest" "${objects[@]}"
