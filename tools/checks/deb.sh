#!/usr/bin/env bash
# On request, as root: the Debian packages work in a bare Debian 12.
source "$(dirname "$0")/../common.sh"
source tools/trial.sh
source tools/bare_root.sh

need wrk
DEBFULLNAME=Builder DEBEMAIL=builder@invalid ./run deb
[[ $(dpkg-deb --field build/deb/libweir1_* Maintainer) == 'Builder <builder@invalid>' ]] ||
    die "the packages don't name their builder"
install -m 755 <(printf '#!/bin/sh\nexit 101\n') "$root/usr/sbin/policy-rc.d" # Start no service.
mkdir "$root/debs" "$root/user"
cp build/deb/*.deb "$root/debs"

install_in_root() {
    quietly "${in_root[@]}" DEBIAN_FRONTEND=noninteractive \
        sh -c "apt-get -qy --no-install-recommends install $*"
}

say "the server, with only what its package depends on"
quietly "${in_root[@]}" apt-get -q update
install_in_root '/debs/weir-server_*' '/debs/libweir*1_*'
answers_wrk "${in_root[@]}" weir-server

say "the preload, under a program of Debian's"
install_in_root '/debs/libweir-preload_*' memcached
report=$("${in_root[@]}" LD_PRELOAD=libweir-preload.so WEIR_OPTIONS=report=exit \
    timeout --foreground 2 memcached -u nobody -s /tmp/memcached 2>&1) || true
echo "$report"
grep -Eq 'libevent: hooked' <<<"$report" || die "the preload did not take"

say "the README's sample, with pkg-config and with CMake"
install_in_root '/debs/libweir-dev_*' gcc g++ pkgconf cmake make netcat-openbsd
for file in man/man3/weir_stream_open.3.gz doc/libweir-dev/html/index.html; do
    "${in_root[@]}" test -s "/usr/share/$file" || die "libweir-dev did not install $file"
done
cp tests/package/* "$root/user"
awk '/^```c$/ { inside = 1; next } inside && /^```/ { exit } inside' README.md >"$root/user/echo.c"
echo $'add_executable(echo echo.c)\ntarget_link_libraries(echo weir::libevent)' \
    >>"$root/user/CMakeLists.txt"
# shellcheck disable=SC2016 # The shell in the root expands it.
"${in_root[@]}" sh -ec 'cd /user
    cc echo.c $(pkg-config --cflags --libs weir-libevent) -o echo
    cmake -B build
    cmake --build build
    for sample in ./echo build/echo; do
        timeout 4 $sample &
        sleep 2
        echo hello | nc -N 127.0.0.1 7070 | grep -x hello
        wait
    done
    build/plugins
    build/owner'
