"""Runs a build directory's tests through meson, and closes with the number of cases that passed."""

import argparse
import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

DEFAULT_SUITES = {"unit", "integration"}
SUITES = DEFAULT_SUITES | {"slow"}


def registered_tests(build: Path) -> list[tuple[str, str]]:
    """Returns each test's suite and name. A test in no known suite would never run: an error."""
    tests = []
    for test in json.loads((build / "meson-info/intro-tests.json").read_text()):
        suites = SUITES & {suite.partition(":")[2] for suite in test["suite"]}
        if len(suites) != 1:
            sys.exit(f"test {test['name']} must be in one of the suites {sorted(SUITES)}")
        tests.append((suites.pop(), test["name"]))
    return tests


def is_wanted(suite: str, name: str, words: list[str]) -> bool:
    if not words:
        return suite in DEFAULT_SUITES
    return any(word == suite if word in SUITES else word in name for word in words)


def count_cases(result: str, output: str) -> Counter[str]:
    """Counts the cmocka or unittest cases of one program. Any other program is one case."""
    def total(pattern: str) -> int:
        return sum(int(number) for number in re.findall(pattern, output, re.MULTILINE))

    if result == "SKIP":
        return Counter(skipped=1)
    ran = total(r"^\[=+\] .*?(\d+) test\(s\) run") + total(r"^Ran (\d+) tests? in ")
    skipped = total(r"^\[  SKIPPED \] .*?(\d+) test") + total(r"^(?:OK|FAILED) .*skipped=(\d+)")
    if result in ("OK", "EXPECTEDFAIL"):
        return Counter(passed=max(ran - skipped, 0) if ran else 1, skipped=skipped)
    failed = (total(r"^\[  FAILED  \] .*?(\d+) test\(s\)") + total(r"^FAILED .*failures=(\d+)")
              + total(r"^FAILED .*errors=(\d+)")) or 1
    return Counter(passed=max(ran - skipped - failed, 0), skipped=skipped, failed=failed)


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run test", description=__doc__)
    parser.add_argument("build", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("words", nargs="*", metavar="NAME", help="a suite, or part of a name")
    parser.add_argument("--wrapper", default="", help="a command to run each test under")
    parser.add_argument("--patience", default="1", help="multiplies the tests' time limits")
    parser.add_argument("--list-suites", action="store_true",
                        help="run nothing, but name the suites of the tests chosen")
    options = parser.parse_args()

    tests = registered_tests(options.build)
    for word in options.words:
        if not any(is_wanted(suite, name, [word]) for suite, name in tests):
            sys.exit(f'no test matches "{word}"; there are: '
                     + ", ".join(sorted(name for _, name in tests)))
    chosen = [(suite, name) for suite, name in tests if is_wanted(suite, name, options.words)]
    if not chosen:
        sys.exit("there are no tests")
    if options.list_suites:
        print(*sorted({suite for suite, _ in chosen}), sep="\n")
        return 0

    log = options.build / "meson-logs/suite.json"
    for stale in log.parent.glob("suite*.json"):
        stale.unlink()
    command = ["meson", "test", "-C", str(options.build), "--no-rebuild", "--print-errorlogs",
               "--logbase", log.stem, "--timeout-multiplier", options.patience]
    command += [f"--wrapper={options.wrapper}"] if options.wrapper else []
    command += [f"--suite={suite}" for suite in {suite for suite, _ in chosen}]
    status = subprocess.run(command + sorted({name for _, name in chosen})).returncode

    counts: Counter[str] = Counter()
    for path in log.parent.glob("suite*.json"):  # meson adds the wrapper to the name.
        for line in path.read_text().splitlines():
            test = json.loads(line)
            counts += count_cases(test["result"], f"{test['stdout']}\n{test.get('stderr', '')}")
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {counts['failed']} failed{skipped}")
    return 0 if status == 0 and counts["passed"] and not counts["failed"] else 1


if __name__ == "__main__":
    sys.exit(main())
