"""Clients that are slow, or have to wait their turn, and are healthy all the same."""

import asyncio
import socket
import subprocess
import time
import unittest

from harness import HELLO, MIB, PATIENCE, TRUSTING, ServerTest, request

WRITE_TIMEOUTS = 'weir_server_timeouts_total{kind="write"}'


class UnderASmallCap(ServerTest):
    def test_200_tls_clients_are_all_served_in_their_turn(self):
        async def get(address):
            reader, writer = await asyncio.open_connection(*address, ssl=TRUSTING)
            writer.write(request("GET /", "Connection: close"))
            reply = await reader.read()
            writer.close()
            return reply

        async def get_all(address):
            return await asyncio.wait_for(
                asyncio.gather(*(get(address) for _ in range(200))), PATIENCE)

        server = self.serve("--hard-cap", MIB, "--head-timeout", "1m", threads=2)
        for reply in asyncio.run(get_all(server.addresses["https"])):
            self.assertTrue(reply.endswith(HELLO))
        self.assertEqual(server.metrics()["weir_server_shed_connections_total"], 0)


class WithDefaultFlags(ServerTest):
    def test_a_rate_limited_download_goes_on_and_a_client_that_never_reads_does_not(self):
        server = self.serve()
        curl = self.enterContext(subprocess.Popen(
            ["curl", "-q", "-s", "--noproxy", "*", "--limit-rate", "30k", "-o", "/dev/null",
             server.url("/bytes/100000000")]))
        self.addCleanup(curl.kill)
        # What curl does on some runs: it takes 100 seconds' worth at once, and then sleeps.
        gulper = self.enterContext(socket.create_connection(server.addresses["http"], PATIENCE))
        gulper.sendall(request("GET /bytes/100000000"))
        with gulper.makefile("rb") as download:
            download.read(3 * MIB)
            server.connect(narrow=True).send(request("GET /bytes/100000000"))
            time.sleep(35)
            self.assertEqual(server.metrics()[WRITE_TIMEOUTS], 1)
            self.assertEqual(len(download.read(20 * MIB)), 20 * MIB)
        self.assertIsNone(curl.poll())


if __name__ == "__main__":
    unittest.main()
