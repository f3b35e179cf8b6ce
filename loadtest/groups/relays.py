"""TCP relays between the echo client and an echo server, which share the other CPU."""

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


def weir(bench: Bench, backend: int) -> Running:
    command = [bench.built("docs/examples/relay"), f"{HOST}:{backend}"]
    return running(pinned(command, server=True), servers.announced(), exits_cleanly=True)


def haproxy(bench: Bench, backend: int, splicing: str = "") -> Running:
    port = servers.free_port()
    path = configuration(bench, "haproxy", port=port, backend=backend, splicing=splicing)

    def find_ports(_: str) -> dict[str, int] | None:
        """It doesn't say when it listens."""
        entry = f"0100007F:{port:04X} 00000000:0000 {LISTENING}"
        return {"relay": port} if entry in Path("/proc/net/tcp").read_text() else None

    return running(pinned([installed("haproxy"), "-db", "-f", path], server=True), find_ports)


def nginx(bench: Bench, backend: int) -> Running:
    port = servers.free_port()
    path = configuration(bench, "nginx-stream", port=port, backend=backend)
    return running(pinned([installed("nginx"), "-e", "stderr", "-c", path], server=True),
                   lambda log: {"relay": port} if "event method" in log else None)


RELAYS: dict[str, Relay] = {
    "weir": weir,
    HAPROXY: haproxy,
    SPLICING: partial(haproxy, splicing="option splice-request\n    option splice-response"),
    NGINX: nginx,
}


def cost(bench: Bench, relay: Relay, work: Work) -> Sample:
    echo = pinned([bench.program("floor"), "echo"], server=False)
    with running(echo, servers.announced()) as behind, relay(bench, behind.ports["echo"]) as front:
        server = Server(front.pid, {"echo": front.ports["relay"]})
        return clients.time_echo(bench, server, work, bench.span_ms(240))


def relay_group(bench: Bench) -> Group:
    def row(name: str, title: str, size: int, connections: int, *peers: str) -> Row:
        work = Work("echo", size=size, connections=connections)
        return Row(f"relay-{name}", title, "cpu_us",
                   {each: partial(cost, bench, RELAYS[each], work) for each in ("weir", *peers)},
                   peers)

    small = row("64", "Relay 64 B each way, 64 connections", 64, 64, HAPROXY, NGINX)
    bulk = [row("1m-1", "Relay 1 MiB each way, 1 connection", MIB, 1, SPLICING, NGINX),
            row("1m-16", "Relay 1 MiB each way, 16 connections", MIB, 16, SPLICING, NGINX)]
    return Group("relay", "Relays", 11, [small, *bulk],
                 [ratio_target(small, 0.98), *(ratio_target(each, 1) for each in bulk)])
