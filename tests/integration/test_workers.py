"""Runs docs/examples/workers.c, which $WORKERS names. Under ThreadSanitizer, a race fails it."""

import os
import random
import socket
import struct
import unittest

from example import Example


class Workers(unittest.TestCase):
    def setUp(self):
        self.server = Example(self, "WORKERS")

    def test_each_client_gets_its_answers_in_order_even_after_a_half_close(self):
        clients = {self.server.connect(): b"".join(b"line %d.%d\n" % (n, i) for i in range(30))
                   for n in range(8)}
        for client, lines in clients.items():
            client.sendall(lines + b"unfinished")
            client.shutdown(socket.SHUT_WR)
        for client, lines in clients.items():
            with client.makefile("rb") as answers:
                self.assertEqual(answers.read(), lines.upper())
        self.server.stop()

    def test_clients_that_leave_early_harm_nobody_and_leave_nothing(self):
        chance = random.Random(16)
        patient = self.server.connect()
        answers = self.enterContext(patient.makefile("rb"))
        for _ in range(20):
            leavers = [self.server.connect() for _ in range(20)]
            for client in leavers:
                client.sendall(b"line\n" * chance.randint(1, 5))
            patient.sendall(b"still here\n")
            for client in leavers:
                if chance.random() < 0.1:
                    client.recv(1)
                if chance.random() < 0.7:
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                client.close()
            self.assertEqual(answers.readline(), b"STILL HERE\n")
        self.assertLess(len(os.listdir(f"/proc/{self.server.process.pid}/fd")), 200)
        self.server.stop()

    def test_it_stops_cleanly_while_its_workers_are_busy(self):
        clients = [self.server.connect() for _ in range(100)]
        for client in clients:
            client.sendall(b"line\n" * 1000)
        self.assertEqual(clients[-1].recv(1), b"L")
        self.server.stop()

    def test_a_line_that_is_too_long_drops_its_client(self):
        for line in (b"x" * 1024, b"x" * 1024 + b"\n"):
            client = self.server.connect()
            client.sendall(line)
            self.assertRaises(ConnectionResetError, client.recv, 1)
        self.server.stop()


if __name__ == "__main__":
    unittest.main()
