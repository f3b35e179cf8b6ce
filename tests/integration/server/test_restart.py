"""Restarting without losing a request: on sockets that a manager passes, and by --reuse-port."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import unittest

from harness import HELLO, PATIENCE, PROGRAM, TRUSTING, Client, ServerTest, request, wait_until

LAST_GET = request("GET /", "Connection: close")
# What systemd does between fork and exec. The arguments are the descriptors, "--" and the command.
PASS_SOCKETS = """
import fcntl, os, sys
split = sys.argv.index("--")
copies = [fcntl.fcntl(int(fd), fcntl.F_DUPFD_CLOEXEC, 100) for fd in sys.argv[1:split]]
for place, copy in enumerate(copies, 3):
    os.dup2(copy, place)
os.environ.setdefault("LISTEN_PID", str(os.getpid()))
os.environ["LISTEN_FDS"] = str(len(copies))
os.execv(sys.argv[split + 1], sys.argv[split + 1:])
"""


class PassedSockets(ServerTest):
    def setUp(self):
        self.stack = contextlib.ExitStack()
        self.addCleanup(self.stack.close)
        self.folder = self.stack.enter_context(tempfile.TemporaryDirectory())
        self.manager = self.stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.manager.bind(f"{self.folder}/notify")
        self.manager.settimeout(PATIENCE)

    def listen(self):
        return self.stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=1024))

    def launch(self, sockets, *flags, **env):
        fds = [one.fileno() for one in sockets]
        process = self.stack.enter_context(subprocess.Popen(
            [sys.executable, "-c", PASS_SOCKETS, *map(str, fds), "--", PROGRAM, "--threads", "2",
             *flags], pass_fds=fds, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
            env={**os.environ, "NOTIFY_SOCKET": self.manager.getsockname(), **env}))
        self.stack.callback(process.kill)
        return process

    def start(self, *arguments, **env):
        process = self.launch(*arguments, **env)
        self.assertEqual(self.manager.recv(100), b"READY=1")
        return process

    def stop(self, process):
        """Returns the lines that it printed."""
        process.terminate()
        self.assertEqual(self.manager.recv(100), b"STOPPING=1")
        output, errors = process.communicate(timeout=PATIENCE)
        self.assertEqual((process.returncode, errors), (0, ""))
        return output.splitlines()

    def test_ten_restarts_under_load_answer_every_request(self):
        listener = self.listen()
        outcomes, done = [], threading.Event()

        def ask_again_and_again():
            while not done.is_set():
                try:
                    with Client(listener.getsockname()) as client:
                        outcomes.append(client.ask(LAST_GET).body)
                except (OSError, EOFError) as error:
                    outcomes.append(repr(error))
                time.sleep(0.002)

        clients = [threading.Thread(target=ask_again_and_again) for _ in range(8)]
        server = self.start([listener])
        for client in clients:
            client.start()
        try:
            for _ in range(10):
                wanted = len(outcomes) + 40
                wait_until(lambda: len(outcomes) >= wanted, "the server has had some load")
                self.stop(server)
                server = self.start([listener])
        finally:
            done.set()
            for client in clients:
                client.join()
        self.stop(server)
        self.assertEqual(set(outcomes), {HELLO})

    def test_a_socket_speaks_what_its_name_says_or_its_flag_or_else_http(self):
        sockets = [self.listen() for _ in range(3)]
        named, flagged, other = (one.getsockname() for one in sockets)
        server = self.start(sockets, "--echo", str(flagged[1]), LISTEN_FDNAMES="https:weir.socket")
        with Client(named, TRUSTING) as first, Client(flagged) as second, Client(other) as third:
            self.assert_serves(first)
            second.send(b"ping")
            self.assertEqual(second.take(4), b"ping")
            self.assert_serves(third)
        self.assertCountEqual(self.stop(server), [
            f"listening {name} 127.0.0.1:{address[1]}"
            for name, address in (("https", named), ("echo", flagged), ("http", other))])

    def test_a_local_socket_is_served(self):
        path = f"{self.folder}/http"
        listener = self.stack.enter_context(socket.create_server(path, family=socket.AF_UNIX))
        server = self.start([listener])
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(path)
            client.sendall(LAST_GET)
            self.assertTrue(client.recv(1000, socket.MSG_WAITALL).endswith(HELLO))
        self.assertEqual(self.stop(server), [f"listening http {path}"])

    def test_a_socket_that_does_not_listen_is_refused(self):
        server = self.launch([self.stack.enter_context(socket.socket())])
        self.assertIn("not a listening socket", server.communicate(timeout=PATIENCE)[1])
        self.assertEqual(server.returncode, 1)

    def test_sockets_that_were_meant_for_another_process_are_left_alone(self):
        server = self.start([self.listen()], "--echo", "0", LISTEN_PID="1")
        self.assertEqual([line.split()[1] for line in self.stop(server)], ["echo"])

    def test_a_manager_that_cannot_be_reached_is_named_and_the_server_serves(self):
        server = self.serve(env={"NOTIFY_SOCKET": f"@{self.folder}"})
        self.assertIn("cannot send READY=1", server.wait_for_line())
        self.assert_serves(server.connect())
        server.process.terminate()
        self.assertIn("cannot send STOPPING=1", server.wait_for_line())


class SharedPort(ServerTest):
    def test_clients_that_ask_only_after_the_signal_are_answered(self):
        old = self.serve("--reuse-port", listeners=["--http", "0"])
        self.serve("--reuse-port", listeners=["--http", str(old.addresses["http"][1])])
        clients = [old.connect() for _ in range(40)]
        old.process.terminate()
        time.sleep(0.4)
        for client in clients:
            client.send(LAST_GET)
        self.assertEqual([client.take_reply().body for client in clients], [HELLO] * 40)

    def test_a_client_that_never_asks_does_not_hold_the_drain_up(self):
        server = self.serve("--reuse-port", "--drain-timeout", "1h", "--idle-timeout", "1h",
                            "--head-timeout", "1h", listeners=["--http", "0"])
        silent = server.connect()
        server.process.terminate()
        self.assertEqual(silent.take_rest(), b"")
        server.hang_up()
        self.assertEqual(server.process.wait(PATIENCE), 0)


if __name__ == "__main__":
    unittest.main()
