"""The clients: wrk and the echo client for load, and plain sockets for single exchanges."""

import http.client
import socket
import ssl
import struct
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..harness.bench import Bench, installed, last_object, output_of, sample_from
from ..harness.model import Failure, Sample
from .servers import HOST, PATIENCE, PEERS, Server, Work, pinned

SCRIPT = Path(__file__).parent / "scenario.lua"
CLIENT_TLS = {"OPENSSL_CONF": str(PEERS / "openssl.cnf")}


@cache
def tls_context() -> ssl.SSLContext:
    """Trusts any certificate: it only ever meets this run's own."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    # Systems prefer different groups, and their keys' sizes vary. Debian 12's Python can't name
    # this one, but it is the first choice there anyway.
    with suppress(ssl.SSLError):
        context.set_ecdh_curve("X25519")
    return context


def connect(server: Server, protocol: str) -> socket.socket:
    """Closing the result resets it, which leaves no port waiting in TIME_WAIT."""
    peer = socket.create_connection((HOST, server.ports[protocol]), PATIENCE)
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    return tls_context().wrap_socket(peer) if Work(protocol).tls else peer


def request_head(path: str, body_length: int | None = None) -> bytes:
    if body_length is None:
        return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
    return (f"POST {path} HTTP/1.1\r\nHost: localhost\r\n"
            f"Content-Length: {body_length}\r\n\r\n").encode()


def begin_reply(peer: socket.socket) -> http.client.HTTPResponse:
    reply = http.client.HTTPResponse(peer)
    reply.begin()
    if reply.status != 200:
        raise Failure(f"the status is {reply.status}")
    return reply


def fetch(peer: socket.socket, path: str, body: bytes | None = None) -> bytes:
    peer.sendall(request_head(path, None if body is None else len(body)) + (body or b""))
    with begin_reply(peer) as reply:
        return reply.read()


def check_reply(peer: socket.socket, work: Work) -> None:
    """wrk reads only the status, so one reply is checked here."""
    body = b"x" * work.size if work.posts else None
    reply = fetch(peer, work.path, body)
    if len(reply) != work.size or body not in (None, reply):
        raise Failure(f"a wrong reply to {work.path}, of {len(reply)} bytes")


def wrk_sample(output: str, work: Work) -> Sample:
    errors = {kind: count for kind, count in last_object(output)["errors"].items() if count}
    if errors:
        raise Failure(f"wrk met errors: {errors}")
    sample = sample_from(output)
    if not sample["requests"] or sample["bytes"] < sample["requests"] * work.size:
        raise Failure(f"wrk got {sample['bytes']:.0f} bytes in {sample['requests']:.0f} replies")
    return sample


def wrk_command(server: Server, work: Work, threads: int, seconds: int) -> list[str]:
    return [installed("wrk"), f"-t{threads}", f"-c{work.connections}", f"-d{seconds}s",
            "--timeout", f"{PATIENCE}s", "-s", str(SCRIPT),
            *([] if work.keep_alive else ["-H", "Connection: close"]),
            f"{work.protocol}://{HOST}:{server.ports[work.protocol]}{work.path}",
            "--", str(work.depth), str(work.size if work.posts else 0)]


def run_wrk(command: Sequence[str], work: Work, seconds: int) -> Sample:
    return wrk_sample(output_of(command, CLIENT_TLS, seconds + PATIENCE), work)


def load_http(server: Server, work: Work, threads: int, seconds: int) -> Sample:
    """Loads the server from any CPU, for a fixed time."""
    sample = run_wrk(wrk_command(server, work, threads, seconds), work, seconds)
    return {"per_second": sample["requests"] / sample["seconds"], "p99_ms": sample["p99_ms"]}


def time_http(server: Server, work: Work, span_ms: str) -> Sample:
    with connect(server, work.protocol) as peer:
        check_reply(peer, work)
    command = [*wrk_command(server, work, 1, PATIENCE), str(server.pid),
               str(work.connections if work.keep_alive else 0), span_ms]
    sample = run_wrk(pinned(command, server=False), work, PATIENCE)
    if "cpu_us" not in sample:
        raise Failure("the server stalled before the timed span ended")
    # wrk's latency spans the warm-up, so handshakes would swamp it; and it is wrong for pipelines.
    latency = [] if work.tls or work.depth > 1 else ["p99_ms"]
    return {metric: sample[metric] for metric in ("cpu_us", "per_second", *latency)}


def echo_command(bench: Bench, server: Server, work: Work, span_ms: str) -> list[str]:
    return [bench.program("echo-client"), str(server.ports["echo"]), str(server.pid),
            str(work.connections), str(work.size), span_ms]


def time_echo(bench: Bench, server: Server, work: Work, span_ms: str) -> Sample:
    return sample_from(output_of(pinned(echo_command(bench, server, work, span_ms), server=False)))
