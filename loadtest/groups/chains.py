"""The group that sets chains beside evbuffers, and shows that their cost is linear."""

from functools import partial

from ..harness.bench import Bench, output_of, sample_from
from ..harness.model import Group, Row, Sample, Target, growth, mean_ratio, ratio_target

IN_THE_MEAN = {
    "append-small": "Append 1 to 64 B",
    "append-large": "Append 16 KiB",
    "lines": "Split off a line of 16 to 80 B",
    "move": "Move a 3,000 B message, then drain it",
    "share": "Share 16 KiB among 100 chains, each",
    "drain": "Drain 1,448 B",
}
OTHERS = {
    "move-all": "Move a whole chain of two slices",
    "remove": "Remove 32 B",
    "frame": "Append 200 B, prepend a length, queue it",
    "find": "Search 1 KiB of lines for a blank one",
}
LINEAR = {
    "bytes": "Add 100 B at the two ends, remove it later",
    "slices": "Queue a slice, move it and drain it later",
    "trickle-line": "Add a byte, look for a line",
    "trickle-find": "Add a byte, resume a search",
}


def chain_group(bench: Bench) -> Group:
    def run(name: str, side: str, scale: int = 1) -> Sample:
        return sample_from(output_of([bench.program("chain-bench"), name, side, str(scale),
                                      bench.span_ms(40)]))

    def compared(titles: dict[str, str]) -> list[Row]:
        return [Row(f"chain-{name}", title, "ns",
                    {side: partial(run, name, side) for side in ("weir", "evbuffer")})
                for name, title in titles.items()]

    def scaled(name: str, scale: int) -> Row:
        return Row(f"chain-{name}-{scale}", f"{LINEAR[name]}, at scale {scale}", "ns",
                   {"weir": partial(run, name, "weir", scale)}, published=False)

    main, others = compared(IN_THE_MEAN), compared(OTHERS)
    pairs = {name: (scaled(name, 1), scaled(name, 10)) for name in LINEAR}
    targets = [
        *(ratio_target(row, 1, "evbuffer") for row in main),
        Target("Geometric mean of those ratios", [row.name for row in main], mean_ratio, 0.5),
        *(ratio_target(row, 1, "evbuffer") for row in others),
        *(Target(f"{LINEAR[name]}: scale 10 ÷ scale 1", [few.name, many.name], growth, 1.5)
          for name, (few, many) in pairs.items()),
    ]
    rows = [*main, *others, *(row for pair in pairs.values() for row in pair)]
    return Group("chain", "Chains", 9, rows, targets)
