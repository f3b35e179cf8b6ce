"""What the preload saves a program, that each saving has a switch, and that none does harm."""

import contextlib
import http.client
import os
import re
import signal
import socket
import tempfile
import time
import unittest
from pathlib import Path

from programs import (LARGE_READS, PATIENCE, Server, built, eventually, figure, plain, preloaded,
                      reported, run, saved)

GET = b"GET %b HTTP/1.1\r\nHost: localhost\r\n\r\n"
ONE_RECORD_A_TURN = unittest.skipUnless(os.environ["LIBEVENT_VERSION"].startswith("2.1."),
                                        "from 2.2 on, libevent reads many records a turn")


def libevent(scene, options):
    return run([built("LIBEVENT_USER"), scene], preloaded("report=exit," + options))


class Switches(unittest.TestCase):
    def test_reads(self):
        on, off = (libevent("burst", f"preload_large_reads={word}") for word in ("on", "no"))
        self.assertEqual(saved(on.stderr)["reads"], int(off.stdout.split()[1]) - 2)
        self.assertEqual(saved(off.stderr)["reads"], 0)

    def test_each_saving_of_a_small_message(self):
        """Of 100 round trips, each of two bufferevents reads 99 quickly and writes 100 early.
        An early write saves two calls, and asks once which socket it has. Between them
        they look five times whether a socket has room."""
        everything = saved(libevent("chat", "").stderr)
        self.assertEqual(everything["writes"], 199)
        for key, calls in ("quick_reads", 198), ("early_writes", 199 - 5):
            without = saved(libevent("chat", f"preload_{key}=off").stderr)
            self.assertEqual(everything["calls"] - without["calls"], calls, key)

    def test_writes(self):
        self.assertEqual(libevent("flood", "").stdout, "writes: 1\n")
        self.assertEqual(libevent("flood", "preload_large_writes=off").stdout, "writes: 4\n")

    def test_memory(self):
        errors = libevent("lines", "preload_event_memory=off").stderr
        self.assertRegex(reported(errors, "libevent")[0], "^not hooked;")
        self.assertEqual(figure(errors, "peak_held_bytes"), 0)
        errors = run([built("OPENSSL_USER"), "talk"],
                     preloaded("report=exit, PRELOAD_TLS_MEMORY = 0")).stderr
        self.assertEqual(reported(errors, "OpenSSL"), ["not hooked"])
        self.assertEqual(figure(errors, "peak_held_bytes"), 0)

    def test_decay(self):
        errors = libevent("idle", "decay_ms=20,preload_decay=off").stderr
        self.assertGreater(figure(errors, "held_bytes"), figure(errors, "peak_held_bytes") / 2)

    def test_wrong_key_or_value_is_named(self):
        for option, complaint in (("preload_reads=off", 'unknown key "preload_reads"'),
                                  ("preload_decay=maybe", '"maybe" is not valid; expected on|off'),
                                  ("preload_decay", '"" is not valid'),
                                  ("preload_report=here", "expected a path from the root"),
                                  ("preload_report=/" + "x" * 600, "under 256 bytes")):
            errors = libevent("burst", option).stderr
            self.assertTrue(errors.startswith("weir-preload: off: WEIR_OPTIONS: "), errors)
            self.assertIn(complaint, errors)

    def test_program_with_its_own_pool_accepts_the_keys(self):
        run([built("STRINGS_ONLY")], preloaded("preload_decay=off"))


class Evhttp(unittest.TestCase):
    def start(self, env):
        self.server = self.enterContext(Server([built("HTTP_USER")], env))
        self.port = self.server.port()
        self.client = self.enterContext(
            contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, PATIENCE)))
        self.counts()

    def counts(self, target="/counts"):
        """Returns the server's polls, and its changes to epoll."""
        self.client.request("GET", target)
        return [int(word) for word in self.client.getresponse().read().split()]

    def connect(self):
        return self.enterContext(socket.create_connection(("127.0.0.1", self.port), PATIENCE))

    def test_request_costs_no_change_to_epoll(self):
        for env, each in ((plain(), 4), (preloaded("preload_short_pauses=off"), 2),
                          (preloaded(""), 0)):
            self.start(env)
            self.counts()  # A connection's first request is read as it always was.
            first, second = self.counts()[1], self.counts()[1]
            self.assertEqual(second - first, each)

    def test_request_that_waits_behind_a_late_reply_does_not_spin_the_loop(self):
        self.start(preloaded(""))
        before = self.counts()[0]
        peer = self.connect()
        for target in b"/late", b"/counts":
            peer.sendall(GET % target)
            time.sleep(0.05)
        replies = b""
        while replies.count(b"200 OK") < 2:
            replies += peer.recv(4096) or self.fail("the server hung up")
        self.assertLess(self.counts()[0] - before, 50)

    def test_pipelined_uploads_are_answered_though_the_client_has_finished(self):
        post = b"POST /counts HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5000\r\n\r\n"
        answers = []
        for env in plain(), preloaded(LARGE_READS):
            self.start(env)
            self.server.send_signal(signal.SIGSTOP)  # So that it finds all the bytes waiting.
            peer = self.connect()
            peer.sendall((post + bytes(5000)) * 8)
            peer.shutdown(socket.SHUT_WR)
            self.server.send_signal(signal.SIGCONT)
            with peer.makefile("rb") as replies:
                answers.append(replies.read().count(b"200 OK"))
        self.assertGreaterEqual(answers[1], max(answers[0], 1))

    def test_descriptor_that_is_handed_on_does_not_spin_the_loop(self):
        self.start(preloaded(""))
        for way in b"", b"?dup2", b"?dup3", b"?fclose", b"?freopen", b"?close_range", b"?closefrom":
            before = self.counts()[0]
            peer = self.connect()
            peer.sendall(GET % b"/counts")
            peer.recv(4096)
            peer.sendall(GET % (b"/take-over" + way))
            time.sleep(0.05)
            peer.sendall(b"another protocol")
            time.sleep(0.05)
            self.assertLess(self.counts()[0] - before, 50, way)

    def test_connection_outlives_a_fork(self):
        self.start(preloaded(""))
        for target in "/fork", "/fork", "/counts":
            self.assertEqual(len(self.counts(target)), 2)

    def test_report_file_outlives_a_kill(self):
        directory = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.start(preloaded(f"preload_report={directory}/report"))
        for _ in range(9):
            self.counts()
        file = directory / f"report.{self.server.pid}"
        eventually(lambda: saved(file.read_text())["writes"] == 10)
        self.server.kill()
        self.server.wait()
        self.assertGreater(saved(file.read_text())["calls"], 30)

    def test_report_file_that_cannot_be_written_is_named(self):
        errors = libevent("burst", LARGE_READS + ",preload_report=/nonexistent/report").stderr
        self.assertRegex(errors, r"can't write /nonexistent/report\.\d+: No such file")
        self.assertGreater(saved(errors)["reads"], 0)


class Tls(unittest.TestCase):
    def talk(self, scene, env):
        """Returns the server's read callbacks, those with input in pieces, and the client's."""
        return [int(n) for n in re.findall(r"\d+", run([built("TLS_USER"), scene], env).stdout)]

    @ONE_RECORD_A_TURN
    def test_records_are_read_as_without_it_whatever_their_key_says(self):
        for env in plain(), preloaded(), preloaded("preload_tls_reads=on"):
            self.assertEqual(self.talk("bulk", env)[:2], [64, 64])

    @ONE_RECORD_A_TURN
    def test_program_that_takes_little_has_every_callback(self):
        self.assertEqual(self.talk("nibble", preloaded())[0], 64)

    @ONE_RECORD_A_TURN
    def test_head_and_body_share_a_record(self):
        for env in plain(), preloaded("preload_large_writes=off"):
            self.assertGreater(self.talk("replies", env)[2], 64)
        self.assertLessEqual(self.talk("replies", preloaded())[2], 64)

    @ONE_RECORD_A_TURN
    def test_reply_is_written_before_the_end_of_an_upload_is_heard(self):
        for env in plain(), preloaded():
            self.assertEqual(self.talk("upload", env)[2], 1)

    def test_programs_own_cork_stays(self):
        self.assertGreater(self.talk("corked", preloaded())[0], 0)


if __name__ == "__main__":
    unittest.main()
