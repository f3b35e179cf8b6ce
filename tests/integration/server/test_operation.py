"""Running the server: flags, addresses, threads and signals."""

import re
import signal
import socket
import subprocess
import unittest
from pathlib import Path

from conversations import GET
from harness import (MIB, PATIENCE, PROGRAM, PROTOCOLS, OverTls, ServerTest, filler, request, run,
                     wait_until)
from stalling import stall

ROOT = Path(__file__).resolve().parents[3]


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        return True
    except OSError:
        return False


def is_listening(server, protocol):
    """Asks the kernel, since by now the port could be another program's."""
    sockets = set()
    for path in server.proc("fd").iterdir():
        try:
            sockets.add(path.readlink().name)
        except FileNotFoundError:
            pass  # The server closed it meanwhile.
    rows = (line.split() for line in server.proc("net/tcp").read_text().splitlines())
    return any(row[1].endswith(":%04X" % server.addresses[protocol][1]) and row[3] == "0A"
               and f"socket:[{row[9]}]" in sockets for row in rows)


class Flags(ServerTest):
    def assert_refused(self, flags, *words, status=2, env=None):
        result = run(PROGRAM, *flags, env=env)
        self.assertEqual((result.returncode, result.stdout), (status, ""))
        self.assertRegex(result.stderr, r"\Aweir-server: .*\n\Z")
        for word in words:
            self.assertIn(word, result.stderr)

    def test_version(self):
        self.assertRegex(run(PROGRAM, "--version", check=True).stdout,
                         r"^weir-server \d+\.\d+\.\d+\n$")

    def test_the_help_the_man_page_and_the_manual_have_the_same_flags(self):
        def flags(text):
            return set(re.findall(r"--[a-z][a-z-]+", text.replace("\\-", "-")))

        listed = flags(run(PROGRAM, "--help", check=True).stdout)
        self.assertEqual(flags((ROOT / "server/weir-server.1").read_text()), listed)
        self.assertEqual(listed - flags((ROOT / "docs/server.md").read_text()), set())

    def test_a_wrong_flag_is_named(self):
        for flag in ("--htp", "--thread", "-x", "8080", "--"):
            self.assert_refused([flag], f"'{flag}'")

    def test_a_missing_value_is_named(self):
        self.assert_refused(["--http"], "--http", "ADDR")
        self.assert_refused(["--cert", "--http", "0"], "--cert", "FILE")

    def test_a_wrong_value_is_quoted(self):
        for flag, values in {
            "--http": ("", "65536", "localhost", "::1:80", "http://a:80"),
            "--threads": ("0", "-1", "257", "2x"),
            "--allocator": ("jemalloc",),
            "--hard-cap": ("lots", "-1M", "99999999999T"),
            "--max-head": ("0", "2G", "x"),
            "--max-connections": ("0", "4294967297"),
            "--idle-timeout": ("0", "-1", "25h", "1e3", "nan", "5 years"),
            "--cert": ("",),
            "--reuse-port": ("yes",),
        }.items():
            for value in values:
                self.assert_refused([f"{flag}={value}"], f"{flag} '{value}'")

    def test_flags_that_do_not_fit_together_are_refused(self):
        self.assert_refused(["--soft-cap", "2G", "--hard-cap", "1G"], "soft", "hard")
        self.assert_refused(["--key", "k.pem"], "'k.pem'", "--cert")
        self.assert_refused(["--http", "0"] * 17, "16")

    def test_a_cap_too_low_to_start_under_is_named(self):
        self.assert_refused(["--http", "0", "--threads", "64", "--hard-cap", "1M"], "hard cap",
                            status=1)

    def test_a_wrong_pool_option_is_named(self):
        self.assert_refused([], "WEIR_OPTIONS", "hard_kap", env={"WEIR_OPTIONS": "hard_kap=1M"})

    def test_sizes_are_taken_as_people_type_them_and_override_the_environment(self):
        for text, size in (("64m", 64), ("64MiB", 64), ("64 MB", 64), ("1.5G", 1536)):
            metrics = self.serve("--hard-cap", text, listeners=["--http", "0"],
                                 env={"WEIR_OPTIONS": "hard_cap=32M,soft_cap=16M"}).metrics()
            self.assertEqual((metrics["weir_soft_cap_bytes"], metrics["weir_hard_cap_bytes"]),
                             (16 * MIB, size * MIB))

    def test_each_allocator_serves_and_only_the_pool_caches(self):
        for allocator in ("pool", "malloc"):
            server = self.serve("--allocator", allocator, env={"WEIR_OPTIONS": ""})
            for protocol in ("http", "https"):
                self.assert_serves(server.connect(protocol))
            self.assertEqual(server.metrics()["weir_cached_bytes"] > 0, allocator == "pool")

    def test_connections_are_spread_over_the_threads(self):
        server = self.serve(threads=3)
        clients = [server.connect() for _ in range(6)]
        for client in clients:
            self.assert_serves(client)
        metrics = server.metrics(clients[0])
        self.assertEqual([metrics['weir_server_thread_connections{thread="%d"}' % thread]
                          for thread in range(3)], [2, 2, 2])

    def test_each_listener_is_announced(self):
        self.assertEqual([re.sub(r":[1-9]\d*\n", "", line) for line in self.serve().lines],
                         [f"listening {protocol} 127.0.0.1" for protocol in PROTOCOLS])

    def test_default_listeners(self):
        with subprocess.Popen([PROGRAM], stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                              text=True) as process:
            lines = "".join(process.stdout.readline() for _ in range(3))
            process.terminate()
            if "in use" in process.stderr.read():
                self.skipTest("another program has one of the ports")
        self.assertEqual(lines, "listening http 127.0.0.1:8080\nlistening https 127.0.0.1:8443\n"
                                "listening echo 127.0.0.1:7007\n")

    def test_addresses_are_taken_as_people_type_them(self):
        forms = {"localhost:0": "127.0.0.1", "127.0.0.1:0": "127.0.0.1", ":0": "0.0.0.0"}
        if has_ipv6():
            forms |= {"[::1]:0": "[::1]", ":0": "[::]"}
        for typed, announced in forms.items():
            server = self.serve(listeners=["--http", typed])
            self.assertIn(f" {announced}:", server.lines[0])
            self.assert_serves(server.connect())

    def test_a_busy_port_is_named_whoever_has_it(self):
        with socket.create_server(("127.0.0.1", 0)) as other:
            for _, port in (other.getsockname(), self.serve(threads=2).addresses["http"]):
                for flags in ([], ["--reuse-port"]):
                    self.assert_refused([*flags, "--echo", "0", "--http", f"localhost:{port}"],
                                        f"'localhost:{port}'", "in use", status=1)

    def test_a_port_is_shared_only_if_both_ask(self):
        first = self.serve("--reuse-port", listeners=["--http", "0"])
        listener = ["--http", str(first.addresses["http"][1])]
        self.assert_refused(listener, "in use", status=1)
        second = self.serve("--reuse-port", listeners=listener)
        first.process.terminate()
        first.process.wait(PATIENCE)
        self.assert_serves(second.connect())


class Signals(ServerTest):
    def begin_to_drain(self, server, number=signal.SIGTERM):
        server.process.send_signal(number)
        wait_until(lambda: not is_listening(server, self.http), "it stops accepting")

    def start_an_echo(self, server):
        client = server.connect(self.http)
        client.send(request("POST /echo", "Content-Length: 2", body=b"a"))
        client.take_head()
        return client

    def test_work_under_way_is_finished_before_the_exit(self):
        for number in (signal.SIGTERM, signal.SIGINT):
            server = self.serve("--drain-timeout", "10m", threads=2)
            idle, asking = server.connect(self.http), server.connect(self.http)
            self.assert_serves(idle)
            asking.ask(GET + GET[:5])
            downloading = server.connect(self.http, narrow=True)
            downloading.send(request(f"GET /bytes/{2 * MIB}"))
            downloading.take_head()
            echoing = self.start_an_echo(server)

            self.begin_to_drain(server, number)
            self.assertEqual(idle.take_rest(), b"")
            self.assertEqual(asking.ask(GET[5:]).fields["Connection"], "close")
            echoing.send(b"b")
            self.assert_same_bytes(downloading.take_rest(), filler(2 * MIB))
            self.assertEqual(echoing.take_rest(), b"ab")
            server.hang_up()
            self.assertEqual(server.process.wait(PATIENCE), 0)

    def test_clients_in_the_kernels_queue_are_served_before_the_exit(self):
        server = self.serve("--max-connections", "1", "--drain-timeout", "10m", threads=2)
        self.assert_serves(server.connect(self.http))
        queued = [server.connect("http") for _ in range(20)]
        for client in queued:
            client.queue(GET)
            client.push()
        self.begin_to_drain(server)
        for client in queued:
            self.assertEqual(client.take_reply().status, 200)

    def test_the_drain_has_a_deadline(self):
        server = self.serve("--drain-timeout", "100ms", "--idle-timeout", "1h", threads=2)
        self.start_an_echo(server)
        self.start_an_echo(server)
        self.assert_serves(server.connect(self.http))
        server.process.terminate()
        self.assertEqual(server.process.wait(PATIENCE), 0)
        self.assertIn("the drain cut 2 unfinished transfers", server.wait_for_line())

    def test_sigint_during_the_drain_ends_it(self):
        server = self.serve("--drain-timeout", "1h")
        self.start_an_echo(server)
        self.begin_to_drain(server)
        server.process.send_signal(signal.SIGINT)
        self.assertEqual(server.process.wait(PATIENCE), 0)
        self.assertIn("the drain cut 1 unfinished transfer", server.wait_for_line())

    def test_sighup_with_no_certificate_to_reload_changes_nothing(self):
        server = self.serve()
        server.process.send_signal(signal.SIGHUP)
        self.assertIn("nothing to reload", server.wait_for_line())
        self.assert_serves(server.connect(self.http))

    def test_no_thread_leaves_a_signal_to_its_default_action(self):
        server = self.serve(threads=2, env={"WEIR_OPTIONS": "background_thread=on"})
        self.assert_serves(server.connect(self.http))
        wanted = sum(1 << number - 1
                     for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1))
        for task in server.proc("task").iterdir():
            blocked = int(re.search(r"SigBlk:\s+(\w+)", (task / "status").read_text())[1], 16)
            self.assertEqual(blocked & wanted, wanted)

    def test_sighup_is_heard_under_nohup(self):
        before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
        try:
            server = self.serve()
        finally:
            signal.signal(signal.SIGHUP, before)
        server.process.send_signal(signal.SIGHUP)
        self.assertIn("nothing to reload", server.wait_for_line())

    def check_memory_goes_back(self, decay, prompt):
        server = self.serve("--allocator", "pool", env={"WEIR_OPTIONS": f"decay_ms={decay}"})
        pacer = server.connect()
        at_rest = server.metrics(pacer)["weir_live_bytes"]
        stallers = []
        while server.metrics(pacer)["weir_live_bytes"] < MIB:
            stallers += stall(server, [self.echo], 10, pacer)
        for staller in stallers:
            staller.client.close()
        server.wait_for("weir_live_bytes", lambda live: live <= at_rest, pacer)
        prompt(server)
        server.wait_for("weir_held_bytes", lambda held: held < MIB // 2, pacer)

    def test_sigusr1_trims(self):
        self.check_memory_goes_back("never", lambda it: it.process.send_signal(signal.SIGUSR1))

    def test_memory_decays_with_no_signal(self):
        self.check_memory_goes_back(50, lambda _: None)


class SignalsOverTls(OverTls, Signals):
    def test_the_state_of_clients_that_left_goes_back(self):
        name = "weir_server_tls_held_bytes"
        for decay in ("50", "never"):
            server = self.serve("--allocator", "pool", env={"WEIR_OPTIONS": f"decay_ms={decay}"})
            self.assert_serves(server.connect(self.http))
            at_rest = server.metrics()[name]
            for _ in range(100):
                self.assert_serves(server.connect(self.http))
            growth = server.metrics()[name] - at_rest
            self.assertGreater(growth, MIB)
            server.hang_up()
            if decay == "never":
                server.wait_for("weir_server_connections", lambda count: count == 1)
                server.process.send_signal(signal.SIGUSR1)
            server.wait_for(name, lambda held: held < at_rest + growth / 4)


if __name__ == "__main__":
    unittest.main()
