"""Runs programs for the plugins' tests, with or without the preload. meson names the files."""

import contextlib
import http.client
import os
import random
import re
import subprocess
import time

PATIENCE = 60
LARGE_READS = "preload_large_reads=on"


def built(name):
    return os.path.abspath(os.environ[name])


def payload(length):
    return random.Random(length).randbytes(length)


def plain():
    return {**os.environ, "WEIR_OPTIONS": "mode=pooled,report=exit"}


def preloading(libraries):
    """LD_PRELOAD can't hold a path with a space, but the loader's search path can."""
    folders = [*map(os.path.dirname, libraries), os.environ.get("LD_LIBRARY_PATH")]
    return {"LD_PRELOAD": " ".join(map(os.path.basename, libraries)),
            "LD_LIBRARY_PATH": ":".join(filter(None, folders))}


def preloaded(options="report=exit", after=()):
    """AddressSanitizer asks to be loaded first, which matters only against another malloc."""
    libraries = [built("PRELOAD"), *map(str, after)]
    return {**os.environ, **preloading(libraries),
            "WEIR_OPTIONS": ",".join(filter(None, ["mode=pooled", options])),
            "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"}


def run(command, env, **more):
    """Returns the result of a command that must succeed."""
    result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE,
                            **more)
    assert result.returncode == 0, f"{command} ended with {result.returncode}: {result.stderr}"
    return result


def reported(errors, library):
    """Returns what each process's report says of a library."""
    return re.findall(rf"^weir-preload: .*\[\d+\]: {library}: (.*)$", errors, re.MULTILINE)


def hooks(errors):
    """Returns what each process's report says of libevent's allocator."""
    return [line.split(";")[0] for line in reported(errors, "libevent")]


def saved(errors):
    """Returns what the first process's report says that the boost saved."""
    numbers = re.findall(r"-?\d+", reported(errors, "libevent")[0])
    return dict(zip(("reads", "writes", "calls"), map(int, numbers), strict=True))


def certify(directory):
    """Returns a file with a key and a certificate for localhost."""
    pem = directory / "server.pem"
    run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-subj", "/CN=localhost", "-keyout", pem, "-out", pem], plain())
    return pem


def figure(errors, name):
    """Returns a figure of the pool's from a report."""
    return int(re.search(rf"^ *{name} +(\d+)", errors, re.MULTILINE)[1])


def eventually(attempt):
    """Returns the first true result of `attempt`."""
    deadline = time.monotonic() + PATIENCE
    while not (result := attempt()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


class Server(subprocess.Popen):
    """A process that doesn't outlive its `with` block."""

    def __init__(self, command, env, quiet=False, **more):
        output = subprocess.DEVNULL if quiet else subprocess.PIPE
        super().__init__(command, env=env, stdin=subprocess.PIPE, stdout=output, stderr=output,
                         text=True, **more)

    def __exit__(self, *exception):
        self.kill()
        super().__exit__(*exception)

    def port(self):
        """Reads up to the line that announces it."""
        for line in self.stdout:
            if match := re.search(r"127\.0\.0\.1:(\d+)", line):
                return int(match[1])
        raise AssertionError(f"no port: {self.stderr.read()}")

    def finish(self):
        """Waits for a clean exit, and returns standard error."""
        _, errors = self.communicate(timeout=PATIENCE)
        assert self.returncode == 0, f"{self.args} ended with {self.returncode}: {errors}"
        return errors

    def stop(self):
        self.terminate()
        return self.finish()


def fetch(port, method, target="/", body=None):
    """Returns the status and the body of the reply."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, PATIENCE)) as connection:
        connection.request(method, target, body)
        reply = connection.getresponse()
        return reply.status, reply.read()
