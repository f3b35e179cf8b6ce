"""HTTP reverse proxies between wrk and a bare server, which share the other CPU."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ..harness.bench import MIB, Bench
from ..harness.model import Group, Row, ratio_target
from ..network import servers
from ..network.servers import HOST, Running, Server, Work, configuration, pinned, running
from . import relays


@contextmanager
def weir(tls: bool, bench: Bench, backend: int) -> Iterator[Server]:
    command = [bench.program("weir-proxy"), "0", f"{HOST}:{backend}",
               *(servers.credentials(bench) if tls else ())]
    with running(pinned(command, server=True), servers.announced(), exits_cleanly=True) as proxy:
        yield Server(proxy.pid, {"relay": proxy.ports["proxy"]})


def nginx(tls: bool, bench: Bench, backend: int) -> Running:
    port = servers.free_port()
    certificate, key = servers.credentials(bench)
    return relays.run_nginx(configuration(bench, "nginx-proxy", port=port, backend=backend,
                                          ssl="ssl" if tls else "", certificate=certificate,
                                          key=key), port)


def haproxy(tls: bool, bench: Bench, backend: int, tuning: str = "") -> Running:
    port = servers.free_port()
    both = servers.scratch_file(bench, "both.pem", b"".join(
        Path(path).read_bytes() for path in servers.credentials(bench)))
    return relays.run_haproxy(configuration(bench, "haproxy-http", port=port, backend=backend,
                                            ssl=f"ssl crt {both}" if tls else "", tuning=tuning),
                              port)


def proxy_group(bench: Bench) -> Group:
    def row(name: str, title: str, work: Work) -> Row:
        # Large buffers halve HAProxy's cost in bulk over TLS, and it splices only in the clear.
        tuning = "tune.bufsize 262144" if work.tls and work.size == MIB else ""
        proxies: dict[str, Callable[[bool, Bench, int], Running]] = {
            "weir": weir, "nginx": nginx, "HAProxy": partial(haproxy, tuning=tuning)}
        return Row(f"proxy-{name}", title, "cpu_us",
                   {each: partial(relays.cost, bench, partial(start, work.tls), work)
                    for each, start in proxies.items()})

    rows = [row("get", "Proxy GET /", Work()),
            row("1m", "Proxy a 1 MiB reply", Work(size=MIB, connections=16)),
            row("tls-get", "Proxy GET / over TLS", Work("https")),
            row("tls-1m", "Proxy a 1 MiB reply over TLS", Work("https", size=MIB, connections=16))]
    return Group("proxy", "Reverse proxies", 11, rows, [ratio_target(each, 1) for each in rows])
