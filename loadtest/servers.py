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

from .bench import Bench, Environment, environment, installed, output_of, proc_bytes
from .model import Failure

HOST = "127.0.0.1"
PEERS = Path(__file__).parent / "peers"
GREETING = b"Hello, World!"
PATIENCE = 20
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
    keep_alive: bool = True

    @property
    def tls(self) -> bool:
        return self.protocol in ("https", "echo-tls")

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


def pinned(command: Sequence[str], server: bool) -> list[str]:
    cpus = sorted(os.sched_getaffinity(0))
    return [installed("taskset"), "-c", str(cpus[0 if server else 1 % len(cpus)]), *command]


def announced(count: int = 1) -> Callable[[str], dict[str, int] | None]:
    def find_ports(log: str) -> dict[str, int] | None:
        found = re.findall(r"^listening (\S+) \S+:(\d+)\n", log, re.MULTILINE)
        return {name: int(port) for name, port in found} if len(found) >= count else None
    return find_ports


@contextmanager
def running(command: Sequence[str], find_ports: Callable[[str], dict[str, int] | None],
            extra: Environment | None = None, exits_cleanly: bool = False) -> Iterator[Server]:
    """Runs `command` once `find_ports` finds its ports in what it has printed."""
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


def weir(bench: Bench, work: Work, *flags: str) -> Running:
    command = weir_command(bench, [work.protocol], "--threads", "1", *flags)
    return running(pinned(command, server=True), announced(), exits_cleanly=True)


def weir_on_malloc(bench: Bench, work: Work) -> Running:
    return weir(bench, work, "--allocator", "malloc")


def own_program(bench: Bench, name: str, *arguments: str,
                extra: Environment | None = None) -> Running:
    return running(pinned([bench.program(name), *arguments], server=True), announced(), extra)


def floor(bench: Bench, work: Work) -> Running:
    arguments = ["http", str(work.size)] if work.protocol == "http" else ["echo"]
    return own_program(bench, "floor", *arguments)


def evhttp(bench: Bench, work: Work) -> Running:
    return own_program(bench, "evhttp-server", str(work.size))


def bufferevent(bench: Bench, _: Work) -> Running:
    return own_program(bench, "bufferevent-echo")


def boosted(bench: Bench, _: Work) -> Running:
    return own_program(bench, "boosted-echo")


@contextmanager
def preloaded(bench: Bench, _: Work) -> Iterator[Server]:
    preload = bench.built("plugins/preload/libweir-preload.so")
    with own_program(bench, "bufferevent-echo", extra={"LD_PRELOAD": preload}) as server:
        if "libweir-preload" not in Path(f"/proc/{server.pid}/maps").read_text():
            raise Failure("the preload didn't take")
        yield server


class Configuration(string.Template):
    delimiter = "@"


def peer(bench: Bench, work: Work, name: str, flags: Sequence[str], ready: str,
         **settings: str) -> Running:
    """Runs nginx or h2o. Neither takes port 0, so it gets one that was free a moment ago."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    (bench.scratch / "bytes").mkdir(exist_ok=True)
    (bench.scratch / "bytes").chmod(0o755)
    for path, content in ("hello", GREETING), (f"bytes/{work.size}", b"x" * work.size):
        (bench.scratch / path).write_bytes(content)
        (bench.scratch / path).chmod(0o644)
    configuration = bench.scratch / f"{name}.conf"
    # nginx starts closing idle connections when under a sixteenth of its table is free.
    configuration.write_text(Configuration((PEERS / f"{name}.conf").read_text()).safe_substitute(
        settings, directory=bench.scratch, port=port, connections=work.connections * 5 // 4 + 512))
    return running(pinned([installed(name), *flags, "-c", str(configuration)], server=True),
                   lambda log: {work.protocol: port} if ready in log else None)


def nginx(bench: Bench, work: Work) -> Running:
    certificate, key = credentials(bench)
    echo = "location = /echo { echo_read_request_body; echo_request_body; }"
    return peer(bench, work, "nginx", ["-e", "stderr"], "event method",
                certificate=certificate, key=key, ssl="ssl" if work.tls else "",
                sendfile="on" if work.size > 1 << 16 else "off",
                modules=f"load_module {NGINX_ECHO_MODULE};" if work.posts else "",
                echo=echo if work.posts else "")


def h2o(bench: Bench, work: Work) -> Running:
    certificate, key = credentials(bench)
    ssl = (f"ssl: {{certificate-file: {certificate}, key-file: {key}, neverbleed: OFF, "
           "ocsp-update-interval: 0}")
    return peer(bench, work, "h2o", [], "ready to serve", ssl=ssl if work.tls else "")
