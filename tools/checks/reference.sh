#!/usr/bin/env bash
# The reference builds, with a man page for each call, and refuses a name without a contract.
source "$(dirname "$0")/../common.sh"

./run docs
calls=$(sources '^(lib|plugins/[^/]+)/include/weir/[^/]*\.h$' |
    xargs sed -n 's/^WEIR_\(API\|FAST\) [^(]*\b\(weir_[a-z_]*\)(.*/\2/p')
[[ -n $calls ]] || die "no calls were found"
for call in $calls; do
    file=$(sed 's/^\.so //' "build/docs/man/man3/$call.3")
    grep -q "^\.SS .*\b$call (" "build/docs/man/$file" || die "man $call doesn't show its contract"
done

# Faults are planted in a tree that has the same tools, one page and one header.
tree=build/check/reference
page=$tree/docs/reference/index.md
header=$tree/lib/include/weir/planted.h
rm -rf $tree
mkdir -p $tree/{docs/reference,{lib,plugins/{libevent,openssl}}/include/weir}
cp -r run meson.build tools $tree
echo '# Planted' >$page
echo '/* Planted. */' >$header
$tree/run docs

# refused TEXT...: that tree's reference fails to build, and says each TEXT.
refused() {
    local output text
    ! output=$($tree/run docs 2>&1) || die "the reference builds in spite of: $*"
    for text; do
        grep -qF "$text" <<<"$output" || die "no \"$text\" in: $output"
    done
}

say "a link that leads nowhere, which only Doxygen sees"
echo '[Planted](#nowhere).' >>$page
refused index-nowhere
echo '# Planted' >$page

say "an enumerator, which Doxygen lets pass"
echo '/** Planted. */ enum weir_planted { WEIR_PLANTED_VALUE };' >>$header
refused 'WEIR_PLANTED_VALUE has no contract'

say "every other kind of name"
cat >>$header <<'TEXT'
#define WEIR_PLANTED_MACRO 1
typedef struct weir_planted_type weir_planted_type;
typedef struct weir_planted_struct { int planted_member; } weir_planted_struct;
WEIR_API void weir_planted_call(void);
TEXT
refused {WEIR_PLANTED_MACRO,weir_planted_{type,struct,call},planted_member}' has no contract'
rm -r $tree
