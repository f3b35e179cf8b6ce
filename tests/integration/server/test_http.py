"""HTTP and echo as a client sees them, plain and over TLS."""

import email.utils
import json
import random
import ssl
import time
import unittest

from conversations import CHUNKED, CONVERSATIONS, GET, converse
from harness import HELLO, KIB, MIB, OverTls, Server, ServerTest, filler, request


class Protocol(ServerTest):
    @classmethod
    def setUpClass(cls):
        cls.server = Server()
        cls.addClassCleanup(cls.server.__exit__)
        cls.live_at_rest = cls.server.metrics()["weir_live_bytes"]

    def setUp(self):
        self.client = self.server.connect(self.http).shake_hands()

    def tearDown(self):
        self.server.hang_up()
        self.server.wait_for("weir_live_bytes", lambda live: live <= self.live_at_rest)

    def test_conversations_sent_whole(self):
        converse(self, self.server, {name: (each, [each.sent])
                                     for name, each in CONVERSATIONS.items()})

    def test_conversations_sent_byte_by_byte(self):
        converse(self, self.server, {name: (each, [bytes([byte]) for byte in each.sent])
                                     for name, each in CONVERSATIONS.items()})

    def test_a_400_says_what_was_wrong(self):
        for name, words in {
            "no_host": "Host is missing", "two_hosts": "Host is given more than once",
            "host_with_a_path": "Host is not a host", "folded_line": "folded", "bare_lf": "CRLF",
            "space_before_the_colon": "name: value", "plus_length": "decimal number",
            "conflicting_lengths": "more than once", "length_then_chunking": "Transfer-Encoding",
            "chunking_then_length": "Transfer-Encoding", "chunking_is_not_last": "chunked",
            "chunking_in_http_1_0": "HTTP/1.0", "chunk_with_no_size": "hexadecimal",
            "chunk_with_an_overflowing_size": "2^64", "chunk_line_b'2;'": ";name=value",
            "chunk_longer_than_its_size": "where its size says", "fragment": "fragment",
            "two_spaces": "request line", "tls_hello": "method",
        }.items():
            with self.subTest(name):
                reply = self.server.connect(self.http).ask(CONVERSATIONS[name].sent)
                self.assertIn(words, reply.body.decode())

    def test_bytes_after_the_last_request_cost_no_reply(self):
        """The reply is still in the server's kernel when they come, where a reset would drop it."""
        for delay in (0, 0.002, 0.05):
            client = self.server.connect(self.http, narrow=True)
            client.send(request("GET /bytes/40000", "Connection: close"))
            time.sleep(delay)
            client.queue(b"\r\n")
            client.push()
            time.sleep(0.02)
            self.assert_same_bytes(client.take_reply().body, filler(40000))
            self.assertEqual(client.take_rest(), b"")

    def test_date_is_the_present(self):
        before = int(time.time()) - 1
        date = self.client.ask(GET).fields["Date"]
        self.assertRegex(date, r"^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$")
        stated = email.utils.parsedate_to_datetime(date).timestamp()
        self.assertTrue(before <= stated <= time.time())

    def test_bytes_have_the_length_asked_for(self):
        for length in (1, 2 * KIB + 1, 16 * KIB, 64 * KIB - 1, 64 * KIB + 1, 5 * MIB + 3):
            self.assert_same_bytes(self.client.ask(request(f"GET /bytes/{length}")).body,
                                   filler(length))

    def test_a_tebibyte_is_streamed_and_may_be_abandoned(self):
        self.client.send(request(f"GET /bytes/{2**40}"))
        self.assertEqual(self.client.take_head().fields["Content-Length"], str(2**40))
        self.assert_same_bytes(self.client.take(3 * MIB), filler(3 * MIB))

    def test_continue_comes_before_the_body_is_sent(self):
        head = request("PUT /echo", "Expect: 100-continue", "Content-Length: 2")
        self.assertEqual(self.client.ask(head).status, 100)
        self.assertEqual(self.client.ask(b"ab").body, b"ab")

    def test_echo_comes_back_before_the_body_ends(self):
        self.client.send(request("POST /echo", "Content-Length: 4", body=b"ab"))
        self.client.take_head()
        self.assertEqual(self.client.take(2), b"ab")
        self.client.send(b"cd")
        self.assertEqual(self.client.take(2), b"cd")

    def test_large_bodies_come_back_intact(self):
        body = random.Random(1).randbytes(3 * MIB)
        chunks = (body[at:at + 70001] for at in range(0, len(body) + 70001, 70001))
        chunked = b"".join(b"%x\r\n%b\r\n" % (len(chunk), chunk) for chunk in chunks)
        for framing, sent in ((f"Content-Length: {len(body)}", body), (CHUNKED, chunked)):
            self.assert_same_bytes(self.client.ask(request("POST /echo", framing, body=sent)).body,
                                   body)

    def test_a_large_body_that_nobody_reads_is_skipped(self):
        sent = request("POST /", f"Content-Length: {3 * MIB}", body=bytes(3 * MIB))
        self.assertEqual(self.client.ask(sent).status, 405)
        self.assert_serves(self.client)

    def test_a_fault_in_an_echo_leaves_its_reply_unfinished(self):
        self.client.send(request("POST /echo", CHUNKED, body=b"1\r\nx\r\nzz"))
        self.assertEqual(self.client.take_head().status, 200)
        self.assertEqual(self.client.take_rest(), b"1\r\nx\r\n")

    def test_half_close_still_gets_every_reply(self):
        for notify in (True, False):
            client = self.server.connect(self.http)
            client.send((request("GET /bytes/300000") + GET) * 20)
            client.half_close(notify)
            for _ in range(20):
                self.assert_same_bytes(client.take_reply().body, filler(300000))
                self.assertEqual(client.take_reply().body, HELLO)
            self.assertEqual(client.take_rest(), b"")

    def test_half_close_inside_a_request_is_refused(self):
        self.client.send(GET + GET[:-2])
        self.client.half_close()
        self.assertEqual([self.client.take_reply().status for _ in range(2)], [200, 400])
        self.assertEqual(self.client.take_rest(), b"")

    def test_a_long_pipeline_is_answered_in_order(self):
        self.client.send(b"".join(request(f"GET /bytes/{n}") for n in range(3000)))
        for length in range(3000):
            self.assertEqual(len(self.client.take_reply().body), length)

    def test_a_refusal_reaches_a_client_that_is_still_sending(self):
        self.client.send(request("POST /echo", "Content-Length: -1", body=bytes(2 * MIB)))
        self.assertEqual(self.client.take_reply().status, 400)
        self.assertEqual(self.client.take_rest(), b"")

    def test_text_from_a_client_reaches_no_page_or_field(self):
        for sent in (request("GET /<b>marker%0d%0amarker:1"), request("PUT /?marker"),
                     request("GET /", "Expect: <b>marker"), request("marker /"),
                     request("POST /echo", "Content-Type: text/html; marker"),
                     request("GET /metrics?marker"), request("GET /pool?marker"),
                     request("GET /pool.json?marker"), request("GET /", "marker : marker"),
                     request("GET /#marker"), request("GET /", "Content-Length: marker")):
            self.assertNotIn("marker", str(self.server.connect(self.http).ask(sent)))

    def test_an_echo_is_never_a_page(self):
        fields = self.client.ask(request("POST /echo", "Content-Length: 3", body=b"<b>")).fields
        self.assertEqual(fields["Content-Type"], "application/octet-stream")
        self.assertEqual(fields["X-Content-Type-Options"], "nosniff")

    def test_the_pool_page_fetches_nothing_from_elsewhere(self):
        reply = self.client.ask(request("GET /pool"))
        self.assertEqual(reply.fields["Content-Type"], "text/html; charset=utf-8")
        self.assertIn("default-src 'none'", reply.fields["Content-Security-Policy"])
        self.assertIn(b"pool.json", reply.body)
        self.assertNotRegex(reply.body, rb"""(src|href)=["']?(https?:)?//""")

    def test_the_pool_is_described_in_json(self):
        reply = self.client.ask(request("GET /pool.json"))
        self.assertEqual(reply.fields["Content-Type"], "application/json")
        figures = json.loads(reply.body)
        self.assertGreater(figures["server"]["resident_bytes"], figures["held_bytes"])
        self.assertGreaterEqual(figures["server"]["connections"], 1)
        later = json.loads(self.client.ask(request("GET /pool.json")).body)["server"]
        self.assertEqual(later["replies"], figures["server"]["replies"] + 1)
        self.assertGreater(later["written_bytes"],
                           figures["server"]["written_bytes"] + len(reply.body))

    def test_metrics_count_what_happened(self):
        before = self.server.metrics(self.client)
        self.server.connect(self.http).ask(request("GET /x"))
        after = self.server.metrics(self.client)
        for name in ('replies_total{code="200"}', 'replies_total{code="404"}',
                     "accepted_connections_total"):
            self.assertEqual(after["weir_server_" + name] - before["weir_server_" + name], 1, name)
        self.assertEqual(
            after["weir_server_read_bytes_total"] - before["weir_server_read_bytes_total"],
            len(request("GET /x") + request("GET /metrics")))
        self.assertGreaterEqual(after["weir_held_bytes"], after["weir_live_bytes"])

    def test_the_echo_port_returns_every_byte_before_it_closes(self):
        sent = random.Random(2).randbytes(4 * MIB)
        client = self.server.connect(self.echo)
        client.send(sent[:1])
        self.assertEqual(client.take(1), sent[:1])
        client.send(sent)
        client.half_close()
        self.assert_same_bytes(client.take_rest(), sent)


class ProtocolOverTls(OverTls, Protocol):
    def test_records_may_arrive_byte_by_byte(self):
        pacer = self.server.connect()
        self.client.queue(GET)
        while self.client.unsent:
            self.client.socket.send(bytes([self.client.unsent.pop(0)]))
            self.assert_serves(pacer)
        self.assertEqual(self.client.take_reply().body, HELLO)

    def test_plain_text_ends_only_its_own_connection_and_is_counted(self):
        name = "weir_server_failed_handshakes_total"
        self.assert_serves(self.client)
        before = self.server.metrics()[name]
        stray = self.server.connect(self.http, context=None)
        stray.send(GET)
        with self.assertRaises((EOFError, ConnectionResetError)):
            stray.take_reply()
        self.assert_serves(self.client)
        self.server.hang_up()
        self.server.wait_for("weir_server_connections", lambda connections: connections == 1)
        self.assertEqual(self.server.metrics()[name], before + 1)

    def test_alpn_names_http_on_the_http_port_alone(self):
        def choice(protocol, *offered):
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            context.set_alpn_protocols(offered)
            return self.server.connect(protocol, context).shake_hands().tls.selected_alpn_protocol()

        self.assertEqual(choice(self.http, "h2", "http/1.0", "http/1.1"), "http/1.1")
        self.assertEqual(choice(self.http, "http/1.0"), "http/1.0")
        self.assertIsNone(choice(self.echo, "h2", "http/1.1"))
        self.assertIsNone(choice(self.http, "h2"))


if __name__ == "__main__":
    unittest.main()
