"""Drives docs/examples/proxy.c, which $PROXY names, under a cap of 1 MiB: with curl and wrk in
front and nginx behind, and with scripted peers for what those won't do."""

import concurrent.futures
import contextlib
import http.client
import os
import pathlib
import random
import shutil
import socket
import struct
import subprocess
import tempfile
import time
import unittest

from example import Example, make_credentials, output_of

BODY = random.Random(1).randbytes(5_000_000)
GET = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
NGINX = """
daemon off; master_process off; pid FOLDER/pid;
events { worker_connections 512; }
http {
    access_log off;
    client_body_temp_path FOLDER/temp; proxy_temp_path FOLDER/temp; fastcgi_temp_path FOLDER/temp;
    scgi_temp_path FOLDER/temp; uwsgi_temp_path FOLDER/temp;
    server {
        listen 127.0.0.1:PORT;
        root FOLDER;
        location = / { return 200 "$connection $http_x_forwarded_for $http_x_hop."; }
        location = /slow { alias FOLDER/body; limit_rate 10m; }
        location = /chunked { alias FOLDER/body; gzip on; gzip_types *; }
        location /put/ { dav_methods PUT; client_max_body_size 0; }
        location = /small { client_max_body_size 1k; }
    }
}
"""


def read_through(peer, end):
    data = b""
    while not data.endswith(end):
        data += peer.recv(1) or b"<the end>" + end
    return data


def read_exactly(peer, length):
    data = bytearray()
    while len(data) < length and (more := peer.recv(min(length - len(data), 1 << 20))):
        data += more
    return bytes(data)


def read_rest(peer):
    return read_exactly(peer, 1 << 40)


def reset(peer):
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


class BeforeNginx(unittest.TestCase):
    credentials = ()

    @classmethod
    def setUpClass(cls):
        cls.folder = pathlib.Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        with socket.create_server(("127.0.0.1", 0)) as probe:
            cls.backend = probe.getsockname()[1]
        (cls.folder / "put").mkdir()
        (cls.folder / "body").write_bytes(BODY)
        (cls.folder / "conf").write_text(
            NGINX.replace("PORT", str(cls.backend)).replace("FOLDER", str(cls.folder)))
        nginx = cls.enterClassContext(subprocess.Popen(
            [shutil.which("nginx", path=os.environ["PATH"] + ":/usr/sbin"), "-e",
             cls.folder / "log", "-c", cls.folder / "conf"]))
        cls.addClassCleanup(nginx.kill)
        while not (cls.folder / "pid").exists():
            assert nginx.poll() is None, (cls.folder / "log").read_text()
            time.sleep(0.01)

    def setUp(self):
        self.proxy = Example(self, "PROXY", "hard_cap=1M",
                             [f"localhost:{self.backend}", *self.credentials])
        self.addCleanup(self.proxy.stop)
        self.url = f"{'https' if self.credentials else 'http'}://127.0.0.1:{self.proxy.port}"

    def curl(self, path, *flags, data=None):
        return output_of("curl", "-sSk", "--noproxy", "*", *flags, self.url + path, data=data)

    def test_clients_share_an_upstream_connection_and_hop_fields_end_here(self):
        first = self.curl("/", "-H", "X-Hop: kept")
        second = self.curl("/", "-H", "X-Hop: a", "-H", "Connection: x-hop", "-H",
                           "X-Forwarded-For: 192.0.2.1")
        self.assertEqual(first.split()[1:], [b"127.0.0.1", b"kept."])
        self.assertEqual(second, first.replace(b"kept", b""))

    def test_replies_come_whole(self):
        for path, flags in (("/body", []), ("/slow", []), ("/body", ["--limit-rate", "10M"]),
                            ("/chunked", ["--compressed"]), ("/body", ["--http1.0"])):
            self.assertTrue(self.curl(path, *flags) == BODY, (path, flags))
        self.assertEqual(self.curl("/body", "-I", self.url + "/body").count(b"Length: 5000000"), 2)

    def test_uploads_arrive_whole(self):
        for name, source in (("sized", self.folder / "body"), ("chunked", "-")):
            self.curl(f"/put/{name}", "-f", "-T", source, data=BODY)
            self.assertTrue((self.folder / "put" / name).read_bytes() == BODY, name)

    def test_a_refused_upload_gets_its_refusal(self):
        for expect in ("Expect:", "Expect: 100-continue"):
            self.assertIn(b"413", self.curl("/small", "-H", expect, "-T", self.folder / "body"))

    def test_wrk_has_no_error(self):
        for path, connections in (("/", "50"), ("/body", "20")):
            report = output_of("wrk", "-t1", "-d1s", "-c", connections, "--timeout", "60s",
                               self.url + path).decode()
            self.assertNotRegex(report, "errors|Non-2xx| 0.00B read")


class BeforeNginxOverTls(BeforeNginx):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.credentials = make_credentials(cls)


class Scripted(unittest.TestCase):
    def setUp(self):
        self.backend = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        self.backend.settimeout(60)
        self.threads = self.enterContext(concurrent.futures.ThreadPoolExecutor(100))
        self.proxy = Example(self, "PROXY", "hard_cap=1M",
                             [f"127.0.0.1:{self.backend.getsockname()[1]}"])
        self.addCleanup(lambda: self.proxy.process.returncode is not None or self.proxy.stop())

    def ask(self, request, client=None):
        """Returns the client and the upstream, which has read the request's head."""
        client = client or self.proxy.connect()
        client.sendall(request)
        upstream = self.enterContext(self.backend.accept()[0])
        upstream.settimeout(60)
        self.head = read_through(upstream, b"\r\n\r\n")
        return client, upstream

    def flood(self, peer):
        """Sends until the peer takes no more."""
        peer.settimeout(0.2)
        with contextlib.suppress(TimeoutError):
            while True:
                peer.send(BODY)
        peer.settimeout(60)

    def test_a_long_refusal_reaches_a_slow_client_whole(self):
        client = self.enterContext(socket.socket())
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        client.connect(("127.0.0.1", self.proxy.port))
        client, upstream = self.ask(b"PUT / HTTP/1.1\r\nContent-Length: 999999999\r\n\r\n", client)
        self.flood(client)
        refusal = b"HTTP/1.1 413 No\r\nContent-Length: 60000\r\n\r\n" + BODY[:60000]
        upstream.sendall(refusal)
        time.sleep(0.2)
        upstream.close()
        time.sleep(1)
        self.assertTrue(read_rest(client) == refusal)

    def test_a_slow_backend_gets_a_whole_upload(self):
        client, upstream = self.ask(b"PUT / HTTP/1.1\r\nContent-Length: 20000000\r\n\r\n")
        sent = self.threads.submit(client.sendall, BODY * 4)
        time.sleep(0.5)
        self.assertTrue(read_exactly(upstream, 20_000_000) == BODY * 4)
        sent.result()
        upstream.sendall(OK)
        self.assertEqual(read_through(client, b"ok"), OK)

    def test_stalled_clients_of_one_address_leave_room_for_another(self):
        for _ in range(60):
            upstream = self.ask(GET)[1]
            upstream.setblocking(False)
            upstream.send(b"HTTP/1.1 200 OK\r\nContent-Length: 999999999\r\n\r\n" + BODY)
        other = self.enterContext(socket.create_connection(
            ("127.0.0.1", self.proxy.port), 60, ("127.0.0.2", 0)))
        upstream = self.ask(GET, other)[1]
        self.assertIn(b"X-Forwarded-For: 127.0.0.2\r\n", self.head)
        self.threads.submit(upstream.sendall, OK.replace(b": 2", b": 5000002") + BODY)
        read_through(other, b"\r\n\r\nok")
        self.assertTrue(read_exactly(other, len(BODY)) == BODY)

    def test_pipelined_requests_are_answered_in_order_after_a_half_close(self):
        client, upstream = self.ask(GET + GET.replace(b"/ ", b"/second "))
        client.shutdown(socket.SHUT_WR)
        upstream.sendall(OK)
        self.assertIn(b"/second", read_through(upstream, b"\r\n\r\n"))
        upstream.sendall(OK.replace(b"ok", b"no"))
        self.assertEqual(read_rest(client), OK + OK.replace(b"ok", b"no"))
        self.proxy.stop()
        self.assertEqual(self.proxy.log, f"127.0.0.1 sent {2 * len(GET) + 6} and got 80\n")

    def test_an_upgrade_becomes_a_relay(self):
        fields = b"Upgrade: echo\r\nConnection: upgrade\r\n\r\n"
        client, upstream = self.ask(b"GET / HTTP/1.1\r\n" + fields + b"early")
        upstream.sendall(b"HTTP/1.1 101 Switching\r\n" + fields + b"hello")
        self.assertTrue(read_through(client, b"hello").endswith(fields + b"hello"))
        self.threads.submit(lambda: (client.sendall(BODY), client.shutdown(socket.SHUT_WR)))
        self.assertTrue(read_rest(upstream) == b"early" + BODY)
        upstream.close()
        self.assertEqual(read_rest(client), b"")

    def test_a_cut_reply_never_looks_whole(self):
        for head in (b"Content-Length: 9\r\n\r\n", b"Transfer-Encoding: chunked\r\n\r\n9\r\n",
                     b"\r\n"):
            client, upstream = self.ask(GET)
            upstream.sendall(b"HTTP/1.1 200 OK\r\n" + head + b"cut")
            reply = self.enterContext(http.client.HTTPResponse(client))
            reply.begin()
            reset(upstream)
            with self.assertRaises((http.client.IncompleteRead, ConnectionResetError)):
                reply.read()

    def test_a_reply_with_no_length_ends_with_the_connection(self):
        client, upstream = self.ask(GET)
        upstream.sendall(b"HTTP/1.0 200 OK\r\n\r\nall")
        upstream.close()
        self.assertEqual(read_rest(client), b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nall")

    def test_a_client_that_leaves_ends_its_download(self):
        client, upstream = self.ask(GET + GET)
        upstream.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        reset(client)
        with self.assertRaises(ConnectionError):
            for _ in range(1000):
                upstream.sendall(BODY)

    def test_a_bad_upstream_is_a_bad_gateway(self):
        for answer in (b"", b"nonsense\r\n\r\n", b"HTTP/1.1 101 Unasked\r\n\r\n"):
            client, upstream = self.ask(GET)
            upstream.sendall(answer)
            upstream.close()
            self.assertIn(b" 502 ", read_rest(client))
        self.backend.close()
        client = self.proxy.connect()
        client.sendall(GET)
        self.assertIn(b" 502 ", read_rest(client))

    def test_a_spare_connection_that_closes_is_not_used(self):
        client, upstream = self.ask(GET)
        upstream.sendall(OK)
        read_through(client, b"ok")
        upstream.shutdown(socket.SHUT_WR)
        self.assertEqual(read_rest(upstream), b"")
        self.ask(GET, client)

    def test_doubtful_framing_is_refused(self):
        chunked = b"Transfer-Encoding: chunked\r\n\r\n"
        for rest in (b"Content-Length: 1\r\n" + chunked, b"A: b\r\n c\r\n\r\n", b"A : b\r\n\r\n",
                     b"Content-Length: 1\r\nContent-Length: 2\r\n\r\n", b"A: " + b"a" * 20000,
                     b"Transfer-Encoding: gzip\r\n\r\n", chunked + b"-1\r\n", chunked + b"0x1\r\n",
                     chunked + b"1\r\nab\r\n", chunked + b"1" * 17 + b"\r\n"):
            client = self.proxy.connect()
            client.sendall(b"POST / HTTP/1.1\r\n" + rest)
            self.assertIn(b" 400 ", read_rest(client), rest[:60])

    def test_a_drain_finishes_what_has_begun_and_closes_idle_clients(self):
        idle = self.proxy.connect()
        client, upstream = self.ask(GET)
        self.proxy.process.terminate()
        self.assertEqual(read_rest(idle), b"")
        upstream.sendall(OK)
        self.assertTrue(read_rest(client).endswith(b"Connection: close\r\n\r\nok"))
        client.close()
        self.assertEqual(self.proxy.process.wait(60), 0)


if __name__ == "__main__":
    unittest.main()
