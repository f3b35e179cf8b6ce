"""The page at /pool, in headless Chromium. $POOL_SCREENSHOT names a file for a picture of it."""

import json
import os
import subprocess
import time
import unittest
from pathlib import Path

from browser import Browser
from harness import KIB, MIB, Server, ServerTest, wait_until
from stalling import Staller

UNITS = {"B": 1, "KiB": KIB, "MiB": MIB, "GiB": KIB * MIB}

PIXELS = """[...document.querySelectorAll(%r)].reduce((sum, canvas) => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const wanted = getComputedStyle(document.body).getPropertyValue("--%s");
    const rgb = parseInt(wanted.trim().slice(1), 16);
    for (let i = 0; i < data.length; i += 4)
        sum += (data[i] << 16 | data[i + 1] << 8 | data[i + 2]) === rgb;
    return sum;
}, 0)"""

OVERFLOWING = """[...document.querySelectorAll("html, section, #figures > div")]
    .filter(box => box.scrollWidth > box.clientWidth).map(box => box.innerText)"""

# Puts markup in place of one field of pool.json, wherever that field is.
TAMPER = """Response.prototype.json = async function () {
    window.tampered = (window.tampered ?? 0) + 1;
    return JSON.parse(await this.text(), (key, value) => key === %s ? "<img id=markup>" : value);
}; window.tampered = 0"""


class PoolPage(ServerTest):
    def visit(self, server):
        self.browser = Browser()
        self.addCleanup(self.browser.close)
        self.browser.resize(1100, 600)
        self.browser.call("Page.navigate", url=server.url("/pool"))
        self.wait_for_status("Updating")

    def text(self, name):
        return self.browser.evaluate(f"document.getElementById({name!r})?.textContent ?? ''")

    def size(self, name):
        number, unit = self.text(name).removesuffix("/s").split()
        return float(number) * UNITS[unit]

    def count(self, selector):
        return self.browser.evaluate(f"document.querySelectorAll({selector!r}).length")

    def pixels(self, selector, colour):
        return self.browser.evaluate(PIXELS % (selector, colour))

    def wait_for_status(self, start):
        wait_until(lambda: self.text("status").startswith(start), f"the page says {start}")

    def stall_clients(self, server, count):
        """Adds clients, a few at a time, that send more or less and don't read."""
        for number in range(count):
            staller = Staller(server, ("echo", "http", "echo-tls")[number % 3], number)
            for _ in range(number % 8 + 5):
                staller.offer()
                time.sleep(0.002)

    def test_it_shows_the_pool_fill_and_drain(self):
        server = self.serve("--soft-cap", "24M", "--hard-cap", "32M", "--write-timeout", "1h",
                            "--idle-timeout", "1h", threads=2, env={"WEIR_OPTIONS": "mode=pooled"})
        self.visit(server)
        self.assertEqual(self.text("cap-note"), "of 32 MiB")
        idle = self.size("live")

        self.stall_clients(server, 150)
        wait_until(lambda: self.size("live") > idle + 4 * MIB, "the page shows the pool fill")
        server.hang_up()
        wait_until(lambda: self.size("live") < idle + MIB, "the page shows it drain")
        wait_until(lambda: self.size("held") < idle + 3 * MIB, "the page shows memory go back")

        wrk = subprocess.Popen(["wrk", "-t1", "-c64", "-d600s", server.url("/bytes/16384")],
                               stdout=subprocess.DEVNULL)
        self.addCleanup(wrk.wait)
        self.addCleanup(wrk.terminate)
        self.stall_clients(server, 300)
        full = self.size("live")
        for client in server.clients[::2]:
            client.close()
        wait_until(lambda: self.size("live") < full * 0.8, "the page shows half the clients go")
        if "POOL_SCREENSHOT" in os.environ:
            Path(os.environ["POOL_SCREENSHOT"]).write_bytes(self.browser.screenshot())

        self.assertGreater(self.pixels("#history", "live"), 1000)
        self.assertGreater(self.pixels("#arenas canvas", "live"), 100)
        self.assertGreaterEqual(self.count(".arena"), 2)
        self.assertGreaterEqual(self.count("#caches tr"), 2)
        self.assertGreaterEqual(self.count("#classes tr"), 3)
        self.assertGreater(int(self.text("connections")), 200)
        self.assertGreater(int(self.text("requests").removesuffix("/s").replace(",", "")), 10)
        self.assertGreater(self.size("sent"), self.size("received"))
        self.assertGreater(self.size("resident"), self.size("held"))
        self.assertGreater(float(self.text("hits").rstrip("%")), 50)
        self.assertNotRegex(self.browser.evaluate("document.body.innerText"), "NaN|undefined")
        self.assertEqual(self.browser.events("Runtime.exceptionThrown"), [])
        self.assertEqual(self.browser.events("Log.entryAdded"), [])
        fetched = {event["request"]["url"]
                   for event in self.browser.events("Network.requestWillBeSent")}
        self.assertEqual(fetched - {"data:,"}, {server.url("/pool"), server.url("/pool.json")})
        self.browser.resize(360, 700)
        self.assertEqual(self.browser.evaluate(OVERFLOWING), [])

    def test_text_in_the_figures_stays_text(self):
        self.visit(self.serve())
        for field in ("threads", "hard_cap", "capacity", "live_buffers", "cache_hits", "pages"):
            self.browser.evaluate(TAMPER % json.dumps(field))
            wait_until(lambda: self.browser.evaluate("tampered") > 1, "the page has polled")
            self.assertEqual(self.count("#markup"), 0)

    def test_it_pauses_and_fits_a_phone(self):
        self.visit(self.serve())
        self.browser.evaluate("document.getElementById('pause').click()")
        self.wait_for_status("Paused")
        self.browser.resize(360, 700)
        self.assertEqual(self.browser.evaluate(OVERFLOWING), [])
        self.browser.evaluate("document.getElementById('pause').click()")
        self.wait_for_status("Updating")

    def test_it_says_when_the_server_is_gone_and_carries_on_when_it_is_back(self):
        with Server() as server:
            self.visit(server)
        self.wait_for_status("No figures")
        self.serve(listeners=["--http", str(server.addresses["http"][1])])
        self.wait_for_status("Updating")


if __name__ == "__main__":
    unittest.main()
