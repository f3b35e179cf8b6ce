"""The groups that ask whether weir-server stays right under load: no wrong byte, nothing left over.

These run weir alone, with two threads and no pinning.
"""

import random
import re
import statistics
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from ..harness.bench import KIB, MIB, Bench, output_of
from ..harness.model import Failure, Group, Row, Sample, figure_target
from ..network import clients, servers, traffic
from ..network.servers import Server, Work

WEB_WORKS = (Work(connections=256), Work(path="/bytes/16384", size=16 * KIB, connections=256),
             Work(path="/echo", size=16 * KIB, connections=256))
SETTLING_SECONDS = 5
CLIENTS_OF_EACH_KIND = 3
BURST_SECONDS = 2


@contextmanager
def serve(bench: Bench, protocols: Sequence[str]) -> Iterator[Server]:
    with servers.running(servers.weir_command(bench, protocols, "--threads", "2"),
                         servers.announced(len(protocols)), exits_cleanly=True) as server:
        yield server


def live_bytes(server: Server) -> int:
    with clients.connect(server, "http") as peer:
        found = re.search(rb"^weir_live_bytes (\d+)$", clients.fetch(peer, "/metrics"),
                          re.MULTILINE)
    if not found:
        raise Failure("/metrics has no weir_live_bytes")
    return int(found[1])


def left_over(server: Server, at_start: int) -> int:
    """Returns the growth in live bytes, once the server has had time to see its clients go."""
    deadline = time.monotonic() + SETTLING_SECONDS
    while (extra := live_bytes(server) - at_start) > 0 and time.monotonic() < deadline:
        time.sleep(0.1)
    return extra


def pass_a_gibibyte(bench: Bench, protocol: str) -> Sample:
    with serve(bench, [protocol]) as server:
        traffic.transfer(server, protocol, 1024)
        return {"peak_mib": server.peak_memory() / MIB}


def sustain(bench: Bench, work: Work, seconds: int) -> Sample:
    with serve(bench, ["http"]) as server:
        at_start = live_bytes(server)
        sample = clients.load_http(server, work, 2, seconds)
        return {**sample, "left_bytes": left_over(server, at_start)}


def heavy_load(bench: Bench, server: Server, rng: random.Random) -> None:
    """One burst of wrk, on a plain or a TLS route, beside the echo client."""
    work = rng.choice((*WEB_WORKS, Work(depth=16), Work("https"), Work(keep_alive=False)))
    echo = Work("echo", size=rng.choice((64, 16 * KIB, 256 * KIB)), connections=32)
    with ThreadPoolExecutor(1) as beside:
        echoing = beside.submit(
            output_of, clients.echo_command(bench, server, echo, str(800 * BURST_SECONDS)))
        clients.load_http(server, work, 1, BURST_SECONDS)
        echoing.result()


def memory_drift(readings: Sequence[int]) -> float:
    """The last third's median over the middle third's; the first third is warm-up."""
    third = max(len(readings) // 3, 1)
    return statistics.median(readings[-third:]) / statistics.median(
        readings[-2 * third:-third] or readings)


def soak(bench: Bench, seconds: int) -> Sample:
    stop = threading.Event()

    def repeat(visit: traffic.Visit, server: Server, seed: int) -> int:
        rng, visits = random.Random(seed), 0
        try:
            while not stop.is_set():
                visit(server, rng)
                visits += 1
        finally:
            stop.set()
        return visits

    kinds: list[traffic.Visit] = [partial(heavy_load, bench),
                                  *traffic.VISITS * CLIENTS_OF_EACH_KIND]
    with serve(bench, traffic.WEB + traffic.ECHO) as server, \
            ThreadPoolExecutor(len(kinds)) as executor:
        at_start, readings = live_bytes(server), []
        deadline = time.monotonic() + seconds
        visits = [executor.submit(repeat, visit, server, seed)
                  for seed, visit in enumerate(kinds)]
        try:
            while not stop.wait(0.25) and time.monotonic() < deadline:
                readings.append(server.memory())
        finally:
            stop.set()
        return {"visits": sum(each.result() for each in visits),
                "left_bytes": left_over(server, at_start), "drift": memory_drift(readings),
                "peak_mib": server.peak_memory() / MIB}


def transfer_group(bench: Bench) -> Group:
    rows = [Row(f"transfer-{protocol}", f"1 GiB, verified, through {where}", "peak_mib",
                {"weir": partial(pass_a_gibibyte, bench, protocol)})
            for protocol, where in (("echo", "the echo port"), ("http", "/echo"),
                                    ("echo-tls", "the TLS echo port"))]
    return Group("transfer", "Large transfers", 1, rows,
                 [figure_target(row, "peak MiB", 32) for row in rows])


def sustained_group(bench: Bench, seconds: int) -> Group:
    rows = [Row(f"sustained-{name}", f"wrk -t2 -c256 -d{seconds}s, {title}", "left_bytes",
                {"weir": partial(sustain, bench, work, seconds)})
            for work, name, title in zip(WEB_WORKS, ("get", "reply", "post"),
                                         ("GET /", "16 KiB reply", "POST 16 KiB"))]
    return Group("sustained", "Sustained load", 1, rows,
                 [figure_target(row, "live bytes left", 0) for row in rows], by_default=False)


def soak_group(bench: Bench, seconds: int) -> Group:
    row = Row("soak", f"{seconds} s of load, resets and slow clients", "left_bytes",
              {"weir": partial(soak, bench, seconds)})
    return Group("soak", "Soak", 1, [row],
                 [figure_target(row, "live bytes left", 0),
                  figure_target(row, "drift in resident memory", 1.1, metric="drift")],
                 by_default=False)
