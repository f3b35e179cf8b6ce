"""Runs one of the example servers for a test."""

import os
import re
import socket
import subprocess
import tempfile


def make_credentials(case_class):
    """Returns a certificate for 127.0.0.1 and its key, which last as long as the class's tests."""
    folder = case_class.enterClassContext(tempfile.TemporaryDirectory())
    cert, key = f"{folder}/cert.pem", f"{folder}/key.pem"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=example", "-addext",
                    "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key],
                   check=True, capture_output=True)
    return cert, key


def output_of(*command, data=None):
    return subprocess.run(command, input=data, capture_output=True, check=True, timeout=120).stdout


class Example:
    """The program that an environment variable names, on a free port, until the test ends."""

    def __init__(self, case, variable, options="", arguments=()):
        options = ",".join(filter(None, [os.environ.get("WEIR_OPTIONS"), "report=exit", options]))
        self.case = case
        self.process = case.enterContext(subprocess.Popen(
            [os.environ[variable], "0", *arguments], env={**os.environ, "WEIR_OPTIONS": options},
            stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        case.addCleanup(self.process.kill)
        self.port = int(self.process.stdout.readline().rpartition(":")[2])

    def connect(self):
        return self.case.enterContext(socket.create_connection(("127.0.0.1", self.port), 60))

    def stop(self):
        """Checks that it exits cleanly with no buffer left, and returns its pool's figures."""
        self.process.terminate()
        self.log, report = self.process.communicate(timeout=60)
        self.case.assertEqual(self.process.returncode, 0, report)
        figures = {name: int(value) for name, value in re.findall(r"(\w+) +(\d+)\n", report)}
        self.case.assertEqual(figures["live_buffers"], 0)
        return figures
