#!/usr/bin/env bash
# All builds for aarch64, and the unit tests pass under qemu with 4 and 64 KiB pages.
# AARCH64_PAGE_SIZES names other sizes.
source "$(dirname "$0")/../common.sh"
source tools/unpack.sh

need @build gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
unpack arm64 arm64 libcmocka{0,-dev} libssl{3,-dev} libevent-dev \
    libevent{,-core,-extra,-openssl,-pthreads}-2.1-7
root=$UNPACKED/arm64
libraries=$root/usr/lib/aarch64-linux-gnu
dir=build/check/aarch64

cat >$dir.ini <<TEXT
[binaries]
c = 'aarch64-linux-gnu-gcc'
ar = 'aarch64-linux-gnu-ar'
strip = 'aarch64-linux-gnu-strip'
pkgconfig = 'pkg-config'
exe_wrapper = ['qemu-aarch64', '-L', '/usr/aarch64-linux-gnu', '-E', 'LD_LIBRARY_PATH=$libraries']

[built-in options]
c_args = ['-isystem', '$root/usr/include/aarch64-linux-gnu']
c_link_args = ['-Wl,-rpath-link,$libraries']

[properties]
sys_root = '$root'
pkg_config_libdir = '$libraries/pkgconfig'

[host_machine]
system = 'linux'
cpu_family = 'aarch64'
cpu = 'aarch64'
endian = 'little'
TEXT
build $dir --cross-file $dir.ini -Dwerror=true -Doptimization=1 -Ddebug=false
status=0
for size in ${AARCH64_PAGE_SIZES-4096 65536}; do
    say "with pages of $size bytes"
    QEMU_PAGESIZE=$size WEIR_TEST_EMULATED=1 python3 tools/suite.py $dir unit --patience 10 ||
        status=1
done
exit $status
