"""Too little memory and too few descriptors, plain and over TLS."""

import contextlib
import os
import resource
import time
import unittest

from conversations import GET
from harness import HELLO, KIB, MIB, OverTls, ServerTest, request, wait_until
from stalling import Staller, check_stalled_readers, stall


class Overload(ServerTest):
    tight_cap, crowd = 256 * KIB, 80  # Too little for that many stalled readers.

    def test_stalled_readers_lose_nothing_and_leave_room_for_a_newcomer(self):
        check_stalled_readers(self, count=100, hard_cap=8 * MIB)

    def test_a_stalled_reader_holds_little_however_high_the_cap(self):
        server = self.serve()
        pacer = server.connect()
        at_rest = server.metrics(pacer)["weir_live_bytes"]
        server.connect(self.http, narrow=True).send(request(f"GET /bytes/{2**40}"))
        pipeliner = server.connect(self.http, narrow=True)
        pipeliner.queue(request("GET /pool") * 2000)
        pipeliner.push()
        stall(server, (self.echo, self.http), 2, pacer)
        self.assertLess(server.metrics(pacer)["weir_live_bytes"] - at_rest, 4 * 512 * KIB)

    def test_stalled_downloads_share_the_kernel_cap(self):
        server = self.serve("--kernel-cap", "2M", threads=2)
        pacer, count = server.connect(), 30
        for _ in range(count):
            server.connect(self.http).send(request(f"GET /bytes/{2**40}"))
        name = "weir_server_kernel_bytes"
        server.wait_for(name, lambda figure: figure > MIB + count * 32 * KIB, pacer)
        time.sleep(0.5)
        metrics = server.metrics(pacer)
        self.assertEqual(metrics["weir_kernel_cap_bytes"], 2 * MIB)
        self.assertLess(metrics[name], 2 * MIB + count * 160 * KIB)
        self.assertEqual(self.serve("--kernel-cap", "off").metrics()["weir_kernel_cap_bytes"], 0)

    def test_closing_a_holder_is_the_last_resort_and_is_counted(self):
        server = self.serve("--hard-cap", self.tight_cap)
        stallers = [Staller(server, self.echo, 0) for _ in range(self.crowd)]

        def one_is_closed():
            try:
                for staller in stallers:
                    staller.offer()
            except ConnectionError:
                return True

        wait_until(one_is_closed, "a client is closed")
        metrics = server.metrics()
        self.assertGreater(metrics["weir_server_memory_waits_total"], 0)
        self.assertTrue(0 < metrics["weir_server_shed_connections_total"] < len(stallers))
        self.assertLessEqual(metrics["weir_peak_held_bytes"], self.tight_cap)

    def test_one_byte_a_packet_costs_no_buffer_a_byte(self):
        server = self.serve()
        pacer, slow = server.connect(), server.connect(self.http)
        slow.send(b"GET / HTTP/1.1\r\nHost: a\r\nA: ")
        at_first = server.metrics(pacer)["weir_live_bytes"]
        for _ in range(1000):
            slow.send(b"b")
            self.assert_serves(pacer)
        self.assertLess(server.metrics(pacer)["weir_live_bytes"] - at_first, 2 * KIB)
        self.assertEqual(slow.ask(b"\r\n\r\n").body, HELLO)

    def test_out_of_descriptors_it_waits_and_recovers(self):
        server = self.serve(threads=2)
        pacer = server.connect()
        self.assert_serves(pacer)
        limit = max(map(int, os.listdir(server.proc("fd")))) + 4
        resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (limit, limit))

        clients = [server.connect(self.http).join_queue() for _ in range(8)]
        name = "weir_server_accept_failures_total"
        server.wait_for(name, lambda failures: failures > 0, pacer)
        began, failures = time.monotonic(), server.metrics(pacer)[name]
        time.sleep(0.2)
        retries = server.metrics(pacer)[name] - failures
        self.assertLess(retries, 1000 * (time.monotonic() - began), "it spins")
        for client in clients:
            with contextlib.closing(client):
                self.assertEqual(client.ask(GET).body, HELLO)
        self.assertIn(f"out of descriptors (ulimit -n is {limit})", server.wait_for_line())


class LastingShortage(ServerTest):
    def test_it_is_not_reported_again_every_second(self):
        server = self.serve()
        pacer = server.connect()
        self.assert_serves(pacer)
        _, hard = resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE)
        before = resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (3, hard))
        server.connect().join_queue()
        self.assertIn("out of descriptors", server.wait_for_line())

        name = "weir_server_accept_failures_total"
        failures = server.metrics(pacer)[name]
        time.sleep(2.5)
        self.assertGreater(server.metrics(pacer)[name], failures)
        resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, before)
        # Stopping the server demands that standard error has no further line.


class OverloadOverTls(OverTls, Overload):
    tight_cap, crowd = MIB, 120

    def test_unfinished_records_cannot_keep_the_pool_from_a_newcomer(self):
        server = self.serve("--hard-cap", self.tight_cap, "--idle-timeout", "1h")
        clients = [server.connect(self.echo).shake_hands() for _ in range(70)]
        for client in clients:
            client.queue(bytes(16 * KIB))
            client.socket.send(client.unsent[:KIB])
        server.wait_for("weir_server_shed_connections_total", lambda shed: shed > 0)
        self.assert_serves(server.connect(self.http))


if __name__ == "__main__":
    unittest.main()
