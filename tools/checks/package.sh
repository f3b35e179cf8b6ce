#!/usr/bin/env bash
# With the checkout gone, programs build and run against weir in every supported way.
source "$(dirname "$0")/../common.sh"
source tools/trial.sh

need @build git xz-utils cmake g++ binutils wrk
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$work"' EXIT
prefix=$work/prefix

# expect_none PATTERN...: the subproject has neither built nor installed such a file.
expect_none() {
    local pattern found
    for pattern; do
        found=$(find app by-meson -type f -name "$pattern" ! -name '*.symbols')
        [[ -z $found ]] || die "nobody asked for $found"
    done
}

# cmake_finds ARGUMENT...: succeeds if find_package(weir ARGUMENT... REQUIRED) does, in moved/.
cmake_finds() {
    rm -rf probe
    mkdir probe
    printf '%s\n' 'cmake_minimum_required(VERSION 3.19)' 'project(probe C)' \
        "find_package(weir $* REQUIRED)" 'add_executable(core ../user/core.c)' \
        'target_link_libraries(core weir::weir)' >probe/CMakeLists.txt
    cmake -S probe -B probe/build -G Ninja -DCMAKE_PREFIX_PATH="$work/moved" >probe/log 2>&1
}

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
say "through FetchContent, in a path with spaces"
quietly cmake -S user -B 'by fetch' -G Ninja -DWEIR_SOURCE="$work/weir.git" \
    -DWEIR_MESON_OPTIONS=-Dbuildtype=plain
compile 'by fetch'
for program in core plugins owner; do
    "by fetch/$program"
done

say "as a meson subproject"
mkdir user/subprojects
printf '[wrap-git]\nurl = file://%s\nrevision = HEAD\n' "$work/weir.git" >user/subprojects/weir.wrap
quietly meson setup user by-meson --force-fallback-for=weir --prefix "$work/app" --libdir lib \
    -Dplugins=false --unity=on
quietly meson install -C by-meson
by-meson/core
expect_none 'libweir-*.so*' 'libweir-*.a' 'weir-server' 'weir-server.1' 'weir-openssl.pc' 'stream.h'
quietly meson configure by-meson -Dplugins=true
quietly meson install -C by-meson
by-meson/plugins
expect_none 'libweir-preload.so' 'weir-server' 'weir-server.1'
# shellcheck disable=SC2016 # The loader expands it.
[[ $(readelf -d app/lib/libweir-libevent.so.1) == *'path: [$ORIGIN]'* ]] ||
    die "an installed plugin has the build's run path"
mv by-meson moved-away
LD_LIBRARY_PATH=app/lib app/bin/plugins
mv moved-away by-meson
quietly meson configure by-meson -Dweir:server=enabled -Dweir:preload=enabled
quietly meson install -C by-meson
[[ -e app/lib/libweir-preload.so ]] || die "the preload was asked for, but not installed"
app/bin/weir-server --version
quietly meson configure by-meson -Dweir:libevent=enabled -Dweir:rpath=false
quietly meson install -C by-meson
[[ -e app/include/weir/event.h ]] || die "the plugin was asked for, but its headers not installed"
dynamic=$(readelf -d app/bin/weir-server app/lib/libweir-libevent.so)
! grep -E '\((RUNPATH|RPATH)\)' <<<"$dynamic" || die "-Drpath=false left a run path"

export PKG_CONFIG_PATH=$prefix/lib/pkgconfig
declare -A MODULES=([core]=weir [plugins]='weir-libevent weir-openssl')
for program in core plugins; do
    say "$program: static"
    read -ra flags <<<"$(pkg-config --static --cflags --libs "${MODULES[$program]}")"
    quietly cc -static -o static "user/$program.c" "${flags[@]}"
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
quietly cmake -S user -B by-cmake -G Ninja -DCMAKE_PREFIX_PATH="$prefix"
compile by-cmake
by-cmake/core
by-cmake/plugins
by-cmake/plugins-by-pkg-config
by-cmake/owner

say "the preload library"
# The loader only warns about a library that it can't preload.
[[ -z $(LD_PRELOAD=libweir-preload.so env true 2>&1) ]] || die "libweir-preload.so doesn't load"

say "the server under wrk"
answers_wrk "$prefix/bin/weir-server"

say "from CMake, in a tree that was moved, with static libraries only and one plugin"
mv "$prefix" moved
rm moved/lib/*.so* moved/lib/libweir-libevent.a
cmake_finds 1.0 COMPONENTS openssl || die "CMake did not find weir: $(<probe/log)"
compile probe/build
probe/build/core
! cmake_finds COMPONENTS libevent || die "CMake found a plugin that isn't installed"
grep -q "libevent plugin isn't installed" probe/log || die "CMake said: $(<probe/log)"
for version in 99 0.1...0.9 '0.1...<1.1'; do
    ! cmake_finds "$version" || die "CMake took this weir for version $version"
done
