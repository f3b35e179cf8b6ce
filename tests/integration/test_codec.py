"""Runs docs/examples/codec.c, which $CODEC names."""

import errno
import os
import random
import socket
import subprocess
import unittest

CODEC = os.environ["CODEC"]
PAYLOAD_MAX = 1 << 20


def frames(payloads):
    return b"".join(len(payload).to_bytes(4, "big") + payload for payload in payloads)


def lines(payloads):
    return b"".join(payload + b"\n" for payload in payloads)


def codec(mode, **options):
    done = subprocess.run([CODEC, mode], capture_output=True, timeout=60, **options)
    return done.returncode, done.stdout, done.stderr.decode()


class Codec(unittest.TestCase):
    def assert_fails(self, mode, data, output, error):
        self.assertEqual(codec(mode, input=data), (1, output, f"codec: {os.strerror(error)}\n"))

    def test_payloads_of_every_size_go_both_ways(self):
        draw = random.Random(1)
        sizes = [0, 1, 511, 512, 65535, 65536, PAYLOAD_MAX, *draw.choices(range(3000), k=500)]
        payloads = [draw.randbytes(size).replace(b"\n", b"\r") for size in sizes]
        self.assertTrue(codec("encode", input=lines(payloads)) == (0, frames(payloads), ""))
        self.assertTrue(codec("decode", input=frames(payloads)) == (0, lines(payloads), ""))

    def test_frames_may_come_a_byte_at_a_time(self):
        payloads = [b"first", b"", b"third"]
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with ours, theirs:
            for byte in frames(payloads):
                ours.send(bytes([byte]))
            ours.shutdown(socket.SHUT_WR)
            self.assertEqual(codec("decode", stdin=theirs), (0, lines(payloads), ""))

    def test_a_cut_frame_is_an_error_after_the_whole_ones(self):
        for cut in (1, 3, 6):
            self.assert_fails("decode", frames([b"one", b"two"])[:-cut], b"one\n", errno.EBADMSG)

    def test_an_oversized_message_is_refused_before_its_end(self):
        self.assert_fails("decode", b"\xff\xff\xff\xff", b"", errno.EMSGSIZE)
        self.assert_fails("encode", b"a" * (PAYLOAD_MAX + 1), b"", errno.EMSGSIZE)


if __name__ == "__main__":
    unittest.main()
