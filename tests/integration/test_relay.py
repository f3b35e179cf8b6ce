"""Runs docs/examples/relay.c, which $RELAY names, between two sockets of the test's own."""

import os
import random
import resource
import socket
import subprocess
import time
import unittest
from concurrent.futures import ThreadPoolExecutor


def send_all(connection, data):
    connection.sendall(data)
    connection.shutdown(socket.SHUT_WR)


def receive_all(connection):
    return b"".join(iter(lambda: connection.recv(1 << 20), b""))


def setUpModule():
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


class Relay(unittest.TestCase):
    def setUp(self):
        socket.setdefaulttimeout(60)
        self.target = self.enterContext(socket.socket())
        self.target.bind(("127.0.0.1", 0))
        options = ",".join(filter(None, [os.environ.get("WEIR_OPTIONS"), "hard_cap=4M"]))
        self.relay = self.enterContext(subprocess.Popen(
            [os.environ["RELAY"], "127.0.0.1:%d" % self.target.getsockname()[1]],
            env={**os.environ, "WEIR_OPTIONS": options},
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        self.addCleanup(self.relay.kill)
        self.address = ("127.0.0.1", int(self.relay.stdout.readline().rpartition(":")[2]))

    def assert_exits_saying(self, errors):
        self.relay.terminate()
        self.assertEqual(self.relay.communicate(timeout=60)[1], errors)
        self.assertEqual(self.relay.returncode, 0)

    def test_more_than_the_cap_passes_both_ways_at_once_with_half_closes(self):
        up, down = (random.Random(seed).randbytes(16 << 20) for seed in (1, 2))
        self.target.listen()
        client = self.enterContext(socket.create_connection(self.address))
        server = self.enterContext(self.target.accept()[0])
        with ThreadPoolExecutor(3) as threads:
            threads.submit(send_all, client, up)
            threads.submit(send_all, server, down)
            arrived = threads.submit(receive_all, server)
            self.assertTrue(receive_all(client) == down and arrived.result() == up)
        self.assert_exits_saying("")

    def test_a_crowd_gets_through_after_the_targets_queue_was_full(self):
        request = random.Random(3).randbytes(60000)
        count = min(1500, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2 - 50)
        self.target.listen(0)
        for _ in range(count):
            send_all(self.enterContext(socket.create_connection(self.address)), request)
        time.sleep(0.2)
        self.target.listen(count)
        for _ in range(count):
            with self.target.accept()[0] as server:
                self.assertTrue(receive_all(server) == request)
        self.assert_exits_saying("")

    def test_a_target_that_refuses_resets_the_client(self):
        with self.assertRaises(ConnectionResetError):
            with socket.create_connection(self.address) as client:
                client.recv(1)
        self.assert_exits_saying("relay: connection: Connection refused\n")


if __name__ == "__main__":
    unittest.main()
