"""Publishes a run on the manual's performance page.

The page gets each row's main figure, and the rows that weir loses. Targets, verdicts, charts and
the other metrics stay in the run's report.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from .model import Failure, GroupResult
from .report import Run
from .tables import METRICS, metric_lines, number

SECTION = re.compile(r"(<!-- begin (\w+) -->\n).*?(<!-- end \2 -->)", re.DOTALL)
LEAST_SPREAD = 5
"""In percent. A smaller spread isn't shown."""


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


def losses(run: Run) -> str:
    """Every row on which a peer did better, published or not."""
    behind = [[result.title, METRICS[result.metric], number(result.median()),
               f"{result.best_peer()} {number(result.median(result.best_peer()))}"]
              for group in run.groups for result in group.results
              if result.peers and result.median() > result.median(result.best_peer())]
    if not behind:
        return "No peer was ahead on any row.\n"
    return table([["A peer is ahead on", "In", "weir", "Best peer"], *behind])


def publish(run: Run, page: Path) -> None:
    """Rewrites the page's sections for the groups in `run`, which must be whole and faultless.

    The machine and the losses sum up the page, so they change only with a run of the default set.
    """
    failed = [result.name for group in run.groups for result in group.results if result.error]
    if failed:
        raise Failure(f"can't publish a run with errors, in {', '.join(failed)}")
    if run.rough:
        raise Failure("can't publish a quick run, or a part of a group")

    sections = {group.name: figures(group) for group in run.groups}
    if run.complete:
        sections |= {"machine": run.machine + "\n", "losses": losses(run)}
    page.write_text(SECTION.sub(
        lambda found: f"{found[1]}\n{sections[found[2]]}\n{found[3]}" if found[2] in sections
        else found[0], page.read_text()))
