"""How long a small request takes while the same thread moves bulk."""

import subprocess
from functools import partial

from ..harness.bench import MIB, Bench, environment, sample_from
from ..harness.model import Failure, Group, Result, Row, Sample, Target, ratio_target
from ..network import clients, servers
from ..network.servers import PATIENCE, Starter, Work

SPAN_MS = 800


def beside_bulk(bench: Bench, start: Starter, bulk: Work) -> Sample:
    """The probe's span lies inside wrk's, which follows a warm-up a quarter as long."""
    with start(bench, bulk) as server:
        command = [bench.program("probe"), str(server.ports[bulk.protocol]), bulk.protocol,
                   bench.span_ms(SPAN_MS * 3 // 8), bench.span_ms(SPAN_MS * 3 // 4)]
        with subprocess.Popen(servers.pinned(command, server=False), text=True,
                              env=environment(clients.CLIENT_TLS), stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT) as probe:
            try:
                assert probe.stdout
                if (first := probe.stdout.readline()) != "ready\n":
                    raise Failure(f"the probe didn't start: {first}")
                load = clients.time_http(server, bulk, bench.span_ms(SPAN_MS))
                latencies = sample_from(probe.communicate(timeout=PATIENCE)[0])
            except subprocess.TimeoutExpired as error:
                raise Failure("the probe didn't end") from error
            finally:
                probe.kill()
    return {**latencies, "per_second": load["per_second"]}


def median_ratio(result: Result) -> float:
    return result.median("weir", "p50_us") / result.median("nginx", "p50_us")


def fairness_group(bench: Bench) -> Group:
    def nginx(chunk: str) -> Starter:
        return partial(servers.nginx, tuning=f"sendfile_max_chunk {chunk};")

    def row(name: str, title: str, protocol: str, path: str) -> Row:
        bulk = Work(protocol, path, MIB, connections=16)
        starters: dict[str, Starter] = {"weir": servers.weir, "nginx": nginx("128k")}
        if bulk.from_file:
            starters["nginx, small chunks"] = nginx("32k")
        return Row(f"beside-{name}", f"GET / beside 16 {title}", "p99_us",
                   {each: partial(beside_bulk, bench, start, bulk)
                    for each, start in starters.items()})

    downloads = [row("replies", "replies of 1 MiB", "http", f"/bytes/{MIB}"),
                 row("files", "files of 1 MiB", "http", "/file")]
    others = [row("uploads", "uploads of 1 MiB to /echo", "http", "/echo"),
              row("tls", "replies of 1 MiB, all over TLS", "https", f"/bytes/{MIB}")]
    targets = [
        *(Target(f"{each.title}: the median, weir ÷ nginx", [each.name], median_ratio, 0.7)
          for each in downloads),
        *(ratio_target(each, 0.8) for each in downloads),
        *(ratio_target(each, 1) for each in others),
    ]
    return Group("fairness", "Small requests beside bulk", 7, [*downloads, *others], targets)
