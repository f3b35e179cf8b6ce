"""The groups that set servers side by side, by the CPU time that each spends on a request."""

from collections.abc import Callable, Mapping
from functools import partial

from ..harness.bench import KIB, MIB, NEWER_OPENSSL, Bench, absent_peers, size_name, size_slug
from ..harness.model import Contender, Group, Result, Row, Sample, Target, growth, ratio_target
from ..network import clients, servers
from ..network.servers import Starter, Work

STARTERS: Mapping[str, Starter] = {
    "weir": servers.weir, "weir on malloc": servers.weir_on_malloc,
    NEWER_OPENSSL: servers.weir_on_newer_openssl,
    "weir boost": servers.boosted, "weir preload": servers.preloaded,
    "nginx": servers.nginx, "h2o": servers.h2o, "evhttp": servers.evhttp,
    "bufferevent": servers.bufferevent, "floor": servers.floor,
}
HTTP_PEERS = [name for name in ("nginx", "h2o") if name not in absent_peers()]
FLAT = 1.15
"""A cost that grows by no more than this factor counts as flat."""


def contenders(measure: Callable[[Bench, Starter, Work], Sample], bench: Bench, work: Work,
               *names: str) -> dict[str, Contender]:
    if work.tls and bench.openssl:
        names += (NEWER_OPENSSL,)
    return {name: partial(measure, bench, start, work)
            for name, start in STARTERS.items() if name == "weir" or name in names}


def http_cost(bench: Bench, start: Starter, work: Work) -> Sample:
    with start(bench, work) as server:
        return clients.time_http(server, work, bench.span_ms(300))


def echo_cost(bench: Bench, start: Starter, work: Work) -> Sample:
    with start(bench, work) as server:
        return clients.time_echo(bench, server, work, bench.span_ms(240))


def weir_with_ten_places(bench: Bench, work: Work) -> servers.Running:
    return servers.weir(bench, work, "--max-connections", "10")


def rate_target(row: Row, least: float, to: str) -> Target:
    def ratio(result: Result) -> float:
        return result.median("weir", "per_second") / result.median(to, "per_second")

    return Target(f"{row.title}: requests a second, weir ÷ {to}", [row.name], ratio, least=least)


def http_group(bench: Bench) -> Group:
    def row(name: str, title: str, work: Work, *others: str, most_rounds: int | None = None) -> Row:
        return Row(name, title, "cpu_us", contenders(http_cost, bench, work, *HTTP_PEERS, *others),
                   most_rounds)

    def reply(size: int, protocol: str = "http", connections: int = 64) -> Work:
        return Work(protocol, f"/bytes/{size}", size, connections)

    get = row("get", "GET /", Work(), "weir on malloc", "evhttp", "floor")
    pipelined = row("pipelined", "GET /, pipelined 16 deep", Work(depth=16), "weir on malloc")
    medium = row("reply-16k", "16 KiB reply", reply(16 * KIB), "floor")
    large = row("reply-1m", "1 MiB reply", reply(MIB, connections=16), "floor")
    file = row("file-1m", "1 MiB file", Work(path="/file", size=MIB, connections=16))
    reconnect = row("reconnect", "A connection a request", Work(keep_alive=False))
    crowd = Work(connections=50, keep_alive=False)
    limited = Row("at-limit", "A connection a request, 50 clients for 10 places", "cpu_us",
                  {"weir": partial(http_cost, bench, weir_with_ten_places, crowd),
                   "weir with no limit": partial(http_cost, bench, servers.weir, crowd)},
                  most_rounds=3, published=False)
    secure = [row("tls-get", "TLS, GET /", Work("https")),
              row("tls-16k", "TLS, 16 KiB reply", reply(16 * KIB, "https"))]
    secure_large = row("tls-1m", "TLS, 1 MiB reply", reply(MIB, "https", 16))
    rows = [
        get, pipelined, medium, large, file, *secure, secure_large,
        row("post-16k", "POST 16 KiB to /echo", Work(path="/echo", size=16 * KIB),
            "weir on malloc", "evhttp", most_rounds=3),
        reconnect, limited,
        *(row(f"get-{count}", f"GET /, {count:,} connections", Work(connections=count),
              "floor", most_rounds=5) for count in (1000, 10000)),
    ]
    targets = [
        ratio_target(get, 1), ratio_target(get, 0.55, "evhttp"), ratio_target(pipelined, 0.3),
        ratio_target(medium, 0.9), ratio_target(large, 1.1, "floor"),
        ratio_target(file, 1.05, "nginx"), rate_target(file, 1, "nginx"),
        *(ratio_target(each, 1) for each in (*secure, reconnect)),
        ratio_target(secure_large, 0.8),
        rate_target(limited, 0.5, "weir with no limit"),
        Target("Growth from 1,000 to 10,000 connections", ["get-1000", "get-10000"], growth, FLAT),
    ]
    return Group("http", "HTTP", 11, rows, targets)


def weir_capped(bench: Bench, work: Work) -> servers.Running:
    return servers.weir(bench, work, "--hard-cap", "1M")


def echo_group(bench: Bench) -> Group:
    small, medium, large = rows = [
        Row(f"echo-{size_slug(size)}", f"Echo {size_name(size)}", "cpu_us",
            contenders(echo_cost, bench, Work("echo", size=size), "weir on malloc", "weir boost",
                       "weir preload", "bufferevent", "floor"))
        for size in (64, 16 * KIB, 64 * KIB)]
    bulk = Work("echo", size=MIB, connections=1)
    capped = Row("echo-capped", "Echo 1 MiB under a 1 MiB hard cap", "cpu_us",
                 {"weir": partial(echo_cost, bench, weir_capped, bulk),
                  "weir with no cap": partial(echo_cost, bench, servers.weir, bulk)},
                 most_rounds=5, published=False)
    targets = [
        ratio_target(capped, 2, "weir with no cap"),
        *(ratio_target(row, 1.25, "floor") for row in rows),
        ratio_target(medium, 0.5, "bufferevent"),
        *(ratio_target(row, most, "bufferevent", contender)
          for contender in ("weir boost", "weir preload")
          for row, most in ((small, 1.05), (medium, 0.4), (large, 0.4))),
    ]
    return Group("echo", "Echo", 13, [*rows, capped], targets)
