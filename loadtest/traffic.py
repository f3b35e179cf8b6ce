"""Clients that check what comes back, or misbehave as real ones do. Each makes one connection."""

import os
import random
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from .bench import KIB, MIB
from .clients import begin_reply, connect, fetch, request_head
from .model import Failure
from .servers import GREETING, Server

LINE = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+\n"
"""What /bytes/N repeats."""
WEB, ECHO = ("http", "https"), ("echo", "echo-tls")


def expect(read: Callable[[int], bytes], expected: bytes, pause: float = 0) -> None:
    at = 0
    while at < len(expected):
        piece = read(min(len(expected) - at, 64 * KIB))
        if not piece:
            raise Failure(f"the stream ended {len(expected) - at} bytes early")
        if piece != expected[at:at + len(piece)]:
            raise Failure("a wrong byte came back")
        at += len(piece)
        if pause:
            time.sleep(pause)


def transfer(server: Server, protocol: str, mebibytes: int) -> None:
    """Sends and receives at once, through the echo port or /echo. No two mebibytes are alike."""
    noise = os.urandom(MIB + mebibytes)

    def blocks() -> Iterator[bytes]:
        return (noise[index:index + MIB] for index in range(mebibytes))

    def send(peer: socket.socket) -> None:
        if protocol == "http":
            peer.sendall(request_head("/echo", mebibytes * MIB))
        for block in blocks():
            peer.sendall(block)

    with connect(server, protocol) as peer, ThreadPoolExecutor(1) as sender:
        sending = sender.submit(send, peer)
        read: Callable[[int], bytes] = begin_reply(peer).read if protocol == "http" else peer.recv
        for block in blocks():
            expect(read, block)
        sending.result()


def stream(server: Server, rng: random.Random) -> None:
    transfer(server, rng.choice(("http", "echo")), rng.randint(1, 16))


def converse(server: Server, rng: random.Random) -> None:
    """Exchanges messages that fit the sockets' buffers, since it sends all before it reads."""
    protocol = rng.choice(WEB + ECHO)
    with connect(server, protocol) as peer:
        for _ in range(rng.randint(1, 20)):
            message = rng.randbytes(rng.randint(1, rng.choice((64, 4 * KIB, 64 * KIB))))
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


HABITS = (stream, converse, read_slowly, send_slowly, reset, stall)
