"""Unmodified libevent programs under the preload, each beside the same binary without it."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..harness.bench import KIB, MIB, Bench, size_name, size_slug
from ..harness.model import Group, Result, Row, Sample, Target, ratio_target
from ..network import clients, servers, turn
from ..network.servers import LARGE_READS, Preload, Running, Server, Work, own_program, started

STOCK, LARGE = "stock", "weir with large reads"
STALLED = 100

Program = Callable[[Bench, Work, Preload], Running]
"""Starts a server, under the preload or not."""


def libevhtp(bench: Bench, work: Work, preloaded: Preload) -> Running:
    credentials = servers.credentials(bench) if work.tls else ()
    return own_program(bench, "evhtp-server", str(work.size), *credentials, preload=preloaded)


@contextmanager
def tls_proxy(bench: Bench, work: Work, preloaded: Preload) -> Iterator[Server]:
    """Its backend is weir-server, on the client's CPU."""
    behind = servers.weir_command(bench, [work.protocol], "--threads", "1")
    with servers.running(servers.pinned(behind, server=False), servers.announced()) as backend:
        with own_program(bench, "tls-proxy", *servers.credentials(bench),
                         str(backend.ports[work.protocol]), preload=preloaded) as proxy:
            yield proxy


def coturn(bench: Bench, _: Work, preloaded: Preload) -> Running:
    command, port = turn.coturn_command(Path(tempfile.mkdtemp(dir=bench.scratch)))
    return started(bench, command, preloaded,
                   lambda log: {"turn": port} if turn.READY in log else None)


def echo_cost(bench: Bench, server: Server, work: Work) -> Sample:
    return clients.time_echo(bench, server, work, bench.span_ms(200))


def http_cost(bench: Bench, server: Server, work: Work) -> Sample:
    return clients.time_http(server, work, bench.span_ms(250))


@contextmanager
def on_the_clients_cpu() -> Iterator[None]:
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [servers.cpu_for(server=False)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cpus)


def cpu_ns(server: Server) -> int:
    return sum(int(task.read_text().split()[0])
               for task in Path(f"/proc/{server.pid}/task").glob("*/schedstat"))


def relay_cost(bench: Bench, server: Server, work: Work) -> Sample:
    payload, span = os.urandom(work.size), int(bench.span_ms(250)) / 1000
    with on_the_clients_cpu(), turn.relays(server.ports["turn"], work.connections) as relays:
        for _ in range(10):
            turn.round_trips(relays, payload)
        count, start, before = 0, time.monotonic(), cpu_ns(server)
        while time.monotonic() - start < span:
            turn.round_trips(relays, payload)
            count += len(relays)
        return {"cpu_us": (cpu_ns(server) - before) / 1000 / count}


def stalled_cost(_: Bench, server: Server, work: Work) -> Sample:
    before = server.memory()
    with turn.stalled_tunnels(server.ports["turn"], work.connections):
        time.sleep(4)  # The pool gives back what is only free.
        return {"bytes_each": (server.memory() - before) / work.connections}


def extra_kib(result: Result) -> float:
    return (max(result.median(), result.median(LARGE)) - result.median(STOCK)) / KIB


def embedding_group(bench: Bench) -> Group:
    def row(name: str, title: str, program: Program, work: Work,
            cost: Callable[[Bench, Server, Work], Sample], metric: str = "cpu_us") -> Row:
        def measure(preloaded: Preload) -> Sample:
            with program(bench, work, preloaded) as server:
                sample = cost(bench, server, work)
            return {metric: sample[metric]}

        return Row(f"preload-{name}", title, metric,
                   {"weir": partial(measure, ""), LARGE: partial(measure, LARGE_READS),
                    STOCK: partial(measure, None)})

    bounds = [
        *((row(f"echo-{size_slug(size)}", f"bufferevent echo, {size_name(size)}",
               servers.bufferevent, Work("echo", size=size), echo_cost), most)
          for size, most in ((64, 0.90), (16 * KIB, 1.0))),
        (row("evhttp", "evhttp, GET /", servers.evhttp, Work(), http_cost), 0.75),
        (row("libevhtp", "libevhtp, 100 B", libevhtp, Work(size=100), http_cost), 0.85),
        (row("coturn", "coturn's TCP relay, 100 B", coturn, Work(size=100), relay_cost), 1.0),
        (row("libevhtp-tls", "libevhtp over TLS, 100 B", libevhtp, Work("https", size=100),
             http_cost), 0.70),
        (row("tls-proxy", "A proxy on TLS bufferevents, 1 MiB", tls_proxy,
             Work("https", f"/bytes/{MIB}", MIB, 8), http_cost), 0.90),
    ]
    stalled = replace(row("stalled", f"{STALLED} stalled coturn connections", coturn,
                          Work(connections=STALLED), stalled_cost, "bytes_each"),
                      most_rounds=1, at_once=3)
    targets = [*(ratio_target(each, most, STOCK) for each, most in bounds),
               ratio_target(bounds[1][0], 0.25, STOCK, LARGE),
               Target("A stalled coturn connection: KiB more than stock", [stalled.name], extra_kib,
                      64)]
    return Group("preload", "Unmodified programs under the preload", 15,
                 [*(each for each, _ in bounds), stalled], targets)
