"""Ordinary programs that a shortcut could harm. The same program without weir is the oracle."""

import os
import unittest

from programs import LARGE_READS, built, figure, plain, preloaded, run

KIB = 1 << 10


def everywhere(scene, program="ORDINARY"):
    """Plays a scene without the preload, under it, and under it with large reads."""
    return [run([built(program), scene], env)
            for env in (plain(), preloaded(), preloaded(f"report=exit,{LARGE_READS}"))]


class Harmless(unittest.TestCase):
    @unittest.skipUnless(os.environ["LIBEVENT_VERSION"].startswith("2.1."),
                         "from 2.2 on, libevent reads many records a turn")
    def test_tls_read_callback_comes_once_a_turn(self):
        everywhere("hand-over", "TLS_USER")

    def test_chunked_callback_that_removes_once_gets_the_whole_download(self):
        everywhere("chunked")

    def test_so_does_one_whose_evhttp_is_opened_later(self):
        run([built("LOADER"), built("ORDINARY_MODULE"), "chunked"],
            preloaded(LARGE_READS, after=[built("LIBEVENT_CORE")]))

    def test_rate_limit_does_not_spin_the_loop(self):
        for result in everywhere("limited"):
            self.assertLess(int(result.stdout), 300)

    def test_reply_never_reaches_a_new_socket_however_the_old_was_closed(self):
        everywhere("replace")

    def test_signal_handler_may_fork(self):
        everywhere("fork-in-handler")

    def test_handler_may_free_the_uri_of_any_length(self):
        everywhere("rewrite")

    def test_idle_connection_with_half_a_line_pins_no_large_buffer(self):
        for result in everywhere("half-lines")[1:]:
            held = figure(result.stderr, "live_bytes") + figure(result.stderr, "raw_bytes")
            self.assertTrue(0 < held / 200 <= 16 * KIB, held)

    def test_mlockall_succeeds_where_it_did(self):
        stock, *ours = (result.stdout for result in everywhere("lock"))
        if stock != "locked\n":
            self.skipTest("the program alone is over the limit, as under a sanitizer")
        self.assertEqual(ours, [stock] * 2)

    def test_no_bytes_from_openssl_are_what_they_were(self):
        stock, *ours = (result.stdout for result in everywhere("no-bytes", "OPENSSL_USER"))
        self.assertEqual(ours, [stock] * 2)


if __name__ == "__main__":
    unittest.main()
