"""Drives docs/examples/deflate.c, which $DEFLATE names, with Python's zlib and ssl."""

import asyncio
import random
import ssl
import unittest
import zlib

from example import Example, make_credentials


class Plain(unittest.TestCase):
    arguments, context = (), None

    def setUp(self):
        self.echo = Example(self, "DEFLATE", "hard_cap=1M", self.arguments)
        self.addCleanup(self.echo.stop)

    def connect(self):
        peer = self.echo.connect()
        return self.enterContext(self.context.wrap_socket(
            peer, server_hostname="127.0.0.1")) if self.context else peer

    def test_each_message_is_answered_before_the_next(self):
        peer, deflater, inflater = self.connect(), zlib.compressobj(), zlib.decompressobj()
        for message in (b"a", b"hello " * 1000, random.Random(1).randbytes(50_000), b"z"):
            peer.sendall(deflater.compress(message) + deflater.flush(zlib.Z_SYNC_FLUSH))
            answer = b""
            while len(answer) < len(message):
                answer += inflater.decompress(peer.recv(65536) or self.fail("it ended"))
            self.assertEqual(answer, message)

    def test_slow_readers_get_far_more_than_the_cap_back(self):
        async def converse(message):
            reader, writer = await asyncio.open_connection("127.0.0.1", self.echo.port,
                                                           ssl=self.context)
            writer.write(zlib.compress(message, 1))
            await asyncio.sleep(0.2)
            inflater, answer = zlib.decompressobj(), bytearray()
            while len(answer) < len(message):
                answer += inflater.decompress(await reader.read(65536) or self.fail("it ended"))
            writer.close()
            return answer == message

        async def crowd():
            messages = [bytes(30_000_000), *(random.Random(seed).randbytes(1_000_000)
                                             for seed in range(8))]
            return await asyncio.wait_for(asyncio.gather(*map(converse, messages)), 200)

        self.assertTrue(all(asyncio.run(crowd())))

    def test_damaged_input_ends_the_connection(self):
        peer = self.connect()
        peer.sendall(b"This is not zlib.")
        self.assertEqual(peer.recv(100), b"")


class Tls(Plain):
    @classmethod
    def setUpClass(cls):
        cls.arguments = make_credentials(cls)
        cls.context = ssl.create_default_context(cafile=cls.arguments[0])


class Endings(unittest.TestCase):
    def test_only_a_whole_stream_is_answered_by_a_whole_one(self):
        echo = Example(self, "DEFLATE")
        self.addCleanup(echo.stop)
        for cut in (None, -1):
            peer, inflater = echo.connect(), zlib.decompressobj()
            peer.sendall(zlib.compress(b"hello")[:cut])
            peer.shutdown(1)
            answer = inflater.decompress(b"".join(iter(lambda: peer.recv(100), b"")))
            self.assertEqual(inflater.eof, not cut)
            self.assertTrue(cut or answer == b"hello")


if __name__ == "__main__":
    unittest.main()
