#!/usr/bin/env bash
# Each public header stands alone as C11 and as C++17, with no warning.
source "$(dirname "$0")/../common.sh"

need @build g++ clang
flags=(-Wall -Wextra -Wpedantic -Wconversion -Werror -fsyntax-only)
for directory in lib/include plugins/*/include; do
    flags+=("-I$directory")
done

# Includes the header twice, and starts a struct from each WEIR_X_INIT that it defines.
program_for() {
    local macro type
    printf '#include <%s>\n' "${1#*include/}" "${1#*include/}"
    sed -n 's/^#define \(WEIR_[A-Z_]*_INIT\) .*/\1/p' "$1" | while read -r macro; do
        type=${macro%_INIT}
        type=${type,,}
        echo "$type global_$type = $macro;"
        echo "$type use_$type(void) { const $type value = $macro; return value; }"
    done
    echo 'int main(void) { return 0; }'
}

status=0
for header in $(sources '^(lib|plugins/[^/]+)/include/.*\.h$'); do
    program=$(program_for "$header")
    for compiler in {gcc,clang}' -xc -std=c11' {g++,clang++}' -xc++ -std=c++17'; do
        $compiler "${flags[@]}" - <<<"$program" || { say "$header fails: $compiler" && status=1; }
    done
    if grep -q '^WEIR_API' "$header" && ! grep -q '^WEIR_BEGIN_DECLS' "$header"; then
        say "$header lacks WEIR_BEGIN_DECLS, so C++ can't link to it"
        status=1
    fi
done
exit $status
