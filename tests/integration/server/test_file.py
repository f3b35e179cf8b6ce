"""--file, plain and over TLS."""

import contextlib
import os
import random
import resource
import tempfile
import unittest
from pathlib import Path

from conversations import GET
from harness import HELLO, MIB, PROGRAM, OverTls, ServerTest, request, run, wait_until

GET_FILE = request("GET /file")
CONTENTS = random.Random(1).randbytes(3 * MIB + 5)


class File(ServerTest):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.path = Path(folder.name) / "served"
        self.path.write_bytes(CONTENTS)
        self.server = self.serve("--file", self.path)
        self.client = self.server.connect(self.http, narrow=True)

    def replace(self, contents):
        self.path.with_name("new").write_bytes(contents)
        self.path.with_name("new").rename(self.path)

    def test_a_removed_file_is_not_kept_open(self):
        def is_open():
            with contextlib.suppress(FileNotFoundError):
                return any(str(self.path) in os.readlink(fd)
                           for fd in self.server.proc("fd").iterdir())
            return True

        self.client.send(GET_FILE)
        head = self.client.take_head()
        self.path.unlink()
        self.assert_same_bytes(self.client.take(int(head.fields["Content-Length"])), CONTENTS)
        wait_until(lambda: not is_open(), "the file is closed")

    def test_curl_gets_it(self):
        copy = self.path.with_name("copy")
        run("curl", "-q", "-sSfk", "--noproxy", "*", "-o", copy,
            self.server.url("/file", self.http), check=True)
        self.assert_same_bytes(copy.read_bytes(), CONTENTS)

    def test_it_takes_its_place_in_a_pipeline_and_head_sends_no_body(self):
        self.client.send(GET_FILE + request("HEAD /file") + GET + GET_FILE + request("PUT /file"))
        self.assert_same_bytes(self.client.take_reply().body, CONTENTS)
        fields = self.client.take_head().fields
        self.assertEqual(fields["Content-Length"], str(len(CONTENTS)))
        self.assertEqual(fields["X-Content-Type-Options"], "nosniff")
        self.assertEqual(self.client.take_reply().body, HELLO)
        self.assert_same_bytes(self.client.take_reply().body, CONTENTS)
        self.assertEqual(self.client.take_reply().status, 405)

    def test_range_and_conditional_fields_are_ignored(self):
        for field in ("Range: bytes=0-9", "If-None-Match: *",
                      "If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT"):
            reply = self.client.ask(request("GET /file", field))
            self.assertEqual(reply.status, 200)
            self.assert_same_bytes(reply.body, CONTENTS)

    def test_a_replaced_file_is_served_from_then_on_and_a_download_keeps_the_old(self):
        self.client.send(GET_FILE)
        self.client.take_head()
        other = self.server.connect(self.http)
        for contents in (CONTENTS[::-1], b"short", b""):
            self.replace(contents)
            self.assert_same_bytes(other.ask(GET_FILE).body, contents)
        self.path.write_bytes(b"grown in place")
        self.assertEqual(other.ask(GET_FILE).body, b"grown in place")
        self.assert_same_bytes(self.client.take(len(CONTENTS)), CONTENTS)

    def test_a_file_that_shrinks_ends_only_that_download(self):
        self.client.send(GET_FILE)
        self.client.take_head()
        os.truncate(self.path, 100)
        with self.assertRaises((EOFError, ConnectionResetError)):
            self.client.take(len(CONTENTS))
        self.assertEqual(self.server.connect(self.http).ask(GET_FILE).body, CONTENTS[:100])

    def test_a_file_that_goes_gets_404_until_it_is_back(self):
        self.replace(b"here")
        self.assertEqual(self.client.ask(GET_FILE).body, b"here")
        self.path.unlink()
        self.assertEqual(self.client.ask(GET_FILE).status, 404)
        os.mkfifo(self.path)
        self.assertEqual(self.client.ask(GET_FILE).status, 404)
        self.replace(b"back")
        self.assertEqual(self.client.ask(GET_FILE).body, b"back")

    def test_with_no_descriptor_to_open_it_the_answer_is_500(self):
        self.assert_serves(self.client)
        pid = self.server.process.pid
        soft, hard = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, hard))
        status = self.client.ask(GET_FILE).status
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (soft, hard))
        self.assertEqual(status, 500)
        self.assert_same_bytes(self.client.ask(GET_FILE).body, CONTENTS)

    def test_a_huge_file_costs_the_pool_next_to_nothing(self):
        os.truncate(self.path, 5 << 30)
        self.client.send(GET_FILE)
        self.assertEqual(self.client.take_head().fields["Content-Length"], str(5 << 30))
        self.assert_same_bytes(self.client.take(len(CONTENTS)), CONTENTS)
        self.assertLess(self.server.metrics()["weir_peak_live_bytes"], MIB)


class FileOverTls(OverTls, File):
    pass


class Flag(ServerTest):
    def test_without_it_there_is_no_such_route(self):
        self.assertEqual(self.serve().connect().ask(GET_FILE).status, 404)

    def test_what_cannot_be_served_is_named_at_the_start(self):
        with tempfile.TemporaryDirectory() as folder:
            for path, cause in ((folder, "not a regular file"), (folder + "/a", "No such file"),
                                ("/proc/version", "its size")):
                result = run(PROGRAM, "--http", "0", "--file", path)
                self.assertEqual((result.returncode, result.stdout), (1, ""))
                self.assertRegex(result.stderr, f"--file '{path}': .*{cause}")


if __name__ == "__main__":
    unittest.main()
