#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. The kernel's command line sets WEIR_GUEST to a cgroup version: the
# memory controller can serve only one at a time.
[ $$ = 1 ] || exit 2

run_tests() {
    /bin/busybox --install -s /bin
    mkdir -p /proc /sys /tmp
    mount -t proc proc /proc
    mount -t sysfs sysfs /sys
    if [ "$WEIR_GUEST" = v1 ]; then
        mount -t tmpfs tmpfs /sys/fs/cgroup
        mkdir /sys/fs/cgroup/memory /sys/fs/cgroup/cpu /sys/fs/cgroup/unified
        mount -t cgroup -o memory cgroup /sys/fs/cgroup/memory
        mount -t cgroup -o cpu,cpuacct cgroup /sys/fs/cgroup/cpu
        mount -t cgroup2 cgroup2 /sys/fs/cgroup/unified
        /test_cgroups && /test_locked
    else
        mount -t cgroup2 cgroup2 /sys/fs/cgroup
        echo '+memory +hugetlb +cpu' >/sys/fs/cgroup/cgroup.subtree_control
        ip link set lo up
        /test_cgroups && /test_huge_pages && /test_unreachable && /test_stalled
    fi
}

run_tests && echo "the guest passed"
reboot -f
