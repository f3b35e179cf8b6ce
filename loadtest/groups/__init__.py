"""The rows and their targets. Each module describes one or more groups of rows."""

from ..harness.bench import Bench
from ..harness.model import Group
from . import (allocators, bounds, chains, connections, edges, embedding, endurance, fairness,
               proxies, relays, requests)


def catalogue(bench: Bench, seconds: int | None) -> list[Group]:
    """Returns every group, in the order of a run. `seconds` sets the length of the long ones."""
    return [
        allocators.alloc_group(bench),
        edges.edge_group(bench),
        allocators.memory_group(bench),
        chains.chain_group(bench),
        requests.http_group(bench),
        fairness.fairness_group(bench),
        requests.echo_group(bench),
        relays.relay_group(bench),
        proxies.proxy_group(bench),
        embedding.embedding_group(bench),
        connections.connections_group(bench),
        bounds.bounds_group(bench),
        endurance.transfer_group(bench),
        endurance.sustained_group(bench, seconds or 30),
        endurance.soak_group(bench, seconds or 600),
    ]
