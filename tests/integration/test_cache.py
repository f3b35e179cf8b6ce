"""Runs docs/examples/cache.c, which $CACHE names, under a 16 MiB cap: with libmemcached's own
tools, and with a client of the test's that counts what is left."""

import random
import subprocess
import unittest

from example import Example

MIB = 1 << 20
CAP = 16 * MIB


def value_of(key, size):
    return (key * (size // len(key) + 1))[:size]


class Case(unittest.TestCase):
    overflows = False  # The test stores more than fits, so the loop must have asked for room.

    def setUp(self):
        self.cache = Example(self, "CACHE", f"hard_cap={CAP}")
        self.socket = self.cache.connect()
        self.replies = self.enterContext(self.socket.makefile("rb"))
        self.sizes = {}  # Of every key that may still be there.
        self.count = 0
        self.chance = random.Random(16)

    def tearDown(self):
        figures = self.cache.stop()
        self.assertLessEqual(figures["peak_held_bytes"], CAP)
        self.assertEqual(figures["trims"] > 0, self.overflows)

    def store(self, total, choose_size):
        """Sets new keys until their values add up to `total`, and waits for the last."""
        self.overflows = True
        while total > 0:
            commands = []
            while total > 0 and len(commands) < 500:
                self.count += 1
                key, size = b"key%d" % self.count, choose_size()
                commands.append(b"set %b 0 0 %d noreply\r\n%b\r\n"
                                % (key, size, value_of(key, size)))
                self.sizes[key] = size
                total -= size
            self.socket.sendall(b"".join(commands))
        self.assertEqual(self.ask(b"get none\r\n"), b"END\r\n")

    def ask(self, command):
        self.socket.sendall(command)
        return self.replies.readline()

    def survey(self, shuffle=False):
        """Gets and checks every value, and returns their total size. That makes them the most
        recently used: in the order of their keys in `sizes`, or in a new one."""
        keys, found = list(self.sizes)[-CAP // 128:], {}
        if shuffle:
            self.chance.shuffle(keys)
        for start in range(0, len(keys), 500):
            line = self.ask(b"get %b\r\n" % b" ".join(keys[start:start + 500]))
            while line != b"END\r\n":
                key = line.split()[1]
                size = found[key] = self.sizes[key]
                self.assertTrue(self.replies.read(size + 2) == value_of(key, size) + b"\r\n")
                line = self.replies.readline()
        self.sizes = found
        return sum(found.values())


class Protocol(Case):
    def test_values_are_replaced_and_deleted(self):
        self.assertEqual(self.ask(b"set k 1 0 3\r\nold\r\n"), b"STORED\r\n")
        self.assertEqual(self.ask(b"set k 7 0 0\r\n\r\n"), b"STORED\r\n")
        self.assertEqual(self.ask(b"get k\r\n"), b"VALUE k 7 0\r\n")
        self.assertEqual(self.replies.read(7), b"\r\nEND\r\n")
        self.assertEqual(self.ask(b"delete k\r\n"), b"DELETED\r\n")
        self.assertEqual(self.ask(b"delete k\r\n"), b"NOT_FOUND\r\n")

    def test_a_bad_command_ends_its_connection(self):
        for command in (b"set k 0 0 -1\r\n", b"set k 0 0 1\r\nabc\r\n", b"set\r\n", b"x" * 40000,
                        b"set %b 0 0 1\r\n" % (b"k" * 251), b"set k 0 0 %d\r\n" % (MIB + 1)):
            client = self.cache.connect()
            client.sendall(command)
            with client.makefile("rb") as replies:
                self.assertEqual(replies.read(), b"CLIENT_ERROR bad command\r\n")

    def test_what_was_used_lately_outlasts_twice_the_cap(self):
        self.assertEqual(self.ask(b"set used 0 0 1\r\nx\r\n"), b"STORED\r\n")
        for _ in range(8):
            self.store(CAP // 4, lambda: 30000)
            self.assertEqual(self.ask(b"get used\r\n"), b"VALUE used 0 1\r\n")
            self.replies.read(8)
        self.assertEqual(self.ask(b"get key1\r\n"), b"END\r\n")
        self.assertGreater(self.survey(), CAP // 2)


class Tools(Case):
    def run_tool(self, *command):
        done = subprocess.run(command, capture_output=True, text=True, timeout=100)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        return done.stdout

    def test_memccapable_passes_set_get_and_delete(self):
        for name in ("set", "set noreply", "get", "mget", "delete", "delete noreply"):
            output = self.run_tool("memccapable", "-h", "127.0.0.1", "-p", str(self.cache.port),
                                   "-t", "60", "-a", "-T", "ascii " + name)
            self.assertRegex(output, rf"ascii {name} +\[pass\]")

    def test_memcslap_sets_more_than_the_cap_and_gets(self):
        self.overflows = True
        for test, count in (("set", 10000), ("get", 1000), ("mget", 200)):
            output = self.run_tool("memcslap", f"--servers=127.0.0.1:{self.cache.port}",
                                   f"--test={test}", "--concurrency=4", f"--execute-number={count}")
            self.assertRegex(output, rf"Time to {test} +{4 * count} keys by +4 threads")


class Capacity(Case):
    def churn(self, choose_size, scatter):
        """Stores ten times the cap, and returns the least that was left once it was full."""
        self.store(2 * CAP, choose_size)
        least = CAP
        for _ in range(8):
            self.store(CAP * 7 // 8, choose_size)
            self.survey(shuffle=scatter)
            self.store(CAP // 8, choose_size)
            least = min(least, self.survey())
        return least

    def mixed_size(self):
        return int(300 * 2 ** self.chance.uniform(0, 7))

    def test_ten_times_the_cap_in_values_of_100_bytes(self):
        self.store(10 * CAP, lambda: 100)
        self.assertGreater(self.survey(), CAP // 4)

    def test_half_the_cap_is_values_of_300_bytes(self):
        self.assertGreaterEqual(self.churn(lambda: 300, scatter=True), CAP // 2)

    def test_half_the_cap_is_values_of_3000_bytes(self):
        self.assertGreaterEqual(self.churn(lambda: 3000, scatter=True), CAP // 2)

    def test_half_the_cap_is_values_of_mixed_sizes(self):
        self.assertGreaterEqual(self.churn(self.mixed_size, scatter=True), CAP // 2)

    def test_a_large_value_evicts_no_more_than_ten_times_its_size(self):
        for scatter in (False, True):
            for size in (20000, 100000, 400000, MIB):
                self.store(CAP, lambda: 300)
                before = self.survey(shuffle=scatter)
                self.store(size, lambda: size)
                self.assertLessEqual(before + size - self.survey(), 10 * size, (scatter, size))
                self.assertIn(b"key%d" % self.count, self.sizes)

    def test_half_the_cap_is_values_after_their_size_changes(self):
        for size in (300, MIB, 300, 70000, 3000):
            self.store(CAP + CAP // 4, lambda: size)
            self.assertGreaterEqual(self.survey(shuffle=True), CAP // 2, size)


if __name__ == "__main__":
    unittest.main()
