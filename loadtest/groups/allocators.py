"""The groups that set weir beside other allocators: the time for a buffer, and resident memory."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..harness.bench import (GIB, KIB, MIB, Bench, last_object, library, output_of, proc_bytes,
                             sample_from, size_name, size_slug)
from ..harness.model import (Contender, Failure, Group, Result, Row, Sample, Target, difference,
                             figure_target, growth, growth_over_peers, mean_ratio, ratio_target)
from . import netty

MALLOCS = ("glibc", "jemalloc", "mimalloc", "tcmalloc")
LIBRARIES = {"glibc": "c", "jemalloc": "jemalloc", "mimalloc": "mimalloc",
             "tcmalloc": "tcmalloc_minimal", "jemalloc tuned": "jemalloc", "glibc trimmed": "c"}
JEMALLOC_TUNING = "abort_conf:true,background_thread:true,dirty_decay_ms:1000,muzzy_decay_ms:0"
SETTINGS = {"jemalloc tuned": {"MALLOC_CONF": JEMALLOC_TUNING},
            "glibc trimmed": {"MALLOC_TRIM_ON_TIMER": "1"}}


def run_weir(bench: Bench, program: str, arguments: Sequence[str], options: str = "") -> Sample:
    extra = {"WEIR_OPTIONS": options} if options else {}
    return sample_from(output_of([bench.program(f"{program}-weir"), *arguments], extra))


def run_malloc(bench: Bench, program: str, arguments: Sequence[str], name: str) -> Sample:
    soname = library(LIBRARIES[name])
    extra = SETTINGS.get(name, {}) | ({} if LIBRARIES[name] == "c" else {"LD_PRELOAD": soname})
    output = output_of([bench.program(f"{program}-malloc"), *arguments], extra)
    origin = Path(last_object(output)["malloc"]).name
    if origin != soname:
        raise Failure(f"malloc came from {origin}, not {soname}")
    return sample_from(output)


def contenders(bench: Bench, program: str, arguments: Sequence[str], options: str = "",
               mallocs: Sequence[str] = MALLOCS) -> dict[str, Contender]:
    return {"weir": partial(run_weir, bench, program, arguments, options),
            **{name: partial(run_malloc, bench, program, arguments, name) for name in mallocs}}


def alloc_group(bench: Bench) -> Group:
    def row(name: str, title: str, work: str, amount: int, options: str = "",
            most_rounds: int | None = None) -> Row:
        arguments = [work, str(amount), bench.span_ms(40)]
        entrants = contenders(bench, "alloc", arguments, options)
        if not options and netty.takes_on(work, amount):
            entrants["Netty"] = partial(netty.run, bench, arguments)
        return Row(name, title, "ns", entrants, most_rounds, fewer_rounds={"Netty": netty.ROUNDS})

    def pair(size: int) -> Row:
        return row(f"pair-{size_slug(size)}", f"Take and release {size_name(size)}", "pair", size)

    def replace(count: int, most_rounds: int | None = None) -> Row:
        return row(f"replace-{count}", f"Replace one among {count:,} mixed", "replace", count,
                   most_rounds=most_rounds)

    pairs = [pair(size) for size in (256, 4 * KIB, 16 * KIB, 64 * KIB)]
    bounded = [
        *((each, 0.65) for each in pairs),
        (pair(MIB), 0.5),
        (row("retain", "Take, retain, release twice", "retain", 4 * KIB), 1),
        (row("batch", "Take 64 × 16 KiB, release all", "batch", 16 * KIB), 0.6),
        (replace(1000), 0.85),
        (replace(20000), 0.85),
        (row("handoff", "One thread takes mixed, another releases", "handoff", 0), 0.5),
    ]
    crowded = replace(10000)
    used = [row(f"use-{count}", f"Replace one among {count:,}, and use 256 B of it", "use", count)
            for count in (10000, 20000)]
    two_pools = row("two-pools", "4 KiB from two pools in turn", "two-pools", 4 * KIB)
    rows = [
        *(each for each, _ in bounded),
        crowded, *used,
        replace(200000, most_rounds=3),
        row("two-threads", "4 KiB on two threads, the slower", "two-threads", 4 * KIB),
        row("two-processes", "4 KiB in two processes, the slower", "two-processes", 4 * KIB),
        two_pools,
        row("over-soft-cap", "Replace one among 20,000, over the soft cap", "replace", 20000,
            "soft_cap=16M", most_rounds=5),
        row("leaks-sampled", "4 KiB with leaks=sampled", "pair", 4 * KIB, "leaks=sampled"),
        row("slowest", "Replace one among 20,000, 99.99th percentile", "slowest", 20000,
            most_rounds=5),
    ]
    targets = [
        *(ratio_target(each, most) for each, most in bounded),
        Target("Geometric mean of those ratios", [each.name for each, _ in bounded], mean_ratio,
               0.6),
        Target("Geometric mean of every row's ratio", [each.name for each in rows], mean_ratio,
               0.58),
        ratio_target(pairs[1], 1, "tcmalloc"),
        *(ratio_target(each, 0.65, "tcmalloc") for each in (crowded, replace(20000))),
        *(ratio_target(each, 0.92, "tcmalloc") for each in used),
        ratio_target(two_pools, 1, "tcmalloc"),
        Target("Over the soft cap ÷ under it", ["replace-20000", "over-soft-cap"], growth, 3),
        Target("Two threads ÷ one", ["pair-4k", "two-threads"], growth, 1.15),
        Target("Two threads ÷ two processes", ["two-processes", "two-threads"], growth, 1.15),
        Target("What leaks=sampled adds, ns", ["pair-4k", "leaks-sampled"], difference, 1),
        *(Target(f"Growth from {count:,} to {10 * count:,} live ÷ the best peer's",
                 [f"replace-{count}", f"replace-{10 * count}"], growth_over_peers, 1)
          for count in (1000, 20000)),
    ]
    return Group("alloc", "Allocator", 9, rows, targets)


def memory_group(bench: Bench) -> Group:
    def spike(name: str, title: str, one_in: int) -> Row:
        room = proc_bytes("/proc/meminfo", "MemAvailable") // (3 * GIB)
        return Row(name, title, "growth_mib",
                   contenders(bench, "memory", ["spike", str(one_in)], mallocs=list(LIBRARIES)),
                   most_rounds=1, at_once=max(room, 1))

    def cap(threads: int, title: str) -> Row:
        return Row(f"cap-{threads}", f"Fill a 64 MiB hard cap from {title}", "growth_mib",
                   contenders(bench, "memory", ["cap", str(threads)], "hard_cap=64M", ()),
                   most_rounds=1)

    def threads(count: int, title: str) -> Row:
        return Row(f"threads-{count}", title, "growth_kib",
                   contenders(bench, "memory", ["threads", str(count)]))

    spikes = [spike("spike", "5 s after a 1 GiB spike", 0),
              spike("spike-survivors", "5 s after it, with 1 in 100 still live", 100)]
    caps = [cap(1, "one thread"), cap(8, "eight threads")]
    costs = [threads(1, "A second thread takes 64 B"), threads(200, "200 threads take 64 B, each")]
    targets = [
        figure_target(spikes[0], "MiB", 8),
        figure_target(spikes[1], "MiB", 20),
        Target("Resident ÷ asked for, at the spike's peak", ["spike"],
               partial(Result.median, metric="peak_ratio"), 1.15),
        *(figure_target(row, "MiB", 64 * 1.05 + 2) for row in caps),
        *(figure_target(row, "% usable", least=90, metric="usable_percent") for row in caps),
        *(figure_target(row, "KiB", 48) for row in costs),
    ]
    return Group("memory", "Memory", 5, [*spikes, *caps, *costs], targets)
