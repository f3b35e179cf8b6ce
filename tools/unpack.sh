# shellcheck shell=bash
# Unpacks Debian packages under build/ instead of installing them: another architecture's libraries,
# a kernel for a guest, sources. They come from this system's own apt sources.

UNPACKED=$PWD/build/unpacked

# private_apt KIND ARGUMENT...: apt-get with lists of its own, for an architecture or for "source".
private_apt() {
    local dir=$UNPACKED/apt-$1 architecture=$1 edit='' file
    if [[ $1 == source ]]; then
        architecture=$(dpkg --print-architecture)
        edit='/^deb-src /d; s/^deb /deb-src /; s/^Types:.*/Types: deb-src/'
    fi
    mkdir -p "$dir"/{lists/partial,cache,sources}
    for file in /etc/apt/sources.list /etc/apt/sources.list.d/*.{list,sources}; do
        [[ ! -f $file ]] || sed "$edit" "$file" >"$dir/sources/${file##*/}"
    done
    cat >"$dir/apt.conf" <<TEXT
#clear APT::Architectures;
#clear APT::Update;
APT { Architecture "$architecture"; Architectures { "$architecture"; }; };
Acquire { Languages "none"; Retries "3"; };
Dir { State "$dir"; State::status "/dev/null"; Cache "$dir/cache"; };
Dir::Etc { sourcelist "/dev/null"; sourceparts "$dir/sources"; };
TEXT
    apt-get -q -c "$dir/apt.conf" "${@:2}"
}

# fetch_packages KIND PACKAGE...: downloads into the working directory.
fetch_packages() {
    private_apt "$1" update || true # One unreachable source needn't stop a download from the others.
    if [[ $1 == source ]]; then
        private_apt source source --download-only "${@:2}"
    else
        private_apt "$1" download "${@:2}"
    fi
}

# unpack NAME KIND PACKAGE...: makes sure that $UNPACKED/NAME holds the files of just those packages.
# A source package goes in a directory of its name.
unpack() {
    local dir=$UNPACKED/$1 file
    [[ -f $dir/packages && $(<"$dir/packages") == "$*" ]] && return

    rm -rf "$dir"
    mkdir -p "$dir/downloads"
    (cd "$dir/downloads" && quietly fetch_packages "${@:2}") || die "could not download ${*:3}"
    for file in "$dir"/downloads/*; do
        case $file in
        *.deb) dpkg-deb --extract "$file" "$dir" ;;
        *.dsc) quietly dpkg-source --extract "$file" "$dir/$(basename "${file%_*}")" ;;
        esac
    done
    rm -r "$dir/downloads"
    echo "$*" >"$dir/packages"
}

# unpack_kernel NAME ARCHITECTURE PACKAGE: prints the path of the kernel that PACKAGE stands for.
unpack_kernel() {
    local image
    if [[ ! -f $UNPACKED/$1/packages ]]; then
        quietly private_apt "$2" update || true
        image=$(private_apt "$2" --simulate --no-install-recommends install "$3" |
            sed -n 's/^Inst \(linux-image-[0-9][^ ]*\) .*/\1/p')
        unpack "$1" "$2" "$image"
    fi
    ls "$UNPACKED/$1"/boot/vmlinuz-*
}
