"""Drives docs/examples/starttls.c, which $STARTTLS names, with smtplib and openssl s_client."""

import contextlib
import smtplib
import ssl
import subprocess
import unittest

from example import Example, make_credentials


class StartTls(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.cert, cls.key = make_credentials(cls)

    def setUp(self):
        self.sink = Example(self, "STARTTLS", arguments=[self.cert, self.key])
        self.addCleanup(self.sink.stop)
        self.context = ssl.create_default_context(cafile=self.cert)

    def connect(self):
        return self.enterContext(contextlib.closing(
            smtplib.SMTP("127.0.0.1", self.sink.port, "client", timeout=60)))

    def assert_sends(self, client, message, how):
        self.assertEqual(client.sendmail("a@example.com", "b@example.com", message), {})
        self.assertEqual(self.sink.process.stdout.readline(), f"{len(message)} bytes {how}\n")

    def test_smtplib_sends_before_and_after_the_upgrade(self):
        for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
            self.context.maximum_version = version
            client = self.connect()
            self.assert_sends(client, b"Subject: a\r\n\r\n.\r\n", "in clear")
            client.starttls(context=self.context)
            self.assertEqual(client.mail("a@example.com")[0], 503)
            self.assert_sends(client, b".A line that begins with a dot.\r\n" * 100_000, "over TLS")
            self.assertFalse(client.has_extn("starttls"))
            self.assertEqual(client.docmd("STARTTLS")[0], 503)
            self.assertEqual(client.quit()[0], 221)

    def test_s_client_upgrades_and_sees_a_clean_end(self):
        result = subprocess.run(
            ["openssl", "s_client", "-starttls", "smtp", "-crlf", "-quiet", "-verify_return_error",
             "-CAfile", self.cert, "-connect", f"127.0.0.1:{self.sink.port}"],
            input="EHLO a\nNOOP\nQUIT\n", capture_output=True, text=True, timeout=60)
        self.assertEqual((result.returncode, result.stdout),
                         (0, "250 localhost\n250 OK\n221 Bye\n"), result.stderr)

    def test_a_command_slipped_in_after_starttls_is_never_obeyed(self):
        client = self.connect()
        client.send(b"STARTTLS\r\nEHLO attacker\r\n")
        with self.assertRaises(OSError):
            client.getreply()
            self.context.wrap_socket(client.sock, server_hostname="127.0.0.1")

    def test_an_endless_command_is_refused(self):
        self.assertEqual(self.connect().docmd("NOOP", "x" * 5000), (500, b"Line too long"))


if __name__ == "__main__":
    unittest.main()
