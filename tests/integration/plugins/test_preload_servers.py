"""Whole servers under the preload: each does its job, exits cleanly, and reports that weir took."""

import os
import re
import socket
import ssl
import tempfile
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from programs import (LARGE_READS, PATIENCE, Server, built, certify, eventually, fetch, figure,
                      hooks, payload, preloaded, reported, run, saved)


class Servers(unittest.TestCase):
    def setUp(self):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.directory = Path(directory.name)

    def certify(self):
        """Returns a file with a key and a certificate, and a client context that trusts it."""
        pem = certify(self.directory)
        return pem, ssl.create_default_context(cafile=pem)

    def use_memcached(self, flags, wrap):
        # With port -1 it picks a free one, and writes it to this file.
        ports = self.directory / "ports"
        command = ["memcached", "-l", "127.0.0.1", "-p", "-1", "-U", "0", "-t", "4", *flags]
        command += ["-u", "root"] if os.geteuid() == 0 else []

        def store_and_load(length):
            value = payload(length)
            expected = b"STORED\r\nVALUE k%d 0 %d\r\n%b\r\nEND\r\n" % (length, length, value)
            with wrap(socket.create_connection(("127.0.0.1", port), PATIENCE)) as peer:
                peer.sendall(b"set k%d 0 0 %d\r\n%b\r\n" % (length, length, value))
                peer.sendall(b"get k%d\r\n" % length)
                with peer.makefile("rb") as replies:
                    return replies.read(len(expected)) == expected

        with Server(command, {**preloaded(), "MEMCACHED_PORT_FILENAME": str(ports)}) as server:
            eventually(lambda: ports.exists() or server.poll() is not None)
            self.assertIsNone(server.poll())
            port = int(re.search(r"TCP INET: (\d+)", ports.read_text())[1])
            with ThreadPoolExecutor(8) as threads:
                self.assertTrue(all(threads.map(store_and_load, range(1, 500000, 9973))))
            return server.stop()

    def test_memcached(self):
        errors = self.use_memcached([], lambda peer: peer)
        self.assertEqual(hooks(errors), ["hooked"])
        self.assertEqual(saved(errors)["calls"], 0)

    def test_memcached_over_tls(self):
        pem, context = self.certify()
        errors = self.use_memcached(
            ["-Z", "-o", f"ssl_chain_cert={pem},ssl_key={pem}"],
            lambda peer: context.wrap_socket(peer, server_hostname="localhost"))
        self.assertEqual(reported(errors, "OpenSSL"), ["hooked"])
        self.assertGreater(figure(errors, "peak_held_bytes"), 16384)

    def use_tmux(self):
        """Has a pane print lines of every length up to the screen's, and reads them back."""
        tmux = self.tmux
        lines = [f"{number:x<{number % 70}}" for number in range(1500)]
        (self.directory / "lines").write_text("\n".join(lines) + "\nend\n")
        tmux("new-session", "-d", "-x", "80", "-c", self.directory, "cat lines -")
        eventually(lambda: "\nend\n" in tmux("capture-pane", "-p").stdout)
        self.assertEqual(tmux("capture-pane", "-p", "-S", "-").stdout.split(), [*lines, "end"])

        # Control mode reads its commands with evbuffer_readln, and frees them.
        text = "y" * (4095 - len("set-buffer "))
        tmux("-C", "attach", input=f"set-buffer {text}\n")
        self.assertEqual(tmux("show-buffer").stdout, text)

    def tmux_command(self):
        return ["tmux", "-S", self.directory / "socket", "-f", os.devnull]

    def tmux(self, *arguments, **more):
        env = {**preloaded(""), "SHELL": "/bin/sh"}
        return run([*self.tmux_command(), *arguments], env, **more)

    def test_tmux_in_the_foreground(self):
        with Server([*self.tmux_command(), "-D"], {**preloaded(), "SHELL": "/bin/sh"}) as server:
            eventually((self.directory / "socket").exists)
            self.use_tmux()
            self.tmux("kill-server")
            errors = server.finish()
        self.assertEqual(hooks(errors), ["hooked"])

    def test_tmux_as_a_forked_daemon(self):
        try:
            self.use_tmux()
            pid = self.tmux("display-message", "-p", "#{pid}").stdout.strip()
            self.assertIn("libweir-preload", Path("/proc", pid, "maps").read_text())
        finally:
            self.tmux("kill-server")

    def test_openssl_s_server(self):
        pem, context = self.certify()
        (self.directory / "file").write_bytes(payload(1 << 20))
        versions = (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3)
        command = ["openssl", "s_server", "-accept", "127.0.0.1:0", "-cert", pem, "-WWW",
                   "-naccept", str(len(versions))]
        with Server(command, preloaded(), cwd=self.directory) as server:
            address = ("127.0.0.1", server.port())
            for context.maximum_version in versions:
                with context.wrap_socket(socket.create_connection(address, PATIENCE),
                                         server_hostname="localhost") as peer:
                    peer.sendall(b"GET /file HTTP/1.0\r\n\r\n")
                    with peer.makefile("rb") as reply:
                        self.assertTrue(reply.read().endswith(payload(1 << 20)))
            errors = server.finish()
        self.assertEqual(reported(errors, "OpenSSL"), ["hooked"])
        self.assertGreater(figure(errors, "peak_held_bytes"), 16384)

    def test_evhttp(self):
        lengths = (0, 1023, 4095, 16383, 32767)
        env = preloaded(f"report=exit,{LARGE_READS}")
        with Server([built("LIBEVENT_USER"), "http"], env) as server:
            port = server.port()
            for length in lengths:
                body = payload(100 * length)
                self.assertTrue(fetch(port, "POST", "/?" + "q" * length, body)
                                == (200, b"q" * length + body), length)
            errors = server.stop()
        self.assertEqual(hooks(errors), ["hooked"])
        self.assertGreater(saved(errors)["reads"], 0)
        self.assertEqual(figure(errors, "raw_blocks"), 0)


if __name__ == "__main__":
    unittest.main()
