"""The group that looks for cliffs: unusual work, on which an allocator may be many times slower."""

from ..harness.bench import MIB, Bench
from ..harness.model import Group, Result, Row, Target, figure_target, ratio_target
from .allocators import contenders


def over_glibc(result: Result) -> float:
    return result.median() - result.median("glibc")


def edge_group(bench: Bench) -> Group:
    def large(name: str, title: str, metric: str, work: str, count: int) -> Row:
        # A count of page faults is the same in every round.
        return Row(name, title, metric, contenders(bench, "large", [work, str(count)]),
                   most_rounds=1 if metric == "faults" else 3)

    def upkeep(work: str, title: str, metric: str, threads: int, most_rounds: int,
               name: str = "") -> Row:
        return Row(name or work, title, metric,
                   contenders(bench, "upkeep", [work, str(threads)], mallocs=()),
                   most_rounds=most_rounds)

    lean = Row("over-soft-cap-lean", "16 KiB over the soft cap, on a thread that holds little",
               "ns", contenders(bench, "alloc", ["beside-live", str(269 * MIB), bench.span_ms(20)],
                                "soft_cap=256M"), most_rounds=3)
    placement = Row("placement", "Replace one among 1,000, at the heap's slowest offset", "ns",
                    contenders(bench, "placement", [], mallocs=["tcmalloc"]), most_rounds=1)
    grow = large("grow", "Grow a buffer to 32 MiB in 64 KiB steps", "us", "grow", 1)
    replace = large("replace-large", "Replace one among eight of 5 to 25 MiB", "faults",
                    "replace", 120)
    zeroed = large("zeroed", "Use one byte of a zeroed 64 MiB", "faults", "zeroed", 4)
    maintain = upkeep("maintain", "The longest weir_pool_maintain, 500 threads", "ms", 500, 3)
    decay = upkeep("spike", "The longest weir_pool_maintain while 1 GiB goes back", "ms", 1, 5,
                   "maintain-spike")
    headroom = upkeep("headroom", "weir_pool_headroom near the cap, 64 threads", "ns", 64, 5)
    targets = [
        figure_target(lean, "ns", 1000),
        figure_target(placement, "÷ the median offset", 1.15, metric="over_median"),
        ratio_target(grow, 2, "glibc"),
        ratio_target(replace, 1, "glibc"),
        Target(f"{zeroed.title}: weir's faults less glibc's", [zeroed.name], over_glibc, 0),
        figure_target(maintain, "ms", 5),
        figure_target(decay, "ms", 0.4),
        figure_target(headroom, "ns", 500),
    ]
    return Group("edge", "Edge cases", 5,
                 [lean, placement, headroom, maintain, decay, grow, replace, zeroed], targets)
