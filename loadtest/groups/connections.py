"""The group that measures what connections cost a server in memory: idle, stalled and gone."""

import os
import select
import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

from ..harness.bench import KIB, MIB, Bench
from ..harness.model import Failure, Group, Row, Sample, figure_target
from ..network import clients, servers, traffic
from ..network.servers import HOST, PATIENCE, Server, Starter, Work
from .requests import HTTP_PEERS, contenders

HARD_CAP_MIB = 64
QUIET_MS = 1500
"""With no byte taken for this long, the server has stopped reading."""


def idle_cost(bench: Bench, start: Starter, work: Work) -> Sample:
    """Growth after the first connection, which pays for whatever the server sets up once."""
    with start(bench, work) as server, ExitStack() as peers:
        poller = select.poll()

        def open_one() -> None:
            peer = peers.enter_context(clients.connect(server, work.protocol))
            clients.check_reply(peer, work)
            poller.register(peer, select.POLLRDHUP)

        open_one()
        before = server.memory()
        for _ in range(work.connections):
            open_one()
        time.sleep(0.1)
        after = server.memory()
        if closed := poller.poll(0):
            raise Failure(f"the server closed {len(closed)} idle connections")
    return {"bytes_each": (after - before) / work.connections}


def left_behind(bench: Bench, start: Starter, work: Work) -> Sample:
    """What stays of the growth once clients that each made a request have been gone for 5 s."""
    with start(bench, work) as server:
        with clients.connect(server, work.protocol) as first:
            clients.check_reply(first, work)
        before = server.memory()
        with ExitStack() as peers:
            for _ in range(work.connections):
                clients.check_reply(peers.enter_context(clients.connect(server, work.protocol)),
                                    work)
            peak = server.memory()
        time.sleep(5)
        return {"left_percent": 100 * (server.memory() - before) / (peak - before)}


def connect_narrowly(server: Server) -> socket.socket:
    """Connects with Ethernet's segment size and small socket buffers.

    With loopback's defaults the kernel would hold all that is sent, and the server none of it.
    """
    peer = socket.socket()
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1460)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32 * KIB)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32 * KIB)
    peer.settimeout(PATIENCE)
    peer.connect((HOST, server.ports["echo"]))
    return peer


def flood(peers: Sequence[socket.socket], messages: Sequence[memoryview]) -> list[int]:
    """Sends as much of each message as the server will take. Returns how much that was."""
    sent = [0] * len(peers)
    index_of = {peer.fileno(): index for index, peer in enumerate(peers)}
    poller = select.poll()
    for peer in peers:
        poller.register(peer, select.POLLOUT)
    while index_of and (ready := poller.poll(QUIET_MS)):
        for descriptor, _ in ready:
            index = index_of[descriptor]
            sent[index] += peers[index].send(messages[index][sent[index]:])
            if sent[index] == len(messages[index]):
                poller.unregister(descriptor)
                del index_of[descriptor]
    return sent


def read_back(peers: Sequence[socket.socket], messages: Sequence[memoryview]) -> None:
    """Reads from all at once, since one may be waiting for memory that another holds."""
    awaited = {peer.fileno(): (peer, message) for peer, message in zip(peers, messages)}
    poller = select.poll()
    for peer in peers:
        poller.register(peer, select.POLLIN)
    while awaited:
        if not (ready := poller.poll(1000 * PATIENCE)):
            raise Failure(f"{len(awaited)} clients never got all their bytes back")
        for descriptor, _ in ready:
            peer, rest = awaited.pop(descriptor)
            if rest := rest[traffic.expect_some(peer.recv, rest):]:
                awaited[descriptor] = peer, rest
            else:
                poller.unregister(descriptor)


def stall_cost(bench: Bench, start: Starter, work: Work) -> Sample:
    """Peak growth while clients send and don't read. A newcomer is served, and no byte is lost."""
    noise = memoryview(os.urandom(work.size + work.connections))
    messages = [noise[index:index + work.size] for index in range(work.connections)]
    with start(bench, work) as server, ExitStack() as stack:
        before = server.memory()
        peers = [stack.enter_context(connect_narrowly(server)) for _ in messages]
        sent = flood(peers, messages)
        with clients.connect(server, "echo") as newcomer:
            newcomer.sendall(noise[:16 * KIB])
            traffic.expect(newcomer.recv, noise[:16 * KIB])
        read_back(peers, [message[:length] for message, length in zip(messages, sent)])
        peak = server.peak_memory()
    return {"growth_mib": (peak - before) / MIB}


def capped_weir(bench: Bench, work: Work) -> servers.Running:
    return servers.weir(bench, work, "--hard-cap", f"{HARD_CAP_MIB}M")


def connections_group(bench: Bench) -> Group:
    def idle(name: str, title: str, work: Work) -> Row:
        return Row(name, f"{work.connections:,} idle {title} connections", "bytes_each",
                   contenders(idle_cost, bench, work, *HTTP_PEERS))

    plain = idle("idle-http", "keep-alive", Work(connections=10000))
    secure = idle("idle-tls", "TLS", Work("https", connections=2000))
    gone = Row("gone-tls", "5 s after 3,000 TLS clients left", "left_percent",
               contenders(left_behind, bench, Work("https", connections=3000), "nginx"))
    unread = Work("echo", size=512 * KIB, connections=1000)
    stalled = Row("stalled", "1,000 clients offer 512 KiB and never read", "growth_mib",
                  {"weir": partial(stall_cost, bench, capped_weir, unread),
                   "bufferevent": partial(stall_cost, bench, servers.bufferevent, unread)})
    return Group("connections", "Idle and stalled connections", 1, [plain, secure, gone, stalled],
                 [figure_target(plain, "bytes each", 500),
                  figure_target(secure, "bytes each", 18000),
                  figure_target(gone, "% of the growth", 10),
                  figure_target(stalled, "MiB", HARD_CAP_MIB)])
