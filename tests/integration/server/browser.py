"""Drives one tab of a headless Chromium through its DevTools pipe."""

import base64
import json
import os
import select
import subprocess
import tempfile

from harness import PATIENCE

# Chromium reads commands on descriptor 3 and answers on 4. It resolves no name, so it reaches
# nothing but the test's server. Its sandbox refuses to run as root.
COMMAND = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", "chromium", "--headless",
           "--remote-debugging-pipe", "--disable-gpu", "--disable-dev-shm-usage",
           "--hide-scrollbars", "--disable-background-networking", "--disable-component-update",
           "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
           *(["--no-sandbox"] if os.geteuid() == 0 else [])]


class Browser:
    def __init__(self):
        self.profile = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.process = subprocess.Popen([*COMMAND, f"--user-data-dir={self.profile.name}"],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                        stderr=subprocess.DEVNULL, bufsize=0)
        self.unread = b""
        self.heard = []
        self.last_id = 0
        self.session = {}
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Log", "Network", "Runtime"):
            self.call(f"{domain}.enable")

    def close(self):
        with self.profile, self.process:
            self.process.terminate()

    def _receive(self):
        while b"\0" not in self.unread:
            ready = select.select([self.process.stdout], [], [], PATIENCE)[0]
            data = self.process.stdout.read(1 << 20) if ready else b""
            assert data, "chromium is missing, has ended or went silent"
            self.unread += data
        message, self.unread = self.unread.split(b"\0", 1)
        return json.loads(message)

    def call(self, method, **params):
        self.last_id += 1
        command = {"id": self.last_id, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(command).encode() + b"\0")
        while (message := self._receive()).get("id") != self.last_id:
            self.heard.append(message)
        assert "error" not in message, message
        return message["result"]

    def events(self, method):
        return [message["params"] for message in self.heard if message.get("method") == method]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def resize(self, width, height):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height,
                  deviceScaleFactor=1, mobile=False)

    def screenshot(self):
        """Returns the whole page as a PNG."""
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        shot = self.call("Page.captureScreenshot", captureBeyondViewport=True,
                         clip={**size, "scale": 1})
        return base64.b64decode(shot["data"])
