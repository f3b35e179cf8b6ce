"""What takes too long for every run: gibibytes, a thousand clients, and every split on its own."""

import contextlib
import resource
import time
import unittest

from conversations import CONVERSATIONS, converse
from harness import KIB, MIB, PATIENCE, OverTls, ServerTest, filler, request
from stalling import NOISE, check_stalled_readers, noise

GIB = 1024 * MIB


def setUpModule():
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


class AtScale(ServerTest):
    def check_a_gibibyte_comes_back(self, server, client, before_the_first=lambda: None):
        """Keeps a few mebibytes in flight, no two of them alike."""
        ahead, count = 8, GIB // len(NOISE)
        for n in range(count + ahead):
            if n < count:
                client.queue(noise(n, len(NOISE)))
            if n == ahead:
                before_the_first()
            if n >= ahead:
                self.assert_same_bytes(client.take(len(NOISE)), noise(n - ahead, len(NOISE)))
        self.assertLess(server.metrics()["weir_peak_held_bytes"], 16 * MIB)

    def test_a_gibibyte_passes_through_the_echo_port(self):
        server = self.serve()
        self.check_a_gibibyte_comes_back(server, server.connect(self.echo))

    def test_a_gibibyte_passes_through_the_echo_route(self):
        server = self.serve()
        client = server.connect(self.http)
        client.send(request("POST /echo", f"Content-Length: {GIB}"))
        self.check_a_gibibyte_comes_back(server, client, client.take_head)
        self.assert_serves(client)

    def test_a_thousand_stalled_readers_under_64_mib(self):
        check_stalled_readers(self, count=1000, hard_cap=64 * MIB)

    def test_conversations_split_in_two_at_each_byte(self):
        server = self.serve()
        for name, each in CONVERSATIONS.items():
            converse(self, server, {f"{name} at {at}": (each, [each.sent[:at], each.sent[at:]])
                                    for at in range(1, len(each.sent))})


class Crowded(ServerTest):
    def test_a_steady_download_outlives_stalled_clients_that_fill_the_cap(self):
        server = self.serve("--hard-cap", 4 * MIB)
        download = server.connect()
        download.send(request(f"GET /bytes/{2**40}"))
        download.take_head()
        stallers = [server.connect(self.echo, narrow=True) for _ in range(2000)]
        piece, began, first_shed, turn = filler(64 * KIB), time.monotonic(), None, 0
        while not first_shed or time.monotonic() < first_shed + 3:
            self.assertLess(time.monotonic(), began + 5 * PATIENCE, "nobody is shed")
            self.assert_same_bytes(download.take(len(piece)), piece)
            time.sleep(0.002)
            turn += 1
            for staller in stallers[turn % 20::20]:
                try:
                    with contextlib.suppress(BlockingIOError):
                        staller.socket.send(piece)
                except ConnectionError:
                    first_shed = first_shed or time.monotonic()


class AtScaleOverTls(OverTls, AtScale):
    pass


if __name__ == "__main__":
    unittest.main()
