#!/usr/bin/env bash
# Runs the checks in tools/checks, or those named. One that fails doesn't stop the rest.
source "$(dirname "$0")/common.sh"

# Quickest first.
checks=(format shellcheck flake8 mypy layers headers model core gcc clang abi growth docs package
    tidy released slow musl guest aarch64 coverage asan tsan valgrind fuzz)
on_request=(bare-root deb)

# A check's second line says what it does.
if [[ ${1-} == --list || ${1-} == --help ]]; then
    for name in "${checks[@]}" "${on_request[@]}"; do
        printf '%-11s %s\n' "$name" "$(sed -n '2s/^# //p' "tools/checks/$name.sh")"
    done
    exit
fi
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
    printf '%-11s ' "$name"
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
