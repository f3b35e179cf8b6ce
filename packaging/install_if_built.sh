#!/bin/sh
# For `meson install`: install_if_built.sh LIBRARY LIBDIR installs a shared library and the link
# that is its soname, if the build made it. meson's own installing would force it to be built.
set -eu

case $1 in
*.so.*) [ -e "$1" ] || exit 0 ;;
*) exit 0 ;;
esac
case $2 in
/*) directory=${DESTDIR-}$2 ;;
*) directory=$MESON_INSTALL_DESTDIR_PREFIX/$2 ;;
esac
name=${1##*/}

[ -n "${MESON_INSTALL_QUIET-}" ] || echo "Installing $name to $directory"
mkdir -p "$directory"
install -m 755 "$1" "$directory"
ln -sf "$name" "$directory/${name%.*.*}"
