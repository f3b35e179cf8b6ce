"""The group that tries weir's bounds: on the kernel's queues, on a tenant, and a tight hard cap."""

import re
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from ..harness.bench import KIB, MIB, Bench, installed, output_of, sample_from
from ..harness.model import Failure, Group, Row, Sample, figure_target, ratio_target
from ..network import clients, servers
from ..network.servers import PATIENCE, Server, Starter, Work
from . import relays
from .connections import flood

HARD_CAP = "16M"
OFFERED = 16 * MIB
"""More than the kernel's queues take of one connection."""
LARGE_CAP, ALONE = "weir, large cap", "weir, no tenant"


def kernel_memory(server: Server) -> int:
    """What the queues of the server's own sockets take, overhead and all."""
    sockets = output_of([installed("ss"), "--tcp", "--memory", "--processes", "--numeric",
                         "--oneline"])
    return sum(int(received) + int(sending) for received, sending in re.findall(
        rf"pid={server.pid},.*skmem:\(r(\d+),.*,w(\d+),", sockets))


def settled_kernel_memory(server: Server) -> int:
    before, deadline = 0, time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        time.sleep(0.5)
        now = kernel_memory(server)
        if now and abs(now - before) <= now / 200:
            return now
        before = now
    raise Failure("the kernel's queues never settled")


def download(peers: Sequence[socket.socket], work: Work) -> None:
    for peer in peers:
        peer.sendall(clients.request_head(work.path))


def offer(peers: Sequence[socket.socket], work: Work) -> None:
    flood(peers, [memoryview(bytes(work.size))] * len(peers))


def stall_cost(bench: Bench, start: Starter, work: Work,
               stall: Callable[[Sequence[socket.socket], Work], None]) -> Sample:
    with start(bench, work) as server, ExitStack() as stack:
        before = server.memory()
        stall([stack.enter_context(clients.connect(server, work.protocol))
               for _ in range(work.connections)], work)
        growth = settled_kernel_memory(server) + server.memory() - before
    return {"kib_each": growth / work.connections / KIB}


def capped_weir(bench: Bench, work: Work) -> servers.Running:
    return servers.weir(bench, work, "--hard-cap", HARD_CAP)


@contextmanager
def in_front(relay: relays.Relay, bench: Bench, work: Work) -> Iterator[Server]:
    """Starts a relay to weir-server, which isn't counted."""
    with capped_weir(bench, work) as behind, relay(bench, behind.ports[work.protocol]) as front:
        yield Server(front.pid, {work.protocol: front.ports["relay"]})


def stalled_row(bench: Bench, kind: str, count: int) -> Row:
    echoes = kind == "echoes"
    work = Work("echo" if echoes else "http", f"/bytes/{OFFERED}", OFFERED, count)
    starters: dict[str, Starter] = {
        "weir": capped_weir,
        "weir relay": partial(in_front, partial(relays.weir, options=f"hard_cap={HARD_CAP}")),
        "nginx": partial(servers.nginx, buffers="2 32k"),  # Its default.
        "HAProxy": partial(in_front, relays.haproxy),
    }
    if echoes:
        starters["nginx"] = partial(in_front, relays.nginx)
    else:
        starters["nginx, small buffers"] = partial(servers.nginx, listening="sndbuf=16k",
                                                   buffers="1 16k")
    return Row(f"stalled-{kind}-{count}", f"{count:,} stalled {kind}", "kib_each",
               {name: partial(stall_cost, bench, start, work, offer if echoes else download)
                for name, start in starters.items()}, most_rounds=1)


def tenant_cost(bench: Bench, work: str, count: int, metric: str) -> Sample:
    command = [bench.program("budget-bench"), work, str(count), bench.span_ms(1000)]
    return {metric: sample_from(output_of(command))[metric]}


def tenant_row(bench: Bench, name: str, title: str, work: str, metric: str, *,
               compare_alone: bool = False) -> Row:
    counts = {"weir": 50, **({ALONE: 0} if compare_alone else {})}
    return Row(f"budget-{name}", title, metric,
               {each: partial(tenant_cost, bench, work, count, metric)
                for each, count in counts.items()}, most_rounds=3)


def bounds_group(bench: Bench) -> Group:
    stalled = [(stalled_row(bench, kind, count), most) for kind, count, most in
               (("downloads", 1000, 160), ("downloads", 100, 320), ("echoes", 100, 1536))]
    held = tenant_row(bench, "held", "50 greedy streams that may hold 1 MiB", "held", "live_kib")
    rate = tenant_row(bench, "rate", "50 greedy streams that may write 10 MiB a second", "rate",
                      "off_percent")
    outside = tenant_row(bench, "outside", "Echo 16 KiB beside a tenant at its rate", "rate",
                         "trip_us", compare_alone=True)
    crowd = Work(size=MIB, connections=200)
    tight = Row("tight-cap", "Relay 1 MiB replies to 200 clients under a 4 MiB cap", "cpu_us",
                {name: partial(relays.cost, bench, partial(relays.weir, options=options), crowd)
                 for name, options in (("weir", "hard_cap=4M"), (LARGE_CAP, ""))})
    return Group("bounds", "Bounds", 11,
                 [*(row for row, _ in stalled), held, rate, outside, tight],
                 [*(figure_target(row, "KiB each", most) for row, most in stalled),
                  figure_target(held, "KiB", 1280), figure_target(rate, "% off", 5),
                  ratio_target(outside, 1.2, ALONE), ratio_target(tight, 1.3, LARGE_CAP)])
