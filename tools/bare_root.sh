# shellcheck shell=bash
# For a check to source, with its own arguments: makes a bare Debian in $root, which goes when the
# check ends. It is Debian 12, unless $codename names another. "${in_root[@]}" COMMAND runs there.
# BARE_ROOT_KEEP=1 leaves the root in place.

((EUID == 0)) || die "this check needs root, for debootstrap and chroot"
need debootstrap git curl
# In a mount namespace of its own, no mount outlives the check.
[[ ${1-} == --unshared ]] || exec unshare --mount bash "$0" --unshared

# shellcheck disable=SC2016 # apt expands these.
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
[[ -n $mirror ]] || die "apt knows no Debian mirror; run apt-get update"
proxy=''
eval "$(apt-config shell proxy Acquire::http::Proxy)"
[[ -z $proxy ]] || export http_proxy=$proxy

root=$(mktemp -d -p /var/tmp)
clean_up() {
    jobs -p | xargs -r kill || true
    wait
    umount -R "$root"
    if [[ -n ${BARE_ROOT_KEEP-} ]]; then
        say "the root is in $root"
    else
        rm -rf --one-file-system "$root"
    fi
}
trap clean_up EXIT
chmod 755 "$root"
mount --bind "$root" "$root"
quietly debootstrap --variant=minbase "${codename-bookworm}" "$root" "$mirror"
mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"
cp /etc/hosts "$root/etc/hosts"
# shellcheck disable=SC2034 # For the check.
in_root=(chroot "$root" env -i HOME=/root PATH=/usr/sbin:/usr/bin:/sbin:/bin
    ${http_proxy:+"http_proxy=$http_proxy"})
