"""Clients that send and don't read."""

import random

from harness import KIB, request, wait_until

NOISE = random.Random(3).randbytes(1024 * KIB)
PIECE = 32 * KIB


def noise(start, length):
    """Returns part of an endless, repeating stream of random bytes."""
    start %= len(NOISE)
    part = NOISE[start:start + length]
    return part + noise(0, length - len(part)) if len(part) < length else part


class Staller:
    """Sends noise to be echoed, from a `start` of its own so that mixed-up bytes would show."""

    def __init__(self, server, protocol, start):
        self.client = server.connect(protocol, narrow=True).shake_hands()
        self.is_http = protocol.startswith("http")
        self.start = start
        self.length = 0
        if self.is_http:
            self.client.queue(request("POST /echo", f"Content-Length: {2**40}"))

    def offer(self):
        """Sends another piece, unless the last is still stuck. Returns whether it did."""
        assert self.length < 64 * len(NOISE), "the server never stops reading"
        if not self.client.push():
            return False
        self.client.queue(noise(self.start + self.length, PIECE))
        self.length += PIECE
        self.client.push()
        return True

    def gets_every_byte_back(self):
        with self.client:
            if self.is_http:
                self.client.take_head()
            return self.client.take(self.length) == noise(self.start, self.length)


def stall(server, protocols, count, pacer):
    """Returns `count` stallers, once the server takes nothing more from any of them."""
    stallers = [Staller(server, protocols[n % len(protocols)], n * 1009) for n in range(count)]
    reads = [0]

    def nothing_moves():
        while any([staller.offer() for staller in stallers]):
            pass
        reads.append(server.metrics(pacer)["weir_server_read_bytes_total"])
        return reads[-1] - reads[-2] == len(request("GET /metrics"))

    wait_until(nothing_moves, "the server stops reading")
    return stallers


def check_stalled_readers(test, count, hard_cap):
    server = test.serve("--hard-cap", hard_cap, "--write-timeout", "10m", "--idle-timeout", "10m",
                        threads=2)
    pacer = server.connect()
    at_rest = server.metrics(pacer)["weir_live_bytes"]
    stallers = stall(server, (test.echo, test.echo, test.http), count, pacer)

    test.assert_serves(server.connect(test.http))
    newcomer = server.connect(test.echo)
    newcomer.send(NOISE)
    test.assert_same_bytes(newcomer.take(len(NOISE)), NOISE)

    test.assertTrue(all(staller.gets_every_byte_back() for staller in stallers))
    metrics = server.metrics(pacer)
    test.assertTrue(hard_cap // 4 < metrics["weir_peak_held_bytes"] <= hard_cap)
    test.assertEqual(metrics["weir_server_shed_connections_total"], 0)
    server.wait_for("weir_live_bytes", lambda live: live <= at_rest, pacer)
