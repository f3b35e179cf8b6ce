#!/usr/bin/env bash
# In a virtual machine, weir keeps its promises under real cgroups, huge pages, mlockall and ICMP errors.
source "$(dirname "$0")/../common.sh"
source tools/unpack.sh

need @test qemu-system-x86 cpio
kernel=$(unpack_kernel kernel amd64 linux-image-cloud-amd64)
unpack busybox amd64 busybox-static
build_tests
compile build/test guest

root=build/check/guest
programs=(build/test/tests/guest/test_{cgroups,huge_pages,locked,stalled,unreachable}
    build/test/server/weir-server)
rm -rf $root
install -D "$UNPACKED/busybox/bin/busybox" $root/bin/busybox
install tests/guest/init.sh $root/init
install "${programs[@]}" $root
ldd "${programs[@]}" | grep -o '\s/[^ ]*' | grep -v /libweir | sort -u | xargs cp --parents -t $root
cp build/test/{lib,plugins/*}/libweir*.so.1 $root/lib
(cd $root && find . | cpio --quiet -o -H newc) >$root.cpio

# Emulated, and with no network or disk: it needs no privilege and can reach nothing.
boot() {
    local console=$root.$1.console stalls
    # Under v1, stalls are the whole machine's, and would hide which events the cgroups raise.
    stalls=$([[ $1 == v1 ]] && echo 0 || echo 1)
    timeout 600 qemu-system-x86_64 -accel tcg -smp 2 -m 512 -nic none -display none -monitor none \
        -serial stdio -no-reboot -kernel "$kernel" -initrd $root.cpio </dev/null >"$console" \
        -append "console=ttyS0 loglevel=1 panic=-1 no_timer_check psi=$stalls WEIR_GUEST=$1" || true
    say "with cgroup $1"
    cat "$console"
    grep -q '^the guest passed' "$console" || die "the guest failed with cgroup $1"
}

side_by_side boot v1 v2
