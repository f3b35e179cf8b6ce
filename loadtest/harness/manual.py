"""Publishes a run on the manual's performance page, and its headlines in the README.

The page gets each row's main figure. Targets, verdicts, charts and the other metrics stay in the
run's report. The page may hold groups from several runs, so every summary is made from the page's
own tables, and never from a run.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .bench import NEWER_OPENSSL
from .model import Failure, GroupResult, is_peer
from .report import Run
from .tables import RATIO, metric_lines, number

SECTION = re.compile(r"(<!-- begin (\w+) -->\n).*?(<!-- end \2 -->)", re.DOTALL)
COMPARISON = re.compile(rf"^\| (.*) \| {RATIO} \|\n.*\n((?:\|.*\n)+)", re.MULTILINE)
LEAST_SPREAD = 5
"""In percent. A smaller spread isn't shown."""

HEADLINES = {
    "GET /": ("Server CPU for `GET /`", "µs"),
    "16 KiB reply": ("Server CPU for a 16 KiB reply", "µs"),
    "GET / beside 16 files of 1 MiB": ("99th percentile of `GET /` beside 16 downloads", "µs"),
    "1,000 stalled downloads": ("Each of 1,000 stalled downloads, process and kernel", "KiB",
                                "nginx, small buffers", "nginx"),
    "10,000 idle keep-alive connections": ("An idle keep-alive connection", "bytes"),
    "5 s after a 1 GiB spike": ("Resident 5 s after a 1 GiB spike", "MiB"),
    "Take and release 4 KiB": ("Take and release 4 KiB", "ns"),
    "Replace one among 10,000, and use 256 B of it":
        ("Replace one buffer among 10,000, and use 256 B of it", "ns"),
}
"""By a row's title: its label in the README, its unit, and any peers to name besides the best."""


@dataclass
class PageRow:
    title: str
    metric: str
    figures: dict[str, str]
    """By contender, as the page has them, less the spread."""

    def value(self, contender: str) -> float:
        return float(self.figures[contender].replace(",", ""))

    def peers(self) -> list[str]:
        return list(filter(is_peer, self.figures))

    def best_peer(self) -> str:
        return min(self.peers(), key=self.value)


def table(lines: Sequence[Sequence[str]]) -> str:
    """Has no padding, so that one changed figure changes one line."""
    heading, *body = ("| " + " | ".join(line) + " |\n" for line in lines)
    return "".join([heading, "|---|" + "---:|" * (len(lines[0]) - 1) + "\n", *body])


def figures(group: GroupResult) -> str:
    results = [result for result in group.results if result.published]
    return "\n".join(
        table(metric_lines([each for each in results if each.metric == metric], metric,
                           LEAST_SPREAD))
        for metric in dict.fromkeys(result.metric for result in results))


def rows_on(page: str) -> Iterator[PageRow]:
    """Reads back the rows that compare weir with peers."""
    for heading, body in COMPARISON.findall(page):
        metric, *names = heading.split(" | ")
        for line in body.splitlines():
            title, *cells = (cell.strip() for cell in line.split("|")[1:-1])
            row = PageRow(title, metric,
                          {name: cell.split()[0] for name, cell in zip(names, cells) if cell})
            if row.peers():
                yield row


def losses(rows: Sequence[PageRow]) -> str:
    behind = [[row.title, row.metric, row.figures["weir"], f"{best} {row.figures[best]}"]
              for row in rows if row.value(best := row.best_peer()) < row.value("weir")]
    if not behind:
        return "No peer was ahead on any row.\n"
    return table([["A peer is ahead on", "In", "weir", "Best peer"], *behind])


def openssl_gains(rows: Sequence[PageRow]) -> str:
    ratios = [[row.title, row.metric, number(row.value(NEWER_OPENSSL) / row.value("weir"))]
              for row in rows if NEWER_OPENSSL in row.figures]
    if not ratios:
        return "The published run was made without `--openssl`.\n"
    return table([["weir on", "In", "Newer OpenSSL ÷ the system's"], *ratios])


def headline(rows: Sequence[PageRow]) -> str:
    lines = [["", "weir", "Best peer"]]
    by_title = {row.title: row for row in rows}
    for title, (label, unit, *named) in HEADLINES.items():
        if row := by_title.get(title):
            peers = dict.fromkeys(name for name in (row.best_peer(), *named) if name in row.figures)
            lines.append([label, f"{row.figures['weir']} {unit}",
                          "; ".join(f"{row.figures[name]} {unit} ({name})" for name in peers)])
    return table(lines)


def summaries(page: str) -> dict[str, str]:
    rows = list(rows_on(page))
    return {"losses": losses(rows), "openssl": openssl_gains(rows), "headline": headline(rows)}


def filled(text: str, sections: Mapping[str, str]) -> str:
    return SECTION.sub(
        lambda found: f"{found[1]}\n{sections[found[2]]}\n{found[3]}" if found[2] in sections
        else found[0], text)


def publish(run: Run, page: Path, readme: Path) -> None:
    """Rewrites the page's sections for the groups in `run`, which must be whole and faultless, and
    then what sums the page up. The machine changes only with a run of the default set."""
    failed = [result.name for group in run.groups for result in group.results if result.error]
    if failed:
        raise Failure(f"can't publish a run with errors, in {', '.join(failed)}")
    if run.rough:
        raise Failure("can't publish a quick run, or a part of a group")

    sections = {group.name: figures(group) for group in run.groups}
    if run.complete:
        sections["machine"] = run.machine + "\n"
    text = filled(page.read_text(), sections)
    sums = summaries(text)
    front = filled(readme.read_text(), sums)
    page.write_text(filled(text, sums))
    readme.write_text(front)
