"""coturn and libevhtp, from Debian, which each handle a bounded amount in a read callback."""

import http.client
import os
import socket
import ssl
import tempfile
import unittest
from pathlib import Path

from loadtest.network import turn
from programs import (LARGE_READS, PATIENCE, Server, certify, eventually, payload, plain, preloaded,
                      run, saved)

SOURCES = Path(__file__).parents[3] / "loadtest" / "programs"


class Coturn(unittest.TestCase):
    def setUp(self):
        self.directory = Path(self.enterContext(tempfile.TemporaryDirectory()))
        command, self.port = turn.coturn_command(self.directory)
        env = preloaded(f"{LARGE_READS},preload_report={self.directory}/report")
        self.server = self.enterContext(Server(command, env, quiet=True))

    def await_saving(self, name):
        report = self.directory / f"report.{self.server.pid}"
        eventually(lambda: saved(report.read_text())[name] > 0)

    def test_burst_of_messages_in_one_write_is_all_relayed(self):
        messages = [payload(200 * 160)[at:at + 160] for at in range(0, 200 * 160, 160)]
        with turn.relays(self.port, 1) as (relay,):
            for _ in range(3):
                relay.client.sendall(b"".join(map(turn.channel_data, messages)))
                self.assertTrue([relay.peer.recv(200) for _ in messages] == messages)
        self.await_saving("reads")

    def test_round_trips(self):
        with turn.relays(self.port, 8) as relays:
            for length in range(1, 1400, 13):
                turn.round_trips(relays, payload(length))
        self.await_saving("writes")


class Libevhtp(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        """Builds the server here, since the package may have come after meson looked for it."""
        cls.directory = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.program = cls.directory / "evhtp-server"
        flags = run(["pkg-config", "--cflags", "--libs", "evhtp", "libevent"], plain()).stdout
        run([*os.environ.get("CC", "cc").split(), "-D_GNU_SOURCE", "-pthread", "-o", cls.program,
             *(SOURCES / name for name in ("evhtp_server.c", "bench.c", "net.c")), *flags.split()],
            plain())

    def test_pipelined_posts_are_each_answered(self):
        with Server([self.program, "100"], preloaded(LARGE_READS)) as server:
            port = server.port()
            for count in range(2, 6):
                for length in 10000, 15000, 20000:
                    bodies = [payload(length + index) for index in range(count)]
                    with socket.create_connection(("127.0.0.1", port), PATIENCE) as peer:
                        self.expect_echoes(peer, bodies)

    def expect_echoes(self, peer, bodies):
        peer.sendall(b"".join(b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%b"
                              % (len(body), body) for body in bodies))
        with peer.makefile("rb") as replies:
            for body in bodies:
                self.assertEqual(replies.readline(), b"HTTP/1.1 200 OK\r\n")
                length = int(http.client.parse_headers(replies)["Content-Length"])
                self.assertTrue(replies.read(length) == body)

    def test_posts_over_tls(self):
        pem = certify(self.directory)
        context = ssl.create_default_context(cafile=pem)
        with Server([self.program, "100", pem, pem], preloaded("")) as server:
            connection = socket.create_connection(("127.0.0.1", server.port()), PATIENCE)
            with context.wrap_socket(connection, server_hostname="localhost") as peer:
                for length in 1, 100, 16384, 100000, 1 << 20, 1:
                    self.expect_echoes(peer, [payload(length)])


if __name__ == "__main__":
    unittest.main()
