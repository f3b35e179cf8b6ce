"""Starts weir-server and talks to it byte by byte, plain or over TLS.

$WEIR_SERVER names the program. A test connects only to ports that its own server announced.
"""

import contextlib
import os
import re
import select
import signal
import socket
import ssl
import subprocess
import tempfile
import time
import unittest
from collections import namedtuple
from pathlib import Path

PROGRAM = os.environ["WEIR_SERVER"]
PATIENCE = 60  # Seconds. Only a failing test waits this long.
KIB = 1024
MIB = 1024 * KIB
PROTOCOLS = ("http", "https", "echo", "echo-tls")
EVERY_LISTENER = [word for protocol in PROTOCOLS for word in (f"--{protocol}", "0")]
HELLO = b"Hello, World!"

TRUSTING = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
TRUSTING.check_hostname = False
TRUSTING.verify_mode = ssl.CERT_NONE

Reply = namedtuple("Reply", "status fields body")


def request(line, *fields, body=b""):
    """request("GET /", "Accept: */*") is an HTTP/1.1 request with a Host."""
    return "\r\n".join([f"{line} HTTP/1.1", "Host: a", *fields, "", ""]).encode("latin-1") + body


def filler(length):
    """Returns the body of /bytes/LENGTH."""
    line = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+\n"
    return (line * (length // len(line) + 1))[:length]


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting until {what}")
        time.sleep(0.01)


def run(*command, **options):
    """Runs a program to its end, and returns the result with its output as text."""
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


class Client:
    """One connection. `received` has what is not yet taken, and `ended` says that no more comes.

    A `narrow` one keeps the kernel's buffers small at both ends, so that it soon stalls the server.
    """

    def __init__(self, address, tls=None, narrow=False):
        self.socket = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if narrow:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16 * KIB)
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16 * KIB)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
        try:
            self.socket.connect(address)
        except OSError:
            self.socket.close()
            raise
        self.socket.setblocking(False)
        self.unsent = bytearray()
        self.received = bytearray()
        self.ended = self.notified = False
        self.incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = tls and tls.wrap_bio(self.incoming, self.outgoing, server_hostname="localhost")
        self.ready = not tls
        if tls:
            self._decrypt()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.socket.close()

    def _decrypt(self):
        try:
            if not self.ready:
                self.tls.do_handshake()
                self.ready = True
            while data := self.tls.read(64 * KIB):
                self.received += data
            self.notified = True
        except ssl.SSLZeroReturnError:
            self.notified = True
        except ssl.SSLWantReadError:
            pass
        self.unsent += self.outgoing.read()

    def push(self):
        """Sends what the socket takes now, and returns whether that was all."""
        with contextlib.suppress(BlockingIOError):
            while self.unsent:
                del self.unsent[:self.socket.send(self.unsent)]
        return not self.unsent

    def pull(self):
        """Reads once, if anything is there."""
        with contextlib.suppress(BlockingIOError):
            data = self.socket.recv(256 * KIB)
            self.ended = not data
            if self.tls:
                self.incoming.write(data)
                self._decrypt()
            else:
                self.received += data

    def pump(self, done):
        """Sends and receives until done()."""
        poller = select.poll()
        while not done():
            if self.ended and not self.unsent:
                raise EOFError(f"the server closed early, after {bytes(self.received[:200])}")
            poller.register(self.socket, (0 if self.ended else select.POLLIN)
                            | (select.POLLOUT if self.unsent else 0))
            if not poller.poll(PATIENCE * 1000):
                raise TimeoutError(f"the server went silent, after {bytes(self.received[:200])}")
            self.pull()
            self.push()

    def join_queue(self):
        """Sends a first byte or so. Silent HTTP clients are accepted late, and in no order."""
        if not self.tls:
            self.unsent += b"\r\n"
        self.push()
        return self

    def shake_hands(self):
        self.pump(lambda: self.ready and self.push())
        return self

    def queue(self, data):
        """Adds to what push and pump send. Under TLS, `data` gets records of its own."""
        if self.tls and data:
            self.pump(lambda: self.ready)
            self.tls.write(data)
            data = self.outgoing.read()
        self.unsent += data

    def send(self, data):
        self.queue(data)
        self.pump(self.push)

    def half_close(self, notify=True):
        if self.tls and notify and not self.notified:
            with contextlib.suppress(ssl.SSLWantReadError):
                self.tls.unwrap()
            self.unsent += self.outgoing.read()
        self.pump(self.push)
        self.socket.shutdown(socket.SHUT_WR)

    def take(self, length):
        self.pump(lambda: len(self.received) >= length)
        data = bytes(self.received[:length])
        del self.received[:length]
        return data

    def take_through(self, end):
        self.pump(lambda: end in self.received)
        return self.take(self.received.index(end) + len(end))[:-len(end)]

    def take_rest(self):
        """Waits for the server to close, which must be in good order: no reset, no cut TLS."""
        self.pump(lambda: self.ended)
        assert self.notified or not self.tls, "the server closed without close_notify"
        return self.take(len(self.received))

    def take_head(self):
        first, *lines = self.take_through(b"\r\n\r\n").decode("ascii").split("\r\n")
        status = re.fullmatch(r"HTTP/1\.1 (\d{3}) [A-Za-z ]+", first)
        fields = dict(line.split(": ", 1) for line in lines)
        assert status and len(fields) == len(lines), (first, lines)
        return Reply(int(status[1]), fields, b"")

    def take_chunk(self):
        chunk = self.take(int(self.take_through(b"\r\n"), 16))
        assert self.take(2) == b"\r\n"
        return chunk

    def take_reply(self):
        reply = self.take_head()
        if reply.status == 100:
            return reply
        if reply.fields.get("Transfer-Encoding") == "chunked":
            return reply._replace(body=b"".join(iter(self.take_chunk, b"")))
        return reply._replace(body=self.take(int(reply.fields["Content-Length"])))

    def ask(self, data):
        self.send(data)
        return self.take_reply()


class Server:
    """A running weir-server. Leaving its `with` stops it, and demands a clean exit and no line on
    standard error that wait_for_line hasn't taken."""

    def __init__(self, *flags, listeners=EVERY_LISTENER, threads=1, env=None, before=None):
        self.errors = tempfile.TemporaryFile("a+")
        self.errors_taken = 0
        self.process = subprocess.Popen(
            [PROGRAM, "--threads", str(threads), *listeners, *map(str, flags)], text=True,
            stdout=subprocess.PIPE, stderr=self.errors, env={**os.environ, **(env or {})},
            preexec_fn=before)
        self.clients = []
        self.addresses = {}
        self.lines = [self.process.stdout.readline() for _ in listeners[::2]]
        for line in self.lines:
            match = re.fullmatch(r"listening (\S+) \[?(.*?)]?:(\d+)\n", line)
            if not match:
                raise AssertionError(f"the server didn't start: {line!r}, {self.stop()}")
            host = "127.0.0.1" if match[2] in ("::", "0.0.0.0") else match[2]
            self.addresses[match[1]] = (host, int(match[3]))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        outcome = self.stop()
        assert outcome == (0, ""), f"the server ended with {outcome[0]}:\n{outcome[1]}"

    def stop(self):
        """Closes the clients and ends the server. Returns its exit status and standard error."""
        self.hang_up()
        self.process.send_signal(signal.SIGTERM)
        with self.process, self.errors:
            try:
                self.process.wait(PATIENCE)
            finally:
                self.process.kill()
            self.errors.seek(self.errors_taken)
            return self.process.returncode, self.errors.read()

    def wait_for_line(self):
        """Takes the next line of standard error."""
        def untaken():
            return os.pread(self.errors.fileno(), 64 * KIB, self.errors_taken)

        wait_until(lambda: b"\n" in untaken(), "the server prints a line")
        line = untaken().split(b"\n")[0]
        self.errors_taken += len(line) + 1
        return line.decode()

    def hang_up(self):
        while self.clients:
            self.clients.pop().close()

    def connect(self, protocol="http", context=TRUSTING, narrow=False):
        tls = context if protocol in ("https", "echo-tls") else None
        self.clients.append(Client(self.addresses[protocol], tls, narrow))
        return self.clients[-1]

    def url(self, path, protocol="http"):
        return "%s://%s:%d%s" % (protocol, *self.addresses[protocol], path)

    def metrics(self, client=None):
        """Returns every series by name. Unless `client` is given, it asks on a new connection."""
        with contextlib.nullcontext(client) if client else self.connect() as asker:
            lines = asker.ask(request("GET /metrics")).body.decode().splitlines()
        pairs = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return {name: float(value) for name, value in pairs}

    def wait_for(self, name, wanted, client=None):
        try:
            wait_until(lambda: wanted(self.metrics(client)[name]), f"{name} is as wanted")
        except AssertionError as error:
            raise AssertionError(f"{error}: it is {self.metrics(client)[name]}") from None

    def resident(self):
        return KIB * int(re.search(r"Rss:\s+(\d+)", self.proc("smaps_rollup").read_text())[1])

    def proc(self, name):
        return Path(f"/proc/{self.process.pid}/{name}")


class ServerTest(unittest.TestCase):
    """Its subclasses reach the server through `http` and `echo`: see OverTls."""

    http, echo = "http", "echo"

    def serve(self, *flags, **options):
        server = Server(*flags, **options)
        self.addCleanup(server.__exit__)
        return server

    def assert_serves(self, client):
        self.assertEqual(client.ask(request("GET /")).body, HELLO)

    def assert_same_bytes(self, got, wanted):
        self.assertEqual(len(got), len(wanted))
        self.assertTrue(got == wanted, "the bytes differ")


class OverTls:
    """Mixed in before a ServerTest, runs its tests again over TLS."""

    http, echo = "https", "echo-tls"
