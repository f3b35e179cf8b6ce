"""The examples of docs/embedding.md, linked as a user's program is."""

import socket
import unittest
from concurrent.futures import ThreadPoolExecutor

from programs import (PATIENCE, Server, built, fetch, figure, payload, plain, preloaded, reported,
                      saved)

MIB = 1 << 20


def echo(port, message):
    """Half-closes after sending, and returns all that comes back."""
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as peer:
        with ThreadPoolExecutor() as threads, peer.makefile("rb") as replies:
            reading = threads.submit(replies.read)
            peer.sendall(message)
            peer.shutdown(socket.SHUT_WR)
            return reading.result()


class Examples(unittest.TestCase):
    def use_echo(self, env):
        with Server([built("BOOSTED_ECHO")], env) as server:
            port = server.port()
            for length in (1, 4096, 16384, 8 * MIB):
                self.assertTrue(echo(port, payload(length)) == payload(length), length)
            return server.stop()

    def use_handler(self, env):
        with Server([built("EVHTTP_HANDLER")], env) as server:
            port = server.port()
            self.assertEqual(fetch(port, "GET")[0], 404)
            for length in (3 * MIB, 0, 10, 70000):
                self.assertEqual(fetch(port, "PUT", body=payload(length))[0], 204)
                for _ in range(2):
                    self.assertTrue(fetch(port, "GET") == (200, payload(length)), length)
            errors = server.stop()
        self.assertNotIn("stay on malloc", errors)
        return errors

    def test_boosted_echo_returns_every_byte(self):
        self.assertGreater(figure(self.use_echo(plain()), "peak_held_bytes"), 4096)

    def test_handler_serves_the_latest_document(self):
        errors = self.use_handler(plain())
        self.assertGreater(figure(errors, "peak_held_bytes"), 3 * MIB)
        self.assertEqual(figure(errors, "live_buffers"), 0)

    def test_programs_with_their_own_weir_work_under_the_preload(self):
        self.assertGreater(saved(self.use_echo(preloaded()))["writes"], 0)
        self.assertIn("own allocator", reported(self.use_handler(preloaded()), "libevent")[0])


if __name__ == "__main__":
    unittest.main()
