#!/usr/bin/env bash
# Runs the checks in tools/checks, or those named. One that fails doesn't stop the rest.
source "$(dirname "$0")/common.sh"

# Quickest first.
checks=(format shellcheck flake8 mypy layers headers reference model core gcc clang abi growth docs
    package tidy released slow musl guest aarch64 coverage asan tsan valgrind fuzz)
on_request=(bare-root debian-13 deb odd-build openssl-4)
quick=(format shellcheck flake8 mypy layers headers model abi)

# What the hungriest check needs, with some to spare.
LEAST_DISK_MIB=2048
LEAST_MEMORY_MIB=1536

free_disk_mib() {
    df --output=avail -BM build "${TMPDIR-/tmp}" | tr -dc '0-9\n' | sed 1d | sort -n | sed 1q
}

# The machine's, or what the cgroup's limit leaves if that is less. Cached files count as free.
free_memory_mib() {
    local cgroup limit used=0 free
    free=$(awk '$1 == "MemAvailable:" { print int($2 / 1024) }' /proc/meminfo)
    cgroup=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)
    limit=$(cat "$cgroup/memory.max" 2>/dev/null || true)
    if [[ $limit =~ ^[0-9]+$ ]]; then
        used=$(awk '$1 == "anon" { print $2 }' "$cgroup/memory.stat")
        free=$(((limit - used) >> 20 < free ? (limit - used) >> 20 : free))
    fi
    echo "$free"
}

# A check's second line says what it does.
if [[ ${1-} == --list || ${1-} == --help ]]; then
    for name in "${checks[@]}" "${on_request[@]}"; do
        printf '%-11s %s\n' "$name" "$(sed -n '2s/^# //p' "tools/checks/$name.sh")"
    done
    printf '%-11s %s\n' quick "Within two minutes: ${quick[*]}."
    exit
fi
[[ $* != quick ]] || set -- "${quick[@]}"
for name; do
    [[ " ${checks[*]} ${on_request[*]} " == *" $name "* ]] ||
        die "no check \"$name\"; there are: ${checks[*]} ${on_request[*]}"
done
(($# > 0)) || set -- "${checks[@]}"

mkdir -p build/check
failed=()
for name; do
    log=build/check/$name.log
    started=$SECONDS
    disk=$(free_disk_mib) memory=$(free_memory_mib)
    printf '%-11s %7s MiB of disk, %6s MiB of memory  ' "$name" "$disk" "$memory"
    ((disk >= LEAST_DISK_MIB)) ||
        die "stopping: the checks need $LEAST_DISK_MIB MiB of free disk. All of build/ may be removed"
    ((memory >= LEAST_MEMORY_MIB)) || die "stopping: the checks need $LEAST_MEMORY_MIB MiB of free memory"
    if bash "tools/checks/$name.sh" >"$log" 2>&1; then
        echo "ok      $((SECONDS - started)) s"
    else
        echo "FAILED  $((SECONDS - started)) s, see $log"
        tail -n 200 "$log"
        failed+=("$name")
    fi
done
echo "checks: $(($# - ${#failed[@]})) passed, ${#failed[@]} failed"
((${#failed[@]} == 0)) || die "failed: ${failed[*]}"
