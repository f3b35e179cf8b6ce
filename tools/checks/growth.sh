#!/usr/bin/env bash
# A program goes on working when each struct that begins with its size gains a member.
source "$(dirname "$0")/../common.sh"

need @build
dir=$PWD/build/check/growth
rm -rf "$dir"
copy_sources "$dir"

mapfile -t headers < <(sources '/include/weir/.*\.h$')
mapfile -t types < <(sed -n 's/^#define WEIR_[A-Z_]*_INIT WEIR_SIZED_INIT(\(.*\))$/\1/p' "${headers[@]}")
((${#types[@]} > 0)) || die "the headers have no sized struct"
for type in "${types[@]}"; do
    grep -q "AT_EDGE($type)" tests/package/older.c || die "tests/package/older.c doesn't use $type"
    sed -i "s/^} $type;/    size_t added[4];\n&/" "${headers[@]/#/$dir/}"
done
grown=$(cat "${headers[@]/#/$dir/}" | grep -c 'size_t added')
((grown == ${#types[@]})) || die "only $grown of ${#types[@]} structs could be grown"

quietly meson setup "$dir/build" "$dir" -Dbuildtype=plain -Ddefault_library=shared -Dtests=false \
    -Dlibevent=enabled -D{openssl,preload,server}=disabled
compile "$dir/build"
libraries=("$dir/build/lib" "$dir/build/plugins/libevent")
cc tests/package/older.c -o "$dir/older" -Ilib/include -Iplugins/libevent/include \
    "${libraries[@]/#/-L}" "${libraries[@]/#/-Wl,-rpath,}" -lweir-libevent -lweir -levent_core
"$dir/older"
