"""Runs docs/examples/chat.c, which $CHAT names, with members of the test's own."""

import os
import re
import socket
import subprocess
import unittest

MAX_LINE = 8192


class Member:
    def __init__(self, case):
        self.socket = case.enterContext(socket.create_connection(case.address, timeout=60))
        self.input = case.enterContext(self.socket.makefile("rb"))
        self.name = self.input.readline().removeprefix(b"you are ").strip()

    def say(self, text):
        self.socket.sendall(text)

    def hear(self):
        return self.input.readline()


class Chat(unittest.TestCase):
    def setUp(self):
        options = ",".join(filter(None, [os.environ.get("WEIR_OPTIONS"), "report=exit"]))
        self.chat = self.enterContext(subprocess.Popen(
            [os.environ["CHAT"], "0"], env={**os.environ, "WEIR_OPTIONS": options},
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        self.addCleanup(self.chat.kill)
        self.address = ("127.0.0.1", int(self.chat.stdout.readline().rpartition(":")[2]))

    def stop(self):
        """Returns the server's complaints, and the most bytes that its pool ever held."""
        self.chat.terminate()
        report = self.chat.communicate(timeout=60)[1]
        self.assertEqual(self.chat.returncode, 0)
        self.assertRegex(report, r"live_buffers +0\n")
        return (re.findall(r"^chat: (.*)", report, re.MULTILINE),
                int(re.search(r"peak_held_bytes +(\d+)", report)[1]))

    def test_whole_lines_reach_everyone_but_their_sender(self):
        first, second, third = (Member(self) for _ in range(3))
        first.say(b"one\r\ntw")
        self.assertEqual(second.hear(), b"guest1: one\r\n")
        second.say(b"between\n")
        self.assertEqual(first.hear(), b"guest2: between\n")
        first.say(b"o\n")
        self.assertEqual([third.hear() for _ in range(3)],
                         [b"guest1: one\r\n", b"guest2: between\n", b"guest1: two\n"])
        self.assertEqual(self.stop()[0], [])

    def test_a_line_that_is_too_long_drops_its_sender(self):
        reader = Member(self)
        longest = b"x" * (MAX_LINE - 1) + b"\n"
        for too_long in (b"x" + longest, b"x" * MAX_LINE):
            sender = Member(self)
            sender.say(longest + too_long)
            self.assertEqual(reader.hear(), sender.name + b": " + longest)
            self.assertRaises(ConnectionResetError, sender.hear)
        self.assertEqual(self.stop()[0], ["guest2: Message too long", "guest3: Message too long"])

    def test_slow_readers_share_one_backlog_and_are_dropped_while_others_go_on(self):
        sender, reader, *stalled = (Member(self) for _ in range(18))
        for batch in range(256):  # 16 MiB, which is more than the sockets' buffers take.
            lines = [b"%08d" % (16 * batch + i) * 512 + b"\n" for i in range(16)]
            sender.say(b"".join(lines))
            for line in lines:
                self.assertTrue(reader.hear() == b"guest1: " + line)
        for member in stalled:
            self.assertRaises(ConnectionResetError, member.input.read)
        complaints, peak_held = self.stop()
        self.assertCountEqual(complaints, [f"{member.name.decode()}: No buffer space available"
                                           for member in stalled])
        self.assertLess(peak_held, len(stalled) * (1 << 20) // 2)  # Copies would be 1 MiB each.


if __name__ == "__main__":
    unittest.main()
