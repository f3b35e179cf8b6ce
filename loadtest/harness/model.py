"""What is measured and how it is judged. Starts no process and prints nothing.

A row is one piece of work that several contenders do. Each round gives one sample a contender, and
a figure is the median of its samples. A row with any error has no figures, and a target that
needs them gets no verdict but "no figure".
"""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

Sample = dict[str, float]
Contender = Callable[[], Sample]

MET, MISSED, NO_FIGURE = "met", "missed", "no figure"


class Failure(Exception):
    """A measurement went wrong, so its row gets no figures."""


def is_peer(contender: str) -> bool:
    """Tells by the name, which is all that a published table has."""
    return not contender.startswith("weir") and contender != "floor"


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    metric: str
    """The metric that the row is about; lower is better. Samples may carry others too."""
    contenders: Mapping[str, Contender]
    most_rounds: int | None = None
    at_once: int = 1
    """How many contenders may run together: more than one only where time isn't measured."""
    published: bool = True
    """False for a row that only serves a target, and so stays out of the manual."""
    fewer_rounds: Mapping[str, int] = field(default_factory=dict)
    """The most rounds for each contender that is slow to sample."""

    @property
    def peers(self) -> list[str]:
        """The contenders whose best figure weir's is divided by."""
        return list(filter(is_peer, self.contenders))


@dataclass
class Result:
    name: str
    title: str
    metric: str
    peers: list[str]
    samples: dict[str, list[Sample]] = field(default_factory=dict)
    error: str | None = None
    published: bool = True

    def values(self, contender: str, metric: str | None = None) -> list[float]:
        if self.error:
            raise Failure(self.error)
        return [sample[metric or self.metric] for sample in self.samples[contender]]

    def median(self, contender: str = "weir", metric: str | None = None) -> float:
        return statistics.median(self.values(contender, metric))

    def quartiles(self, contender: str) -> tuple[float, float]:
        values = self.values(contender)
        if len(values) == 1:
            return values[0], values[0]
        low, _, high = statistics.quantiles(values, method="inclusive")
        return low, high

    def best_peer(self) -> str:
        return min(self.peers, key=self.median)

    def ratio(self, contender: str = "weir", to: str | None = None) -> float:
        return self.median(contender) / self.median(to or self.best_peer())


@dataclass(frozen=True)
class Target:
    title: str
    rows: Sequence[str]
    figure: Callable[..., float]
    """Takes the results of `rows`, in that order."""
    most: float = math.inf
    least: float = -math.inf


@dataclass
class Verdict:
    title: str
    bound: str
    figure: float | None
    outcome: str


@dataclass(frozen=True)
class Group:
    name: str
    title: str
    rounds: int
    rows: Sequence[Row]
    targets: Sequence[Target]
    by_default: bool = True


@dataclass
class GroupResult:
    name: str
    title: str
    results: list[Result]
    verdicts: list[Verdict]


def ratio_target(row: Row, most: float, to: str | None = None, contender: str = "weir") -> Target:
    """Bounds the ratio of `contender` to another, by default to the row's best peer."""
    return Target(f"{row.title}: {contender} ÷ {to or 'best peer'}", [row.name],
                  partial(Result.ratio, contender=contender, to=to), most)


def figure_target(row: Row, unit: str, most: float = math.inf, least: float = -math.inf,
                  metric: str | None = None) -> Target:
    """Bounds weir's own figure."""
    return Target(f"{row.title}: {unit}", [row.name], partial(Result.median, metric=metric),
                  most, least)


def mean_ratio(*results: Result) -> float:
    return statistics.geometric_mean(result.ratio() for result in results)


def growth(small: Result, large: Result) -> float:
    return large.median() / small.median()


def growth_over_peers(small: Result, large: Result) -> float:
    """How much more weir's figure grows between two rows than the best peer's does."""
    return large.ratio() / small.ratio()


def difference(plain: Result, changed: Result) -> float:
    return changed.median() - plain.median()


def judge(targets: Sequence[Target], results: Sequence[Result]) -> list[Verdict]:
    """Judges the targets whose rows were all run."""
    by_name = {result.name: result for result in results}
    verdicts = []
    for target in targets:
        if not all(name in by_name for name in target.rows):
            continue
        bound = f"≤ {target.most:g}" if math.isfinite(target.most) else f"≥ {target.least:g}"
        try:
            figure = target.figure(*(by_name[name] for name in target.rows))
        except Failure:
            verdicts.append(Verdict(target.title, bound, None, NO_FIGURE))
        else:
            outcome = MET if target.least <= figure <= target.most else MISSED
            verdicts.append(Verdict(target.title, bound, figure, outcome))
    return verdicts
