"""The command line: ./run load [NAME...]."""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from .groups import catalogue
from .harness import manual, report, rounds
from .harness.bench import Bench
from .harness.model import MET, MISSED, Failure, Group, GroupResult, judge

ROOT = Path(__file__).resolve().parent.parent
QUICK_PACE = 0.5


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} isn't a whole number above 0")
    return int(text)


def openssl_folder(text: str) -> Path:
    if not all(Path(text, f"lib{name}.so.3").exists() for name in ("ssl", "crypto")):
        raise argparse.ArgumentTypeError(f"{text!r} doesn't have libssl.so.3 and libcrypto.so.3")
    return Path(text).resolve()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="./run load", allow_abbrev=False,
        description="Measures weir beside its peers, and writes tables, JSON and charts.",
        epilog="Exits with 1 if a row had an error, or with --strict if a target was missed.")
    parser.add_argument("names", nargs="*", metavar="NAME",
                        help="a group, a row, or a pattern such as 'pair-*'; by default, every "
                             "group but sustained and soak")
    parser.add_argument("--list", action="store_true", help="name the groups and rows")
    parser.add_argument("--quick", action="store_true", help="one short round: a rough look")
    parser.add_argument("--rounds", type=positive, metavar="N",
                        help="rounds a row, in place of each group's own number")
    parser.add_argument("--seconds", type=positive, metavar="N",
                        help="length of the soak (600) and of each sustained row (30)")
    parser.add_argument("--openssl", type=openssl_folder, metavar="DIR",
                        help="also run weir-server's TLS rows on the libssl.so.3 in DIR")
    parser.add_argument("--strict", action="store_true", help="fail if a target is missed")
    parser.add_argument("--publish", nargs="?", const="", metavar="DIR",
                        help="measure nothing: rewrite the figures in docs/ and the README from a "
                             "run's report, by default the last run's")
    parser.add_argument("--reports", type=Path, default=ROOT / "build/reports", metavar="DIR",
                        help="where each run's report gets a folder (build/reports)")
    parser.add_argument("--build", type=Path, default=ROOT / "build/load", metavar="DIR",
                        help=argparse.SUPPRESS)
    return parser.parse_intermixed_args()


def select(groups: Sequence[Group], names: Sequence[str]) -> list[Group]:
    if not names:
        return [group for group in groups if group.by_default]
    for name in names:
        if not any(name == group.name or fnmatchcase(row.name, name)
                   for group in groups for row in group.rows):
            raise Failure(f"no group or row is called {name!r}: see --list")
    chosen = (replace(group, rows=[row for row in group.rows if group.name in names
                                   or any(fnmatchcase(row.name, name) for name in names)])
              for group in groups)
    return [group for group in chosen if group.rows]


def show(text: str, passing: bool = False) -> None:
    """Prints progress. On a terminal, the next line overwrites a passing one."""
    if sys.stderr.isatty():
        print(f"\r\033[K{text}", end="" if passing else "\n", file=sys.stderr, flush=True)
    else:
        print(text, file=sys.stderr, flush=True)


def run_group(group: Group, round_count: int) -> GroupResult:
    start, rounds_begun = time.monotonic(), 0

    def progress(number: int, row: str) -> None:
        nonlocal rounds_begun
        if number > rounds_begun or sys.stderr.isatty():
            show(f"{group.name}: round {number} of {round_count}, {row}", passing=True)
        rounds_begun = number

    results = rounds.measure(group.rows, round_count, progress)
    show(f"{group.name}: done in {time.monotonic() - start:.0f} s")
    return GroupResult(group.name, group.title, results, judge(group.targets, results))


def run(options: argparse.Namespace, bench: Bench) -> int:
    groups = catalogue(bench, options.seconds)
    if options.list:
        for group in select(groups, options.names) if options.names else groups:
            print(f"{group.name}: {group.title}")
            print("".join(f"  {row.name:22} {row.title}\n" for row in group.rows), end="")
        return 0

    chosen, machine = select(groups, options.names), report.describe_machine(bench)
    results = [run_group(group, options.rounds or (1 if options.quick else group.rounds))
               for group in chosen]
    rough = options.quick or any(group not in groups for group in chosen)
    complete = all(group in chosen for group in select(groups, []))
    finished = report.Run(machine, rough, complete, results)
    directory = report.write(finished, options.reports)
    print(report.text(finished))
    outcomes = [verdict.outcome for group in results for verdict in group.verdicts]
    print(f"{outcomes.count(MET)} of {len(outcomes)} targets met. The report is in {directory}")
    failed = any(result.error for group in results for result in group.results)
    return int(failed or (options.strict and MISSED in outcomes))


def main() -> int:
    options = parse_arguments()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    try:
        if options.publish is not None:
            directory = Path(options.publish or options.reports / report.LATEST)
            manual.publish(report.read(directory), ROOT / "docs/performance.md", ROOT / "README.md")
            return 0
        with tempfile.TemporaryDirectory(prefix="weir-load-") as scratch:
            Path(scratch).chmod(0o755)
            bench = Bench(options.build.resolve(), Path(scratch),
                          QUICK_PACE if options.quick else 1, options.openssl)
            return run(options, bench)
    except (Failure, OSError) as error:
        show(f"./run load: {error}")
        return 2
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
