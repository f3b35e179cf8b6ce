"""The stated limits on sizes, times and connections, plain and over TLS."""

import contextlib
import time
import unittest

from conversations import CHUNKED, GET, Answer, converse, kept, refused
from harness import HELLO, KIB, MIB, OverTls, ServerTest, request, wait_until


def with_target_of(length):
    return request("GET /?".ljust(len("GET ") + length, "a"))


def with_head_of(length):
    return request("GET /", "A: " + "b" * (length - len(request("GET /", "A: "))))


def at_the_limits(target, head):
    return {
        "longest_target": kept(with_target_of(target), Answer(200)),
        "longer_target": refused(with_target_of(target + 1), 414),
        "longest_head": kept(with_head_of(head) * 2, Answer(200), Answer(200)),
        "longer_head": refused(with_head_of(head + 1), 431),
        "many_fields": refused(request("GET /", *["A: b"] * (head // 6)), 431),
        "endless_extension": refused(request("GET /", CHUNKED, body=b"1;" + b"a" * head), 431),
        "endless_trailers": refused(
            request("GET /", CHUNKED, body=b"0\r\n" + b"A: b\r\n" * (head // 6 + 1)), 431),
    }


def timeouts(kind):
    return 'weir_server_timeouts_total{kind="%s"}' % kind


class Limits(ServerTest):
    def assert_times_out(self, client):
        self.assertEqual(client.take_reply().status, 408)
        self.assertEqual(client.take_rest(), b"")

    def test_a_target_may_have_8k_and_a_head_64k(self):
        converse(self, self.serve(), {name: (each, [each.sent])
                                      for name, each in at_the_limits(8 * KIB, 64 * KIB).items()})

    def test_flags_set_those_limits_to_the_byte(self):
        converse(self, self.serve("--max-target", 20, "--max-head", 100),
                 {name: (each, [bytes([byte]) for byte in each.sent])
                  for name, each in at_the_limits(20, 100).items()})

    def test_a_head_that_keeps_trickling_gets_408(self):
        server = self.serve("--head-timeout", "300ms")
        idle = server.connect(self.http).shake_hands()
        self.assert_serves(idle)
        slow = server.connect(self.http)
        slow.send(b"GET / HTTP/1.1\r\nA: ")
        wait_until(lambda: slow.send(b"b") or slow.pull() or slow.received, "it is answered")
        self.assert_times_out(slow)
        self.assert_serves(idle)
        self.assertEqual(server.metrics()[timeouts("head")], 1)

    def test_a_body_may_take_longer_than_a_head(self):
        client = self.serve("--head-timeout", "300ms").connect(self.http)
        client.send(request("POST /echo", "Content-Length: 1"))
        time.sleep(0.4)
        self.assertEqual(client.ask(b"x").body, b"x")

    def test_silent_clients_are_closed(self):
        server = self.serve("--idle-timeout", "300ms")
        served, in_a_body = server.connect(self.http), server.connect(self.http)
        self.assert_serves(served)
        in_a_body.send(request("GET /", "Content-Length: 2", body=b"x"))
        silent = [server.connect(protocol).shake_hands() for protocol in (self.http, self.echo)]
        for client in (served, *silent):
            self.assertEqual(client.take_rest(), b"")
        self.assert_times_out(in_a_body)
        self.assertEqual(server.metrics()[timeouts("idle")], 4)

    def test_clients_that_never_read_are_reset(self):
        server = self.serve("--write-timeout", "300ms")
        downloader, echoer, leaver = (server.connect(protocol, narrow=True)
                                      for protocol in (self.http, self.echo, self.http))
        downloader.send(request(f"GET /bytes/{2**40}"))
        leaver.send(request(f"GET /bytes/{MIB // 2}", "Connection: close"))
        echoer.queue(bytes(4 * MIB))

        def all_timed_out():
            with contextlib.suppress(ConnectionError):
                echoer.push()
            return server.metrics()[timeouts("write")] == 3

        wait_until(all_timed_out, "all three have timed out")
        self.assertRaises(ConnectionResetError, downloader.take_rest)

    def test_connections_past_the_limit_wait_their_turn(self):
        server = self.serve("--max-connections", 2, threads=2)
        first, second, third = (server.connect(self.http).join_queue() for _ in range(3))
        self.assert_serves(first)
        time.sleep(0.05)
        self.assertEqual(server.metrics(second)["weir_server_accepted_connections_total"], 2)
        first.close()
        self.assertEqual(third.ask(GET).body, HELLO)

    def test_a_crowd_passes_through_one_place(self):
        server = self.serve("--max-connections", 1, threads=2)
        clients = [server.connect(self.http).join_queue() for _ in range(100)]
        for client in clients:
            self.assertEqual(client.ask(request("GET /", "Connection: close")).body, HELLO)
            client.close()

    def test_ports_take_turns_for_a_place(self):
        server = self.serve("--max-connections", 1, listeners=["--http", "0", "--echo", "0"])
        for busy, other in (("http", "echo"), ("echo", "http")):
            holder = server.connect(busy)
            holder.send(GET)
            holder.take(1)
            queues = {port: [server.connect(port) for _ in range(count)]
                      for port, count in ((busy, 20), (other, 2))}
            for client in queues[busy] + queues[other]:
                client.send(GET)
            for port in (other, busy, other, busy):
                holder.close()
                holder = queues[port].pop(0)
                self.assertEqual(holder.take(4), b"HTTP" if port == "http" else b"GET ")
            server.hang_up()
            self.assert_serves(server.connect())
            server.hang_up()


class LimitsOverTls(OverTls, Limits):
    def test_a_handshake_has_as_long_as_a_head(self):
        server = self.serve("--head-timeout", "100ms")
        client = server.connect(self.http, context=None)
        client.send(b"\x16\x03\x01")
        self.assertEqual(client.take_rest(), b"")
        self.assertEqual(server.metrics()[timeouts("head")], 1)


if __name__ == "__main__":
    unittest.main()
