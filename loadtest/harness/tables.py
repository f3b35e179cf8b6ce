"""Results as Markdown tables, padded so that they also read well in a terminal."""

from collections.abc import Sequence

from .model import MET, GroupResult, Result, Verdict

RATIO = "weir ÷ best peer"
METRICS = {
    "ns": "Time, ns",
    "ms": "Time, ms",
    "faults": "Page faults a buffer",
    "us": "CPU a buffer, µs",
    "over_median": "Slowest placement ÷ the median one",
    "cpu_us": "Server CPU a request, µs",
    "p99_us": "A small request's latency, 99th percentile, µs",
    "p50_us": "A small request's latency, median, µs",
    "growth_mib": "Growth of resident memory, MiB",
    "growth_kib": "Growth of resident memory, KiB",
    "bytes_each": "Resident bytes a connection",
    "kib_each": "Process and kernel memory a connection, KiB",
    "live_kib": "Peak of live buffers, KiB",
    "off_percent": "Off the rate by, %",
    "trip_us": "A round trip, µs",
    "left_percent": "Share of the growth that stays, %",
    "peak_mib": "Peak resident memory, MiB",
    "left_bytes": "Live bytes left over",
    "drift": "Resident memory, last third ÷ middle third",
    "visits": "Clients that came and went",
    "resident_mib": "Resident memory, MiB",
    "peak_ratio": "Resident ÷ asked for, at the peak",
    "usable_percent": "Usable share of the cap, worst size, %",
    "per_second": "Requests a second",
    "p99_ms": "Latency, 99th percentile, ms",
}


def number(value: float) -> str:
    """Three significant digits, but no fewer than the whole part has, and at most two decimals."""
    decimals = 0 if abs(value) >= 99.95 or value == 0 else 1 if abs(value) >= 9.995 else 2
    return f"{value:,.{decimals}f}"


def table(lines: Sequence[Sequence[str]]) -> str:
    """The first line is the heading. All columns but the first are set right."""
    widths = [max(3, *(len(cell) for cell in column)) for column in zip(*lines)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    return "".join(
        "| " + " | ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        + " |\n" for line in [lines[0], rule, *lines[1:]])


def contenders_of(results: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(name for result in results for name in result.samples))


def cell(result: Result, contender: str, metric: str, least_spread: float = 0) -> str:
    """The median, and its spread if that is at least `least_spread` percent."""
    if contender not in result.samples or metric not in result.samples[contender][0]:
        return ""
    median = result.median(contender, metric)
    if metric != result.metric or len(result.samples[contender]) < 2 or median <= 0:
        return number(median)
    low, high = result.quartiles(contender)
    spread = 50 * (high - low) / median
    return f"{number(median)} ±{spread:.0f}%" if spread >= least_spread else number(median)


def ratio_cell(result: Result) -> str:
    if not result.peers or result.median(result.best_peer()) <= 0:
        return ""
    return number(result.ratio())


def metric_lines(results: Sequence[Result], metric: str,
                 least_spread: float = 0) -> list[list[str]]:
    """A heading, and then a line of cells for each result."""
    names = contenders_of(results)
    lines = [[METRICS[metric], *names],
             *([result.title, *(cell(result, name, metric, least_spread) for name in names)]
               for result in results)]
    if any(result.peers and result.metric == metric for result in results):
        for line, ratio in zip(lines, [RATIO, *map(ratio_cell, results)]):
            line.append(ratio)
    return lines


def figure_tables(group: GroupResult, main: bool) -> list[str]:
    """A table a metric: those that the rows are about, or else the others."""
    tables = []
    for metric in METRICS:
        results = [result for result in group.results
                   if not result.error and metric in result.samples["weir"][0]
                   and (metric == result.metric) == main]
        if results:
            tables.append(table(metric_lines(results, metric)))
    return tables


def measured_cell(verdict: Verdict) -> str:
    """Has more digits where rounding would make a miss look like its bound."""
    if verdict.figure is None:
        return ""
    rounded = number(verdict.figure)
    hidden = float(rounded.replace(",", "")) == float(verdict.bound.split()[-1])
    return f"{verdict.figure:,.5g}" if hidden and verdict.outcome != MET else rounded


def verdict_table(verdicts: Sequence[Verdict]) -> str:
    return table([["Target", "Bound", "Measured", "Verdict"],
                  *([verdict.title, verdict.bound, measured_cell(verdict),
                     verdict.outcome if verdict.outcome == MET else f"**{verdict.outcome}**"]
                    for verdict in verdicts)])


def group_text(group: GroupResult) -> str:
    parts = [f"## {group.title}\n", *figure_tables(group, True), *figure_tables(group, False)]
    parts += [f"No figure for {result.name}: {result.error}\n"
              for result in group.results if result.error]
    if group.verdicts:
        parts.append(verdict_table(group.verdicts))
    return "\n".join(parts)
