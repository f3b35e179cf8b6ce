#!/usr/bin/env bash
# With the checkout gone, programs build and run against weir in every supported way.
source "$(dirname "$0")/../common.sh"
source tools/trial.sh

need @build git xz-utils cmake g++ binutils wrk
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$work"' EXIT
prefix=$work/prefix

snapshot "$work/checkout"
cp -r tests/package "$work/user"
cd "$work"

say "installing from the tarball"
git clone -q --bare checkout weir.git
tar -xf "checkout/$(checkout/run dist)"
rm -rf checkout
quietly meson setup weir-*/ build -Dtests=false --prefix "$prefix" --libdir lib
quietly meson install -C build
rm -rf weir-*/ build
for file in lib/libweir{,-libevent,-openssl}.{so,so.1,a} lib/libweir-preload.so bin/weir-server \
    lib/pkgconfig/weir{,-libevent,-openssl}.pc share/man/man1/weir-server.1; do
    [[ -e $prefix/$file ]] || die "$file was not installed"
done
[[ $(ldd "$prefix"/lib/libweir-*.so) != *'not found'* ]] || die "a plugin can't find libweir"

# Before anything points at the installed copy, so that meson can't fall back on it.
say "as a meson subproject"
mkdir user/subprojects
printf '[wrap-git]\nurl = file://%s\nrevision = HEAD\n' "$work/weir.git" >user/subprojects/weir.wrap
quietly meson setup user by-meson --force-fallback-for=weir
compile by-meson core plugins
by-meson/core
by-meson/plugins

export PKG_CONFIG_PATH=$prefix/lib/pkgconfig
declare -A MODULES=([core]=weir [plugins]='weir-libevent weir-openssl')
for program in core plugins; do
    say "$program: static"
    read -ra flags <<<"$(pkg-config --static --cflags --libs "${MODULES[$program]}")"
    quietly cc -static -DLINKED_STATICALLY -o static "user/$program.c" "${flags[@]}"
    ./static

    say "$program: shared, as C and as C++"
    read -ra flags <<<"$(pkg-config --cflags --libs "${MODULES[$program]}")"
    for compiler in cc 'c++ -xc++'; do
        $compiler -O2 -o shared "user/$program.c" "${flags[@]}"
        [[ $(readelf -d shared) == *libweir.so.1* ]] || die "$program doesn't use libweir.so.1"
        LD_LIBRARY_PATH=$prefix/lib ./shared
    done
done

export LD_LIBRARY_PATH=$prefix/lib
say "from CMake"
quietly cmake -S user -B by-cmake -G Ninja
compile by-cmake
by-cmake/core
by-cmake/plugins

say "the preload library"
# The loader only warns about a library that it can't preload.
[[ -z $(LD_PRELOAD=libweir-preload.so env true 2>&1) ]] || die "libweir-preload.so doesn't load"

say "the server under wrk"
"$prefix/bin/weir-server" --http 127.0.0.1:0 >listeners &
server=$!
address=$(await_listener listeners $server 30)
report=$(wrk -t1 -c16 -d1s --timeout 30s "http://$address/")
echo "$report"
grep -Eq '^ *[1-9][0-9]* requests in' <<<"$report" || die "the server answered no request"
! grep -Eq 'Socket errors|Non-2xx' <<<"$report" || die "wrk saw errors"
kill $server
wait $server || die "the server did not exit cleanly"
