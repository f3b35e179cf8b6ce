"""Certificates and keys in the forms that people have them. The openssl program makes them."""

import base64
import os
import signal
import socket
import ssl
import subprocess
import tempfile
import unittest
from pathlib import Path

from harness import MIB, PROGRAM, TRUSTING, Server, ServerTest, filler, request, run

EC_KEY = "ec -pkeyopt ec_paramgen_curve:P-256"
HTTPS = ["--https", "0"]


class Certificates(ServerTest):
    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory()
        cls.addClassCleanup(folder.cleanup)
        cls.folder = Path(folder.name)
        cls.root = cls.issue("root", EC_KEY)
        cls.middle = cls.issue("middle", EC_KEY, "root")
        cls.ec = cls.issue("ec", EC_KEY, "root")
        cls.rsa = cls.issue("rsa", "rsa:2048", "root")
        cls.leaf = cls.issue("leaf", EC_KEY, "middle")
        cls.ec_key, cls.rsa_key, cls.leaf_key = (
            (cls.folder / f"{name}.key").read_bytes() for name in ("ec", "rsa", "leaf"))
        cls.verifying = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        cls.verifying.load_verify_locations(cadata=cls.root.decode())

    @classmethod
    def openssl(cls, command, out="out"):
        run("openssl", *command.split(), "-out", out, cwd=cls.folder, check=True)
        return (cls.folder / out).read_bytes()

    @classmethod
    def issue(cls, name, key, issuer=None):
        signer = f"-CA {issuer}.crt -CAkey {issuer}.key" if issuer else ""
        return cls.openssl(f"req -x509 -noenc -newkey {key} -keyout {name}.key -subj /CN={name} "
                           f"-addext subjectAltName=DNS:localhost {signer}", f"{name}.crt")

    @classmethod
    def reissue(cls, name, start, end):
        """Returns a certificate for NAME.key, valid between the first days of two years."""
        (cls.folder / "issued").write_text("")
        (cls.folder / "ca.cnf").write_text(
            "[ca]\ndefault_ca = a\n[a]\ndatabase = issued\nnew_certs_dir = .\nrand_serial = yes\n"
            "default_md = sha256\ncopy_extensions = copy\npolicy = b\n[b]\nCN = supplied\n")
        cls.openssl(f"req -new -key {name}.key -subj /CN={name} "
                    "-addext subjectAltName=DNS:localhost", "request")
        return cls.openssl("ca -batch -notext -config ca.cnf -cert root.crt -keyfile root.key "
                           f"-in request -startdate {start}0101000000Z -enddate {end}0101000000Z")

    def flags(self, cert, key):
        """Writes the files, and returns the flags that name them."""
        (self.folder / "given.crt").write_bytes(cert)
        (self.folder / "given.key").write_bytes(key or b"")
        flags = ["--cert", str(self.folder / "given.crt"), "--key", str(self.folder / "given.key")]
        return flags[:2] if key is None else flags

    def assert_verifies(self, cert, key=None):
        with Server(*self.flags(cert, key), listeners=HTTPS) as server:
            self.assert_serves(server.connect("https", self.verifying))

    def assert_presents(self, server, cert):
        client = server.connect("https", self.verifying)
        self.assert_serves(client)
        self.assertEqual(client.tls.getpeercert(binary_form=True),
                         ssl.PEM_cert_to_DER_cert(cert.decode()))

    def assert_refused(self, flags, *words):
        result = run(PROGRAM, *HTTPS, *flags)
        self.assertEqual((result.returncode, result.stdout), (1, ""))
        for word in words:
            self.assertIn(word, result.stderr)

    def test_without_one_it_signs_its_own_for_localhost(self):
        server = self.serve()
        own = server.connect("https", TRUSTING).shake_hands().tls.getpeercert(binary_form=True)
        pinned = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        pinned.load_verify_locations(cadata=own)
        self.assert_serves(server.connect("https", pinned))

    def test_tls_1_2_and_1_3_with_ec_and_rsa(self):
        for cert, key in ((self.ec, self.ec_key), (self.rsa, self.rsa_key)):
            server = self.serve(*self.flags(cert, key))
            for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
                context.load_verify_locations(cadata=self.root.decode())
                context.minimum_version = context.maximum_version = version
                context.set_alpn_protocols(["h2", "http/1.1"])
                client = server.connect("https", context)
                self.assert_serves(client)
                self.assertEqual(client.tls.selected_alpn_protocol(), "http/1.1")

    def test_pem_as_editors_and_mail_leave_it(self):
        for name, change in {
            "CRLF": lambda pem: pem.replace(b"\n", b"\r\n"),
            "byte-order mark": lambda pem: b"\xef\xbb\xbf" + pem,
            "UTF-16": lambda pem: pem.decode().encode("utf-16"),
            "text above": lambda pem: "Bag Attributes\n  name: café\n\n".encode() + pem,
            "indented": lambda pem: b"\t" + pem.replace(b"\n", b" \n  "),
            "on one line": lambda pem: pem.replace(b"\n", b" "),
            "no line ends": lambda pem: pem.replace(b"\n", b""),
            "escaped": lambda pem: pem.replace(b"\n", b"\\n"),
            "JSON": lambda pem: b'"%b"' % pem.replace(b"\n", b"\\r\\n").replace(b"/", b"\\/"),
        }.items():
            with self.subTest(name):
                self.assert_verifies(change(self.ec), change(self.ec_key))

    def test_a_chain_in_either_order(self):
        self.assert_verifies(self.leaf + self.middle, self.leaf_key)
        self.assert_verifies(self.middle + self.leaf, self.leaf_key)

    def test_a_chain_in_pkcs_7(self):
        command = "crl2pkcs7 -nocrl -certfile middle.crt -certfile leaf.crt"
        pem = self.openssl(command)
        for bundle in (pem, pem.replace(b"PKCS7", b"CERTIFICATE"),
                       self.openssl(command + " -outform DER")):
            self.assert_verifies(bundle, self.leaf_key)

    def test_dates_that_clients_will_refuse_are_warned_of(self):
        expired = self.reissue("ec", 2001, 2002)
        for cert, key, words in (
            (expired, self.ec_key, "the certificate in .*given.crt' expired on 2002-01-01"),
            (self.reissue("ec", 2201, 2202), self.ec_key, "not valid until 2201-01-01"),
            (self.leaf + self.reissue("middle", 2001, 2003), self.leaf_key,
             "issuer.* expired on 2003-01-01"),
        ):
            with Server(*self.flags(cert, key), listeners=HTTPS) as server:
                self.assertRegex(server.wait_for_line(), "warning: .*" + words)
                self.assert_serves(server.connect("https"))

    def test_of_several_certificates_for_the_key_the_valid_one_is_served(self):
        old, early = self.reissue("ec", 2001, 2002), self.reissue("ec", 2201, 2202)
        self.assert_verifies(old + self.ec + early, self.ec_key)
        self.assert_verifies(early + old + self.ec, self.ec_key)
        longer = self.reissue("ec", 2001, 2200)
        for both in (self.ec + longer, longer + self.ec):
            with Server(*self.flags(both, self.ec_key), listeners=HTTPS) as server:
                self.assert_presents(server, longer)

    def test_sighup_gives_new_clients_the_new_certificate_and_cuts_no_download(self):
        server = self.serve(*self.flags(self.ec, self.ec_key), listeners=HTTPS, threads=2)
        downloading = server.connect("https", narrow=True)
        downloading.send(request(f"GET /bytes/{2 * MIB}"))
        downloading.take_head()
        self.flags(self.rsa, self.rsa_key)
        server.process.send_signal(signal.SIGHUP)
        self.assertIn("reloaded", server.wait_for_line())
        for _ in range(3):
            self.assert_presents(server, self.rsa)
        self.assert_same_bytes(downloading.take(2 * MIB), filler(2 * MIB))

    def test_a_session_ticket_does_not_outlast_a_reload(self):
        server = self.serve(*self.flags(self.ec, self.ec_key), listeners=HTTPS)

        def visit(session):
            with socket.create_connection(server.addresses["https"], 20) as plain:
                with TRUSTING.wrap_socket(plain, session=session) as client:
                    client.sendall(request("GET /"))
                    self.assertIn(b"200 OK", client.recv(4096))
                    return client.session, client.session_reused

        session, _ = visit(None)
        self.assertTrue(visit(session)[1])
        server.process.send_signal(signal.SIGHUP)
        self.assertIn("reloaded", server.wait_for_line())
        self.assertFalse(visit(session)[1])

    def test_sighup_keeps_the_old_pair_if_the_new_one_is_bad(self):
        server = self.serve(*self.flags(self.ec, self.ec_key), listeners=HTTPS)

        def assert_kept(cause):
            server.process.send_signal(signal.SIGHUP)
            self.assertRegex(server.wait_for_line(), cause)
            self.assertIn("keeping the old", server.wait_for_line())
            self.assert_presents(server, self.ec)

        for cert, key, cause in ((self.rsa, self.rsa_key[:300], "given.key.*cut short"),
                                 (self.rsa, self.ec_key, "not match"),
                                 (self.reissue("ec", 2001, 2002), self.ec_key, "expired on 2002")):
            self.flags(cert, key)
            assert_kept(cause)
        key = self.folder / "given.key"
        key.unlink()
        assert_kept("No such file")
        os.mkfifo(key)
        self.addCleanup(key.unlink)
        assert_kept("regular file")

    def test_a_key_may_come_through_a_pipe(self):
        pipe = self.folder / "pipe"
        os.mkfifo(pipe)
        with subprocess.Popen(["cp", self.folder / "ec.key", pipe]):
            server = self.serve(*self.flags(self.ec, None), "--key", pipe, listeners=HTTPS)
        self.assert_presents(server, self.ec)

    def test_key_and_certificates_in_one_file(self):
        self.assert_verifies(self.leaf_key + self.leaf + self.middle)
        self.assert_verifies(self.leaf.strip() + self.middle.strip() + self.leaf_key.strip())

    def test_der_and_traditional_keys(self):
        for name in ("ec", "rsa"):
            cert = self.openssl(f"x509 -in {name}.crt -outform DER")
            for form in ("pkey -outform DER", "pkcs8 -topk8 -nocrypt -outform DER",
                         "pkey -traditional"):
                with self.subTest(f"{name}, {form}"):
                    self.assert_verifies(cert, self.openssl(f"{form} -in {name}.key"))

    def test_a_mismatched_key_names_both_files(self):
        for key in (self.leaf_key, self.rsa_key):
            self.assert_refused(self.flags(self.ec, key), "given.crt", "given.key", "not match")

    def test_an_encrypted_key_is_named(self):
        for form in ("pkey -aes128", "pkey -aes128 -traditional", "pkcs8 -topk8 -outform DER"):
            key = self.openssl(f"{form} -in ec.key -passout pass:secret")
            self.assert_refused(self.flags(self.ec, key), "given.key", "encrypted")

    def test_a_file_that_cannot_be_read_is_named(self):
        missing = str(self.folder / "missing")
        self.assert_refused(["--cert", missing], missing, "No such file")
        self.assert_refused([*self.flags(self.ec, None), "--key", missing], missing, "No such file")
        self.assert_refused(["--cert", str(self.folder)], str(self.folder), "directory")

    def test_a_file_with_the_wrong_contents_is_named(self):
        bundle = self.openssl("pkcs12 -export -in ec.crt -inkey ec.key -passout pass:")
        der = self.openssl("x509 -in ec.crt -outform DER")
        for cert, key, file, cause in (
            (b"", self.ec_key, "given.crt", "empty"),
            (self.ec, b"\r\n", "given.key", "empty"),
            (b"hello\n", self.ec_key, "given.crt", "no certificate"),
            (self.ec_key, self.ec, "given.crt", "private key but no certificate"),
            (self.ec, None, "given.crt", "no private key"),
            (self.ec + self.root[:200], self.ec_key, "given.crt", "certificate 2 is damaged"),
            (self.ec, self.ec_key[:100], "given.key", "damaged"),
            (der + b"more", self.ec_key, "given.crt", "follows"),
            (bundle, None, "given.crt", "PKCS #12"),
            (self.ec, bundle, "given.key", "PKCS #12"),
            (self.openssl("req -new -key ec.key -subj /CN=a"), self.ec_key, "given.crt", "CSR"),
            (self.ec, self.openssl("pkey -pubout -in ec.key"), "given.key", "public key"),
            (base64.encodebytes(self.ec), self.ec_key, "given.crt", "base64 -d"),
            (self.ec[:200] + self.root, self.ec_key, "given.crt", "certificate 1 is damaged"),
            (self.ec * 3000, self.ec_key, "given.crt", "too large"),
        ):
            with self.subTest(cause):
                self.assert_refused(self.flags(cert, key), file, cause)


if __name__ == "__main__":
    unittest.main()
