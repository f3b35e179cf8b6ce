"""weir's own reports: misuse, leaks and checked mode, switched on through WEIR_OPTIONS alone."""

import errno
import os
import re
import shutil
import signal
import subprocess
import tempfile
import unittest

from faulty import built, line, run

NOBODY = 65534


def faulty(name, options=""):
    return run([built(), name], options)


def places(report):
    """Returns the source lines of the program's frames, found as the manual says."""
    offsets = re.findall(r"^    #\d+ .*/faulty\+(0x[0-9a-f]+)", report, re.MULTILINE)
    return subprocess.run(["addr2line", "-i", "-e", built(), *offsets], stdin=subprocess.DEVNULL,
                          capture_output=True, text=True, check=True).stdout


class Misuse(unittest.TestCase):
    def assert_aborts(self, result, message, comment=None):
        self.assertEqual(result.returncode, -signal.SIGABRT)
        self.assertRegex(result.stderr, rf"\Aweir: {message} \(0x")
        if comment:
            self.assertRegex(places(result.stderr), line(comment))

    def test_a_correct_program_gets_no_report_in_any_mode(self):
        for options in ("", "mode=unpooled", "checked=on,leaks=all",
                        "leaks=sampled,leak_interval=2", "mode=unpooled,checked=on,leaks=all"):
            with self.subTest(options):
                result = faulty("correct", options)
                self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_the_default_handler_names_the_fault_and_its_line_and_aborts(self):
        for name, message in {
            "double_release": "a buffer was released after its last release",
            "retain_after_release": "a buffer was retained after its last release",
            "count_overflow": "a buffer's reference count overflowed",
            "double_raw_free": "not a live raw block",
        }.items():
            for options in ("", "mode=unpooled", "checked=on", "leaks=all"):
                with self.subTest(name, options=options):
                    self.assert_aborts(faulty(name, options), message, name)

    def test_checked_mode_finds_a_write_past_either_end_at_the_release(self):
        self.assert_aborts(faulty("overrun", "checked=on"),
                           "write out of bounds: offset 96 of a buffer of 96 bytes",
                           "overrun_found")
        self.assert_aborts(faulty("underrun", "checked=on"),
                           "write out of bounds: offset -1 of a buffer of 96 bytes")

    def test_checked_mode_finds_a_write_after_release_by_the_exit(self):
        self.assert_aborts(faulty("use_after_release", "checked=on"),
                           "write after release: offset 10 of a buffer of 100 bytes")

    def test_checked_mode_fills_buffers_and_delays_their_reuse(self):
        self.assertEqual(faulty("show_patterns", "checked=on").stdout,
                         "new cd\nreleased dd\ndelayed\n")
        self.assertIn("reused", faulty("show_patterns").stdout)


class Leaks(unittest.TestCase):
    def assert_grouped(self, report):
        heading, large, small = re.split(r"^  (?=\d)", report, flags=re.MULTILINE)
        self.assertEqual(heading, "weir: 4 buffers not released\n")
        self.assertRegex(large, r"\A3 buffers, 3072 bytes, taken at:")
        self.assertRegex(places(large), line("leak"))
        self.assertRegex(small, r"\A1 buffer, 64 bytes, taken at:")
        self.assertRegex(places(small), line("small_leak"))

    def test_off_is_the_default_and_reports_nothing(self):
        for options in ("", "leaks=off"):
            result = faulty("leak_then_ask", options)
            self.assertEqual((result.stdout, result.stderr), (f"returned {-errno.ENOTSUP}\n", ""))

    def test_all_are_reported_at_exit_by_place_and_the_status_stays(self):
        for options in ("leaks=all", "leaks=all,mode=unpooled"):
            result = faulty("leak", options)
            self.assertEqual(result.returncode, 0)
            self.assert_grouped(result.stderr)

    def test_they_are_reported_at_destroy_and_not_again_at_exit(self):
        before, after = faulty("leak_then_destroy", "leaks=all").stderr.split("destroyed\n")
        self.assert_grouped(before)
        self.assertEqual(after, "")

    def test_they_are_reported_on_request(self):
        report, count = faulty("leak_then_ask", "leaks=all").stdout.split("returned ")
        self.assert_grouped(report)
        self.assertEqual(count, "4\n")

    def test_sampling_finds_its_share_of_a_leak_that_alternates_with_releases(self):
        report = faulty("leak_many", "leaks=sampled,leak_interval=100").stderr
        self.assertIn("only one allocation in 100 is tracked", report)
        self.assertAlmostEqual(int(re.match(r"weir: (\d+) buffers", report)[1]), 500, delta=150)
        self.assertRegex(places(report), line("leak_many"))


class Environment(unittest.TestCase):
    def test_a_wrong_key_is_named_and_no_pool_is_made(self):
        result = faulty("correct", "leeks=all")
        self.assertEqual((result.returncode, result.stderr),
                         (1, 'weir: WEIR_OPTIONS: unknown key "leeks"\n'))

    @unittest.skipUnless(os.geteuid() == 0, "only root can give a program to another user")
    def test_a_setuid_program_ignores_it(self):
        options = "hard_cap=1234567,report=exit"
        with tempfile.TemporaryDirectory() as directory:
            copy = shutil.copy(built("FAULTY_WHOLE"), directory)
            plain = run([copy, "show_privilege"], options)
            try:
                os.chown(copy, NOBODY, NOBODY)
            except OSError as error:
                self.skipTest(f"there is no other user here: {error}")
            os.chmod(copy, 0o4700)
            setuid = run([copy, "show_privilege"], options)
        if setuid.stdout.startswith("secure 0"):
            self.skipTest("the setuid bit has no effect here")
        self.assertEqual(plain.stdout, "secure 0, hard cap 1234567\n")
        self.assertIn("held", plain.stderr)
        self.assertRegex(setuid.stdout, r"\Asecure 1, hard cap (?!1234567\n)")
        self.assertNotIn("held", setuid.stderr)


if __name__ == "__main__":
    unittest.main()
