#!/usr/bin/env bash
# Each public header stands alone as C11 and as C++17, with no warning, and unique_ptr owns each type.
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

# owner_for HEADER...: a class that owns each type that has a destroy function, and a buffer, both
# with unique.hpp and with the function as the deleter.
owner_for() {
    local type end
    printf '#include <%s>\n' weir/unique.hpp "${@#*include/}"
    echo 'template <auto end> struct by { template <class T> void operator()(T *p) { end(p); } };'
    echo 'struct owner {'
    sed -n 's/^WEIR_[A-Z]* void \(\(weir_[a-z_]*\)_\(destroy\|release\)\)(\2 \*.*;/\2 \1/p' "$@" |
        grep -v '^weir_slice ' | while read -r type end; do # A slice is a value.
            echo "std::unique_ptr<$type> plain_$type;"
            echo "std::unique_ptr<$type, by<$end>> typed_$type;"
            echo "std::unique_ptr<$type, decltype(&$end)> given_$type{nullptr, $end};"
        done
    echo '};'
}

# In a header, because only there does gcc warn of a member whose type differs from file to file.
mkdir -p build/check/headers
mapfile -t headers < <(sources '^(lib|plugins/[^/]+)/include/weir/[^/]*\.h$')
owner_for "${headers[@]}" >build/check/headers/owner.hpp
grep -q plain_weir_buf build/check/headers/owner.hpp || die "no types were found to own"
for compiler in g++ clang++; do
    $compiler -xc++ -std=c++17 "${flags[@]}" -Ibuild/check/headers - \
        <<<$'#include <owner.hpp>\nint main() { owner all; }' ||
        { say "std::unique_ptr can't own every type with $compiler: see unique.hpp" && status=1; }
done
exit $status
