"""Clients that check what comes back, or misbehave as real ones do. Each makes one connection."""

import os
import random
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from ..harness.bench import KIB, MIB
from ..harness.model import Failure
from .clients import begin_reply, connect, fetch, request_head
from .servers import GREETING, Server

Visit = Callable[[Server, random.Random], None]
"""One client's whole stay: it connects, behaves in its own way, and leaves."""

LINE = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+\n"
"""What /bytes/N repeats."""
WEB, ECHO = ("http", "https"), ("echo", "echo-tls")
STEP = 64 * KIB
"""What the sockets' buffers can hold, so that a client may send it all before it reads."""


def expect_some(read: Callable[[int], bytes], expected: bytes | memoryview) -> int:
    """Reads once, and returns how much of `expected` came."""
    piece = read(min(len(expected), STEP))
    if not piece:
        raise Failure(f"the stream ended {len(expected)} bytes early")
    if piece != bytes(expected[:len(piece)]):
        raise Failure("a wrong byte came back")
    return len(piece)


def expect(read: Callable[[int], bytes], expected: bytes | memoryview, pause: float = 0) -> None:
    rest = memoryview(expected)
    while rest := rest[expect_some(read, rest):]:
        if pause:
            time.sleep(pause)


def transfer(server: Server, protocol: str, mebibytes: int) -> None:
    """Passes bytes through an echo port or plain /echo. No two mebibytes are alike."""
    noise = os.urandom(MIB + mebibytes)

    def blocks() -> Iterator[bytes]:
        return (noise[index:index + MIB] for index in range(mebibytes))

    def send(peer: socket.socket) -> None:
        if protocol == "http":
            peer.sendall(request_head("/echo", mebibytes * MIB))
        for block in blocks():
            peer.sendall(block)

    with connect(server, protocol) as peer, ThreadPoolExecutor(1) as sender:
        if protocol == "echo-tls":  # Two threads can't share a TLS socket.
            for block in blocks():
                for at in range(0, MIB, STEP):
                    peer.sendall(block[at:at + STEP])
                    expect(peer.recv, block[at:at + STEP])
            return
        sending = sender.submit(send, peer)
        read: Callable[[int], bytes] = peer.recv
        if protocol == "http":
            read = begin_reply(peer).read
        for block in blocks():
            expect(read, block)
        sending.result()


def stream(server: Server, rng: random.Random) -> None:
    transfer(server, rng.choice(("http", *ECHO)), rng.randint(1, 16))


def converse(server: Server, rng: random.Random) -> None:
    protocol = rng.choice(WEB + ECHO)
    with connect(server, protocol) as peer:
        for _ in range(rng.randint(1, 20)):
            message = rng.randbytes(rng.randint(1, rng.choice((64, 4 * KIB, STEP))))
            if protocol in ECHO:
                peer.sendall(message)
                expect(peer.recv, message)
            elif fetch(peer, "/echo", message) != message:
                raise Failure("a wrong byte came back from /echo")


def read_slowly(server: Server, rng: random.Random) -> None:
    length = rng.randint(1, 8 * MIB)
    with connect(server, rng.choice(WEB)) as peer:
        peer.sendall(request_head(f"/bytes/{length}"))
        with begin_reply(peer) as reply:
            time.sleep(rng.random())
            expect(reply.read, (LINE * (length // len(LINE) + 1))[:length], pause=0.002)


def send_slowly(server: Server, rng: random.Random) -> None:
    with connect(server, rng.choice(WEB)) as peer:
        for byte in request_head("/"):
            peer.sendall(bytes([byte]))
            time.sleep(rng.random() / 50)
        with begin_reply(peer) as reply:
            expect(reply.read, GREETING)


def reset(server: Server, rng: random.Random) -> None:
    """Leaves in the middle of a head, a body or a reply."""
    protocol = rng.choice(WEB + ECHO)
    request = rng.choice((request_head("/")[:rng.randint(1, 30)],
                          request_head("/echo", MIB) + rng.randbytes(rng.randint(0, 64 * KIB)),
                          request_head(f"/bytes/{64 * MIB}")))
    with connect(server, protocol) as peer:
        peer.sendall(request)
        time.sleep(rng.random() / 20)


def stall(server: Server, rng: random.Random) -> None:
    """Sends until the server stops reading, reads nothing, and leaves."""
    with connect(server, rng.choice(ECHO)) as peer:
        peer.settimeout(0.5)
        try:
            for _ in range(64):
                peer.sendall(bytes(MIB))
        except TimeoutError:
            pass


VISITS: tuple[Visit, ...] = (stream, converse, read_slowly, send_slowly, reset, stall)
