"""weir in a sandbox: under a real filter that kills for a call which systemd or Docker would
refuse, and under a kernel that withholds its answers."""

import ctypes
import errno
import os
import signal
import subprocess
import sys
import tempfile
import unittest

from harness import MIB, PROTOCOLS, ServerTest, filler, request
from programs import built, plain, preloaded, preloading, run

KILL_PROCESS, FAIL_WITH, ALLOW = 0x80000000, 0x00050000, 0x7FFF0000
# What @system-service has, and Docker's default profile refuses without a capability.
NOT_IN_DOCKER = set("""
    add_key keyctl request_key get_mempolicy set_mempolicy set_mempolicy_home_node mbind
    migrate_pages move_pages kcmp process_madvise userfaultfd setns unshare sysfs personality
    io_uring_setup io_uring_enter io_uring_register clone3""".split())


def calls_in(group):
    words = [line.strip() for line in
             run(["systemd-analyze", "syscall-filter", group], os.environ).stdout.splitlines()[1:]]
    return {call for word in words if word and not word.startswith("#")
            for call in (calls_in(word) if word.startswith("@") else [word])}


SECCOMP = ctypes.CDLL("libseccomp.so.2")
SECCOMP.seccomp_init.restype = ctypes.c_void_p


def filter_of(default, rules):
    """Returns a function that puts the calling process under the filter."""
    context = ctypes.c_void_p(SECCOMP.seccomp_init(ctypes.c_uint32(default)))
    for name, action in rules:
        SECCOMP.seccomp_rule_add(context, ctypes.c_uint32(action),
                                 SECCOMP.seccomp_syscall_resolve_name(name.encode()), 0)

    def load():
        assert SECCOMP.seccomp_load(context) == 0
    return load


# Docker answers clone3 so, and glibc then uses clone.
confine = filter_of(KILL_PROCESS, [
    ("clone3", FAIL_WITH | errno.ENOSYS),
    *((name, ALLOW) for name in calls_in("@system-service") - NOT_IN_DOCKER)])


class Filtered(ServerTest):
    def test_the_filter_kills(self):
        for call, status in (("getpid()", 0), ("mincore(0, 0, 0)", -signal.SIGSYS)):
            script = f"import ctypes; ctypes.CDLL(None).{call}"
            self.assertEqual(subprocess.call([sys.executable, "-c", script], preexec_fn=confine),
                             status)

    def test_pools_work_on_every_backing_and_share_a_page_that_prometheus_takes(self):
        options = [f"backing={name}" for name in ("anonymous", "heap", "shared", "huge_pages")]
        page = run([built("POOL_TOUR"), *options, "background_thread=on,decay_ms=1",
                    "checked=on,leaks=all"], plain(), preexec_fn=confine).stdout
        self.assertIn('weir_held_bytes{pool="first"}', page)
        run(["promtool", "check", "metrics"], os.environ, input=page)

    def test_the_preload_works(self):
        errors = run([built("LIBEVENT_USER"), "idle"], preloaded("report=exit,decay_ms=20"),
                     preexec_fn=confine).stderr
        self.assertIn("libevent: hooked", errors)

    def assert_the_server_works(self, before):
        with tempfile.NamedTemporaryFile() as file:
            file.write(filler(3 * MIB))
            file.flush()
            server = self.serve("--file", file.name, threads=2, before=before)
            for protocol in PROTOCOLS:
                client = server.connect(protocol)
                if protocol.startswith("echo"):
                    client.queue(filler(MIB))
                    self.assert_same_bytes(client.take(MIB), filler(MIB))
                    continue
                for path in ("/file", f"/bytes/{3 * MIB}"):
                    self.assert_same_bytes(client.ask(request(f"GET {path}")).body, filler(3 * MIB))
                self.assertEqual(client.ask(request("GET /pool.json")).status, 200)
            server.process.send_signal(signal.SIGUSR1)
            self.assertGreater(server.metrics()["weir_server_resident_bytes"], 0)

    def test_the_server_works(self):
        self.assert_the_server_works(confine)

    def test_the_calls_that_only_save_time_may_be_refused(self):
        for error in (errno.EPERM, errno.ENOSYS):
            refuse = filter_of(ALLOW, [(name, FAIL_WITH | error)
                                       for name in ("membarrier", "mremap", "sendfile", "splice")])
            run([built("POOL_TOUR")], plain(), preexec_fn=refuse)
            self.assert_the_server_works(refuse)


class Unanswered(ServerTest):
    def test_an_idle_client_and_a_stalled_one_time_out(self):
        server = self.serve("--idle-timeout", "300ms", "--write-timeout", "300ms",
                            env=preloading([built("WITHHOLDING")]))
        self.assertIn("withholding", server.proc("maps").read_text())
        idle = server.connect()
        self.assert_serves(idle)
        server.connect(narrow=True).send(request(f"GET /bytes/{100 * MIB}"))
        self.assertEqual(idle.take_rest(), b"")
        server.wait_for('weir_server_timeouts_total{kind="write"}', lambda count: count == 1)

    def test_a_last_reply_arrives_whole_and_its_connection_ends(self):
        server = self.serve(env=preloading([built("WITHHOLDING")]))
        for protocol in ("http", "https"):
            with server.connect(protocol, narrow=True) as client:
                reply = client.ask(request(f"GET /bytes/{MIB}", "Connection: close"))
                self.assert_same_bytes(reply.body, filler(MIB))
                self.assertEqual(client.take_rest(), b"")
        server.wait_for("weir_server_connections", lambda count: count == 1)
        self.assertEqual(server.metrics()['weir_server_timeouts_total{kind="write"}'], 0)


if __name__ == "__main__":
    unittest.main()
