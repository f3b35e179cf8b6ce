"""Runs coturn on loopback, and speaks as much TURN (RFC 8656) to it as a relay over TCP needs."""

import os
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..harness.bench import KIB, installed
from ..harness.model import Failure
from .servers import HOST, PATIENCE, free_port

COOKIE = 0x2112A442
ALLOCATE, CHANNEL_BIND, CONNECT, CONNECTION_BIND, SUCCESS = 0x003, 0x009, 0x00A, 0x00B, 0x100
CHANNEL_NUMBER, PEER_ADDRESS, RELAYED_ADDRESS, REQUESTED_TRANSPORT = 0x0C, 0x12, 0x16, 0x19
CONNECTION_ID = 0x2A
CHANNEL = 0x4000
READY = "Total General servers"
"""What coturn prints once it listens."""


def coturn_command(directory: Path) -> tuple[list[str], int]:
    """Returns the command and its port. It reads no configuration, has one relay thread, asks for
    no credentials, and opens nothing but that TCP port and its relays, all on loopback."""
    port = free_port()
    return [installed("turnserver"), "-n", "-z", "-r", "weir", "-L", HOST, "-E", HOST,
            "-p", str(port), "-m", "1", "--no-udp", "--no-tls", "--no-dtls", "--no-cli",
            "--no-rfc5780", "--allow-loopback-peers", "--db", str(directory / "turn.db"),
            "--pidfile", str(directory / "turn.pid"), "-l", "stdout"], port


def channel_data(payload: bytes) -> bytes:
    return struct.pack("!HH", CHANNEL, len(payload)) + payload + bytes(-len(payload) % 4)


def receive(peer: socket.socket, length: int) -> bytes:
    data = b""
    while len(data) < length:
        if not (more := peer.recv(length - len(data))):
            raise Failure("coturn hung up")
        data += more
    return data


def request(client: socket.socket, method: int, attributes: dict[int, bytes]) -> dict[int, bytes]:
    """Returns the attributes of the reply. Those given have lengths that are multiples of 4."""
    body = b"".join(struct.pack("!HH", kind, len(value)) + value
                    for kind, value in attributes.items())
    client.sendall(struct.pack("!HHI", method, len(body), COOKIE) + os.urandom(12) + body)
    answer, length = struct.unpack("!HH16x", receive(client, 20))
    rest, found = receive(client, length), {}
    if answer != method | SUCCESS:
        raise Failure(f"coturn answered {answer:#x} to {method:#x}: {rest!r}")
    while rest:
        kind, length = struct.unpack_from("!HH", rest)
        found[kind], rest = rest[4:4 + length], rest[4 + length + -length % 4:]
    return found


def address_of(peer: socket.socket) -> bytes:
    return struct.pack("!xBHI", 1, peer.getsockname()[1] ^ COOKIE >> 16,
                       socket.INADDR_LOOPBACK ^ COOKIE)


class Relay:
    """A client's TCP connection, with a channel to a UDP peer that is ours too."""

    def __init__(self, client: socket.socket, peer: socket.socket) -> None:
        self.client, self.peer = client, peer
        relayed = request(client, ALLOCATE,
                          {REQUESTED_TRANSPORT: struct.pack("!B3x", socket.IPPROTO_UDP)})
        peer.connect((HOST, struct.unpack_from("!2xH", relayed[RELAYED_ADDRESS])[0] ^ COOKIE >> 16))
        request(client, CHANNEL_BIND,
                {CHANNEL_NUMBER: struct.pack("!H2x", CHANNEL), PEER_ADDRESS: address_of(peer)})


def connect(port: int) -> socket.socket:
    """coturn's relay thread starts to accept a moment after it has said that it is ready."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(ConnectionRefusedError):
            return socket.create_connection((HOST, port), PATIENCE)
        time.sleep(0.01)
    raise Failure("coturn doesn't listen")


@contextmanager
def relays(port: int, count: int) -> Iterator[list[Relay]]:
    with ExitStack() as stack:
        def open_relay() -> Relay:
            client = stack.enter_context(connect(port))
            peer = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024 * KIB)
            peer.settimeout(PATIENCE)
            peer.bind((HOST, 0))
            return Relay(client, peer)

        yield [open_relay() for _ in range(count)]


def round_trips(each: list[Relay], payload: bytes) -> None:
    """Sends `payload` through every relay and back."""
    message = channel_data(payload)
    for relay in each:
        relay.client.sendall(message)
    for relay in each:
        relay.peer.send(relay.peer.recv(len(message)))
    for relay in each:
        if not receive(relay.client, len(message)).startswith(message[:4] + payload):
            raise Failure("a wrong byte came back")


def open_tunnel(port: int, listener: socket.socket,
                stack: ExitStack) -> tuple[socket.socket, socket.socket]:
    """Returns the client's and the peer's end of a relayed TCP connection (RFC 6062)."""
    control = stack.enter_context(connect(port))
    request(control, ALLOCATE, {REQUESTED_TRANSPORT: struct.pack("!B3x", socket.IPPROTO_TCP)})
    name = request(control, CONNECT, {PEER_ADDRESS: address_of(listener)})[CONNECTION_ID]
    peer = stack.enter_context(listener.accept()[0])
    client = stack.enter_context(connect(port))
    request(client, CONNECTION_BIND, {CONNECTION_ID: name})
    return client, peer


@contextmanager
def stalled_tunnels(port: int, count: int) -> Iterator[None]:
    """Has each tunnel's client send until coturn takes no more, to a peer that doesn't read."""
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server((HOST, 0)))
        listener.settimeout(PATIENCE)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * KIB)
        clients = [open_tunnel(port, listener, stack)[0] for _ in range(count)]
        for client in clients:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 64 * KIB)
        deadline = time.monotonic() + PATIENCE
        while ready := select.select([], clients, [], 0.5)[1]:
            if time.monotonic() > deadline:
                raise Failure("coturn never stops reading")
            for client in ready:
                client.send(bytes(64 * KIB))
        yield
