#!/usr/bin/env bash
# Makes Debian packages of the tree as it stands, in build/deb, and prints their paths.
source "$(dirname "$0")/common.sh"

(($# == 0)) || die "usage: ./run deb"
need @build build-essential debhelper doxygen
version=$(project_version)
# A package must name a maintainer. That is whoever builds it, found as Debian's own tools do.
builder="${DEBFULLNAME:-$(id -un)} <${DEBEMAIL:-$(id -un)@localhost}>"
tree=build/deb/weir-$version

rm -rf build/deb
copy_sources "$tree"
mv "$tree/packaging/debian" "$tree"
control=$(<"$tree/debian/control.in")
echo "${control/@BUILDER@/"$builder"}" >"$tree/debian/control"
cat >"$tree/debian/changelog" <<TEXT
weir ($version) unstable; urgency=medium

  * Built from weir's source tree.

 -- $builder  $(date -R -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")
TEXT
(cd "$tree" && quietly dpkg-buildpackage --build=binary --no-sign) || die "the packages did not build"
rm -rf "$tree"
ls build/deb/*.deb
