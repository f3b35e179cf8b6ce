"""TCP relays between a client and a bare server, which share the other CPU."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..harness.bench import MIB, Bench, installed
from ..harness.model import Group, Row, Sample, ratio_target
from ..network import clients, servers
from ..network.servers import HOST, Running, Server, Work, configuration, pinned, running

HAPROXY, SPLICING, NGINX = "HAProxy", "HAProxy with splice", "nginx"
LISTENING = "0A"
"""The state of a socket in /proc/net/tcp."""

Relay = Callable[[Bench, int], Running]
"""Starts a relay to the port given. Its own port is called "relay"."""


def weir(bench: Bench, backend: int, options: str = "") -> Running:
    command = [bench.program("weir-relay"), f"{HOST}:{backend}"]
    return running(pinned(command, server=True), servers.announced(), {"WEIR_OPTIONS": options},
                   exits_cleanly=True)


def run_haproxy(path: str, port: int) -> Running:
    def find_ports(_: str) -> dict[str, int] | None:
        """It doesn't say when it listens."""
        entry = f"0100007F:{port:04X} 00000000:0000 {LISTENING}"
        return {"relay": port} if entry in Path("/proc/net/tcp").read_text() else None

    return running(pinned([installed("haproxy"), "-db", "-f", path], server=True), find_ports)


def run_nginx(path: str, port: int) -> Running:
    return running(pinned([installed("nginx"), "-e", "stderr", "-c", path], server=True),
                   lambda log: {"relay": port} if "event method" in log else None)


def haproxy(bench: Bench, backend: int, splicing: str = "") -> Running:
    port = servers.free_port()
    path = configuration(bench, "haproxy", port=port, backend=backend, splicing=splicing)
    return run_haproxy(path, port)


def nginx(bench: Bench, backend: int) -> Running:
    port = servers.free_port()
    return run_nginx(configuration(bench, "nginx-stream", port=port, backend=backend), port)


RELAYS: dict[str, Relay] = {
    "weir": weir,
    HAPROXY: haproxy,
    SPLICING: partial(haproxy, splicing="option splice-request\n    option splice-response"),
    NGINX: nginx,
}


def cost(bench: Bench, relay: Relay, work: Work) -> Sample:
    echoes = work.protocol == "echo"
    kind = "echo" if echoes else "http"
    floor = [bench.program("floor"), kind, *([] if echoes else [str(work.size)])]
    with (running(pinned(floor, server=False), servers.announced()) as behind,
          relay(bench, behind.ports[kind]) as front):
        server = Server(front.pid, {work.protocol: front.ports["relay"]})
        span = bench.span_ms(240)
        return (clients.time_echo(bench, server, work, span) if echoes
                else clients.time_http(server, work, span))


def relay_group(bench: Bench) -> Group:
    def row(name: str, title: str, work: Work, *peers: str) -> Row:
        return Row(f"relay-{name}", title, "cpu_us",
                   {each: partial(cost, bench, RELAYS[each], work) for each in ("weir", *peers)})

    small = row("64", "Relay 64 B each way, 64 connections", Work("echo", size=64), HAPROXY, NGINX)
    bulk = [row(f"1m-{count}", f"Relay a 1 MiB reply, {name}", Work(size=MIB, connections=count),
                SPLICING, NGINX) for count, name in ((1, "one connection"), (16, "16 connections"))]
    return Group("relay", "Relays", 11, [small, *bulk],
                 [ratio_target(small, 0.98), *(ratio_target(each, 1) for each in bulk)])
