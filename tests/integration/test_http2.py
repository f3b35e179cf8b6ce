"""Drives docs/examples/http2.c, which $HTTP2 names, with curl, h2load and bare frames."""

import socket
import string
import struct
import time
import unittest

from example import Example, output_of

LARGE = 64 << 20
DATA, HEADERS, SETTINGS, PING, WINDOW_UPDATE = 0, 1, 4, 6, 8


def frame(kind, flags, stream, payload):
    return struct.pack(">I", len(payload))[1:] + struct.pack(">BBI", kind, flags, stream) + payload


class Http2(unittest.TestCase):
    def setUp(self):
        self.server = Example(self, "HTTP2", "hard_cap=1M")
        self.addCleanup(self.server.stop)
        self.url = f"http://127.0.0.1:{self.server.port}"

    def curl(self, path, *flags):
        return output_of("curl", "-sS", "--noproxy", "*", "--http2-prior-knowledge", *flags,
                         self.url + path)

    def test_curl_gets_each_answer(self):
        self.assertEqual(self.curl("/"), b"Hello, World!")
        self.assertEqual(self.curl("/none", "-w", "%{http_code}"), b"404")
        self.assertEqual(self.curl("/", "-d", "x", "-w", "%{http_code}"), b"405")
        block = (string.ascii_lowercase.encode() * 631)[:16384]
        self.assertTrue(self.curl("/large") == block * 4096)

    def test_h2load_has_no_failure(self):
        for count, clients, flags, path in ((2000, 20, ["-m", "10"], "/"),
                                            (4, 2, ["-m", "2", "-w", "16"], "/large")):
            report = output_of("h2load", "-n", str(count), "-c", str(clients), *flags,
                               self.url + path).decode()
            self.assertIn(f"{count} succeeded, 0 failed", report)
        self.assertIn(f"({4 * LARGE}) data", report)

    def start_download(self):
        peer = self.server.connect()
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        window = struct.pack(">I", 1 << 30)
        # :method GET, :scheme http, and then :path and :authority as literals.
        peer.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(SETTINGS, 0, 0, b"\0\4" + window)
                     + frame(WINDOW_UPDATE, 0, 0, window)
                     + frame(HEADERS, 5, 1, b"\x82\x86\x04\x06/large\x01\x01x"))
        return peer

    def test_a_ping_is_answered_during_a_download_beside_stalled_ones(self):
        for _ in range(100):
            self.start_download()
        peer = self.start_download()
        time.sleep(0.2)
        peer.sendall(frame(PING, 0, 0, b"12345678"))
        received, reader = 0, self.enterContext(peer.makefile("rb"))
        while True:
            length, kind, flags = struct.unpack(">IBB4x", b"\0" + reader.read(9))
            payload = reader.read(length)
            received += length if kind == DATA else 0
            if kind == PING:
                break
        self.assertEqual((flags, payload), (1, b"12345678"))
        self.assertLess(received, LARGE // 4)
        self.assertEqual(self.curl("/"), b"Hello, World!")

    def test_another_protocol_is_dropped(self):
        peer = self.server.connect()
        peer.sendall(b"GET / HTTP/1.1\r\nHost: example\r\n\r\n")
        with self.assertRaises(ConnectionResetError):
            while peer.recv(100):
                pass


if __name__ == "__main__":
    unittest.main()
