# shellcheck shell=bash
# Installs Debian packages on demand. On other systems it says what the command needs.

# The release's number, or nothing on another system.
DEBIAN=$(! grep -qsx 'ID=debian' /etc/os-release || sed -n 's/^VERSION_ID="\(.*\)"$/\1/p' /etc/os-release)
# Debian 12 has llhttp only as sources, in a package for Node.js. Later ones have only the library.
LLHTTP=$([[ $DEBIAN == 12 ]] && echo node-llhttp || echo libllhttp-dev)
# Debian 13 renamed two of the load tests' peers, and dropped h2o.
PEERS=$([[ $DEBIAN == 12 ]] && echo h2o libmimalloc2.0 libtcmalloc-minimal4 ||
    echo libmimalloc3 libtcmalloc-minimal4t64)

# Sets that several commands share. Any other word given to `need` is a package's own name.
declare -A PACKAGE_SETS=(
    [@build]="gcc libc6-dev meson ninja-build pkgconf python3 libevent-dev libssl-dev $LLHTTP"
    # valgrind also brings the headers through which the library speaks to it.
    [@test]='@build libcmocka-dev valgrind binutils curl openssl wrk nginx-light zlib1g-dev
             libnghttp2-dev nghttp2-client'
    [@slow]='@test memcached libmemcached-tools tmux prometheus chromium coturn libevhtp-dev
             systemd libseccomp2'
    [@clang]='clang libclang-rt-dev llvm'
    [@load]="@build openssl curl wrk nginx-light libnginx-mod-http-echo libnginx-mod-stream
             haproxy iproute2 libjemalloc2 coturn libevhtp-dev $PEERS"
)

# Services that those packages would start at boot.
PACKAGED_SERVICES=(nginx h2o haproxy memcached prometheus coturn)

expand_sets() {
    local name
    for name; do
        if [[ $name == @* ]]; then
            # shellcheck disable=SC2086 # A set is a list of words.
            expand_sets ${PACKAGE_SETS[$name]}
        else
            echo "$name"
        fi
    done
}

# not_installed PACKAGE...: lists those that dpkg doesn't have.
not_installed() {
    comm -23 <(printf '%s\n' "$@" | sort -u) \
        <(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p' | sort -u)
}

# Runs as root: install_packages "SERVICE..." PACKAGE...
# The tests start their own servers, so a service that this brings is not started, now or at boot.
install_packages() {
    local policy=/usr/sbin/policy-rc.d service new_services=()
    local install=(apt-get -qy -o DPkg::Lock::Timeout=300 --no-install-recommends install "${@:2}")
    export DEBIAN_FRONTEND=noninteractive PATH=$PATH:/usr/sbin:/sbin

    for service in $1; do
        [[ -e /etc/init.d/$service ]] || new_services+=("$service")
    done
    if [[ ! -e $policy ]]; then
        # shellcheck disable=SC2064 # The variable is gone when the trap runs.
        trap "rm -f $policy" EXIT
        printf '#!/bin/sh\nexit 101\n' >"$policy"
        chmod +x "$policy"
    fi
    if ! "${install[@]}"; then    # The lists of packages may be missing or stale.
        apt-get -q update || true # One unreachable source needn't stop an install from the others.
        "${install[@]}"
    fi
    for service in "${new_services[@]}"; do
        [[ ! -e /etc/init.d/$service ]] || update-rc.d "$service" disable
    done
}

# need NAME...: makes sure of the packages and sets named. WEIR_NO_INSTALL=1 only names them.
need() {
    local packages as_root=()
    mapfile -t packages < <(expand_sets "$@" | sort -u)
    if command -v dpkg-query >/dev/null; then
        mapfile -t packages < <(not_installed "${packages[@]}")
    fi
    ((${#packages[@]} > 0)) || return 0

    if [[ -n ${WEIR_NO_INSTALL-} || $DEBIAN != 1[23] ]]; then
        say "if a tool or library is missing below, install your system's equivalent of these" \
            "Debian packages: ${packages[*]}"
        return 0
    fi
    say "installing ${packages[*]}"
    if ((EUID != 0)); then
        as_root=(sudo)
        sudo true || as_root=(false)
    fi
    quietly "${as_root[@]}" bash -ec "$(declare -f install_packages); install_packages \"\$@\"" \
        install "${PACKAGED_SERVICES[*]}" "${packages[@]}" </dev/null ||
        die "could not install them. As root, run:" \
            "apt-get update && apt-get install --no-install-recommends ${packages[*]}"
}
