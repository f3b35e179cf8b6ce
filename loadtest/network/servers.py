"""Starts and stops the servers under test, each on a free loopback port.

A server runs on one CPU and its client on another. No client connects before the server has said
that it listens, and a server that ends early fails the sample.
"""

import os
import re
import socket
import string
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..harness.bench import KIB, Bench, Environment, environment, installed, output_of, proc_bytes
from ..harness.model import Failure

HOST = "127.0.0.1"
PEERS = Path(__file__).parent / "peers"
GREETING = b"Hello, World!"
PATIENCE = 20
"""Seconds to wait for a server before the sample fails."""
NGINX_ECHO_MODULE = "/usr/lib/nginx/modules/ngx_http_echo_module.so"


@dataclass(frozen=True)
class Work:
    """What a client asks of a server."""
    protocol: str = "http"
    """As weir-server names it: http, https, echo or echo-tls."""
    path: str = "/"
    size: int = len(GREETING)
    """Of the reply's body, or of the echo."""
    connections: int = 64
    depth: int = 1
    """How many requests are pipelined."""
    keep_alive: bool = True

    @property
    def tls(self) -> bool:
        return self.protocol in ("https", "echo-tls")

    @property
    def from_file(self) -> bool:
        return self.path == "/file"

    @property
    def posts(self) -> bool:
        return self.path == "/echo"


@dataclass(frozen=True)
class Server:
    pid: int
    ports: dict[str, int]

    def memory(self) -> int:
        return proc_bytes(f"/proc/{self.pid}/smaps_rollup", "Rss")

    def peak_memory(self) -> int:
        return proc_bytes(f"/proc/{self.pid}/status", "VmHWM")


Running = AbstractContextManager[Server]
Starter = Callable[[Bench, Work], Running]
Preload = str | None
"""The options of the preload, or None for no preload."""
LARGE_READS = "preload_large_reads=on"


def cpu_for(server: bool) -> int:
    """The server gets one CPU, and its clients another if there is one."""
    cpus = sorted(os.sched_getaffinity(0))
    return cpus[0 if server else 1 % len(cpus)]


def pinned(command: Sequence[str], server: bool) -> list[str]:
    return [installed("taskset"), "-c", str(cpu_for(server)), *command]


def free_port() -> int:
    """For a server that doesn't take port 0: one that was free a moment ago."""
    with socket.create_server((HOST, 0)) as probe:
        port: int = probe.getsockname()[1]
    return port


def announced(count: int = 1) -> Callable[[str], dict[str, int] | None]:
    """Returns a reader of a server's log, which finds its ports once `count` are announced."""
    def find_ports(log: str) -> dict[str, int] | None:
        found = re.findall(r"^listening (\S+) \S+:(\d+)\n", log, re.MULTILINE)
        return {name: int(port) for name, port in found} if len(found) >= count else None
    return find_ports


@contextmanager
def running(command: Sequence[str], find_ports: Callable[[str], dict[str, int] | None],
            extra: Environment | None = None, exits_cleanly: bool = False) -> Iterator[Server]:
    """Starts a server, yields it once `find_ports` finds its ports in its log, and stops it."""
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen(
            command, env=environment(extra), stdin=subprocess.DEVNULL, stdout=log,
            stderr=log) as process:
        def printed() -> str:
            return Path(log.name).read_text(errors="replace")

        try:
            deadline = time.monotonic() + PATIENCE
            while not (ports := find_ports(printed())):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise Failure(f"the server didn't start: {printed()[-400:]}")
                time.sleep(0.005)
            yield Server(process.pid, ports)
            if process.poll() is not None:
                raise Failure(f"the server ended early: {printed()[-400:]}")
            if exits_cleanly:
                process.terminate()
                if process.wait(PATIENCE):
                    raise Failure(f"the server's status is {process.returncode}: "
                                  f"{printed()[-400:]}")
        except subprocess.TimeoutExpired as error:
            raise Failure("the server didn't stop when told to") from error
        finally:
            process.kill()


def credentials(bench: Bench) -> tuple[str, str]:
    """Returns the certificate and the key that every server uses."""
    certificate, key = bench.scratch / "certificate.pem", bench.scratch / "key.pem"
    if not certificate.exists():
        output_of([installed("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt",
                   "ec_paramgen_curve:P-256", "-nodes", "-days", "2", "-subj", "/CN=localhost",
                   "-keyout", str(key), "-out", str(certificate)])
    return str(certificate), str(key)


def weir_command(bench: Bench, protocols: Sequence[str], *flags: str) -> list[str]:
    command = [bench.built("server/weir-server"), *flags]
    for protocol in protocols:
        command += [f"--{protocol}", f"{HOST}:0"]
    if any(Work(protocol).tls for protocol in protocols):
        certificate, key = credentials(bench)
        command += ["--cert", certificate, "--key", key]
    return command


def scratch_file(bench: Bench, name: str, content: bytes) -> str:
    """Writes a file that a peer can read after it has given up root, and returns its path."""
    path = bench.scratch / name
    path.parent.mkdir(exist_ok=True)
    path.parent.chmod(0o755)
    path.write_bytes(content)
    path.chmod(0o644)
    return str(path)


def weir(bench: Bench, work: Work, *flags: str, extra: Environment | None = None) -> Running:
    command = weir_command(bench, [work.protocol], "--threads", "1", *flags)
    if work.from_file:
        command += ["--file", scratch_file(bench, "file", b"x" * work.size)]
    return running(pinned(command, server=True), announced(), extra, exits_cleanly=True)


def weir_on_malloc(bench: Bench, work: Work) -> Running:
    return weir(bench, work, "--allocator", "malloc")


@contextmanager
def weir_on_newer_openssl(bench: Bench, work: Work) -> Iterator[Server]:
    with weir(bench, work, extra={"LD_LIBRARY_PATH": str(bench.openssl)}) as server:
        if f"{bench.openssl}/libcrypto" not in Path(f"/proc/{server.pid}/maps").read_text():
            raise Failure(f"OpenSSL didn't come from {bench.openssl}")
        yield server


@contextmanager
def started(bench: Bench, command: Sequence[str], preload: Preload,
            find_ports: Callable[[str], dict[str, int] | None] = announced()) -> Iterator[Server]:
    """Runs a server on its CPU, under weir's preload or not, and checks which."""
    extra = None if preload is None else {
        "LD_PRELOAD": bench.built("plugins/preload/libweir-preload.so"), "WEIR_OPTIONS": preload}
    with running(pinned(command, server=True), find_ports, extra) as server:
        if bool(extra) != ("libweir-preload" in Path(f"/proc/{server.pid}/maps").read_text()):
            raise Failure("the preload didn't take")
        yield server


def own_program(bench: Bench, name: str, *arguments: str, preload: Preload = None) -> Running:
    return started(bench, [bench.program(name), *arguments], preload)


def floor(bench: Bench, work: Work) -> Running:
    arguments = ["http", str(work.size)] if work.protocol == "http" else ["echo"]
    return own_program(bench, "floor", *arguments)


def evhttp(bench: Bench, work: Work, preload: Preload = None) -> Running:
    return own_program(bench, "evhttp-server", str(work.size), preload=preload)


def bufferevent(bench: Bench, _: Work, preload: Preload = None) -> Running:
    return own_program(bench, "bufferevent-echo", preload=preload)


def boosted(bench: Bench, _: Work) -> Running:
    return own_program(bench, "boosted-echo")


def preloaded(bench: Bench, work: Work) -> Running:
    return bufferevent(bench, work, preload=LARGE_READS)


class Configuration(string.Template):
    delimiter = "@"


def configuration(bench: Bench, name: str, **settings: object) -> str:
    """Fills in a file of peers/, and returns the path of the result."""
    path = bench.scratch / f"{name}.conf"
    path.write_text(Configuration((PEERS / path.name).read_text()).safe_substitute(
        settings, directory=bench.scratch))
    return str(path)


def peer(bench: Bench, work: Work, name: str, flags: Sequence[str], ready: str,
         **settings: str) -> Running:
    """Runs nginx or h2o."""
    port = free_port()
    scratch_file(bench, "hello", GREETING)
    for path in "file", f"bytes/{work.size}":
        scratch_file(bench, path, b"x" * work.size)
    # nginx starts closing idle connections when under a sixteenth of its table is free.
    path = configuration(bench, name, port=port, connections=work.connections * 5 // 4 + 512,
                         **settings)
    return running(pinned([installed(name), *flags, "-c", path], server=True),
                   lambda log: {work.protocol: port} if ready in log else None)


def nginx(bench: Bench, work: Work, tuning: str = "", listening: str = "",
          buffers: str = "1 256k") -> Running:
    certificate, key = credentials(bench)
    reply = ""
    if work.path == f"/bytes/{16 * KIB}":
        # At this size memory is cheaper than a file. No literal may reach 4 KiB, hence a variable.
        tuning += f"geo $part {{ default {'x' * 2 * KIB}; }}"
        reply = f"return 200 {'$part' * 8};"
    echo = "location = /echo { echo_read_request_body; echo_request_body; }"
    return peer(bench, work, "nginx", ["-e", "stderr"], "event method",
                certificate=certificate, key=key, ssl="ssl" if work.tls else "",
                modules=f"load_module {NGINX_ECHO_MODULE};" if work.posts else "",
                echo=echo if work.posts else "", tuning=tuning, listening=listening,
                buffers=buffers, reply=reply)


def h2o(bench: Bench, work: Work) -> Running:
    certificate, key = credentials(bench)
    ssl = (f"ssl: {{certificate-file: {certificate}, key-file: {key}, neverbleed: OFF, "
           "ocsp-update-interval: 0}")
    return peer(bench, work, "h2o", [], "ready to serve", ssl=ssl if work.tls else "")
