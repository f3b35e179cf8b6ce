"""The server as other people's programs see it: curl, openssl s_client, wrk and promtool."""

import re
import tempfile
import unittest
from pathlib import Path

from harness import HELLO, ServerTest, filler, request, run

VERSIONS = ("1.2", "1.3")


class Clients(ServerTest):
    def setUp(self):
        self.server = self.serve(threads=2)
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def curl(self, *flags, **options):
        return run("curl", "-q", "-sSfk", "--noproxy", "*", *flags, check=True, **options).stdout

    def test_promtool_accepts_the_metrics(self):
        self.assert_serves(self.server.connect("https"))
        for protocol in ("http", "https"):
            text = self.curl(self.server.url("/metrics", protocol))
            result = run("promtool", "check", "metrics", input=text)
            self.assertEqual((result.returncode, result.stdout + result.stderr), (0, ""))

    def test_curl_downloads_and_uploads(self):
        text = filler(20_000_000).decode()
        for protocol, flags in [("http", ["--http2"]), *(
                ("https", [f"--tlsv{version}", "--tls-max", version]) for version in VERSIONS)]:
            with self.subTest(flags):
                echo = self.server.url("/echo", protocol)
                self.assertEqual(self.curl(*flags, self.server.url("/", protocol)), HELLO.decode())
                self.assert_same_bytes(
                    self.curl(*flags, self.server.url(f"/bytes/{len(text)}", protocol)), text)
                self.assert_same_bytes(self.curl(*flags, "--data-binary", "@-", echo, input=text),
                                       text)
                self.assert_same_bytes(self.curl(*flags, "-T", "-", echo, input=text), text)

    def test_s_client_is_served_and_resumes(self):
        for version in VERSIONS:
            for flag, kind in (("-sess_out", "New"), ("-sess_in", "Reused")):
                output = run("openssl", "s_client", "-ign_eof", "-tls" + version.replace(".", "_"),
                             "-connect", "%s:%d" % self.server.addresses["https"],
                             flag, self.folder / "session", check=True,
                             input=request("GET /", "Connection: close").decode()).stdout
                self.assertIn(f"{kind}, TLSv{version}", output)
                self.assertRegex(output, f"(?s){HELLO.decode()}.*closed")

    def check_wrk(self, url, *flags):
        at_rest = self.server.metrics()["weir_live_bytes"]
        output = run("wrk", "-t1", "-c32", "-d1s", "--timeout", "30s", *flags, url,
                     check=True).stdout
        self.assertNotRegex(output, "Socket errors|Non-2xx")
        self.assertGreater(int(re.search(r"(\d+) requests in", output)[1]), 0)
        self.server.wait_for("weir_live_bytes", lambda live: live <= at_rest)

    def test_wrk_meets_no_error_and_leaves_nothing_live(self):
        script = self.folder / "post.lua"
        script.write_text('wrk.method = "POST"\nwrk.body = string.rep("x", 16384)\n')
        for protocol in ("http", "https"):
            self.check_wrk(self.server.url("/", protocol))
            self.check_wrk(self.server.url("/bytes/16384", protocol))
            self.check_wrk(self.server.url("/echo", protocol), "-s", script)

    def test_wrk_with_tls_1_2(self):
        """wrk has no flag for the version, so OpenSSL's configuration holds the server to it."""
        config = self.folder / "openssl.cnf"
        config.write_text("openssl_conf = a\n[a]\nssl_conf = b\n[b]\nsystem_default = c\n"
                          "[c]\nMaxProtocol = TLSv1.2\n")
        self.server = self.serve(env={"OPENSSL_CONF": str(config)})
        self.assertEqual(self.server.connect("https").shake_hands().tls.version(), "TLSv1.2")
        self.check_wrk(self.server.url("/bytes/16384", "https"))


if __name__ == "__main__":
    unittest.main()
