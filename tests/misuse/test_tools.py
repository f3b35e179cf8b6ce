"""AddressSanitizer and Valgrind report a program's faults at its own lines, through a library that
was built for neither."""

import os
import shutil
import unittest

from faulty import built, line, run


class ToolCases:
    """`command` runs the program under the tool. `write` is a pattern for its report of a bad
    write, up to the place of the top frame, and `leak` is one for its report of a leak."""

    def report(self, name, options):
        result = run([*self.command(), name], options)
        self.assertNotEqual(result.returncode, 0, result.stderr)
        return result.stderr

    def test_a_correct_program_gets_no_report(self):
        for name, options in (("correct", ""), ("correct", "mode=pooled"),
                              ("correct", "mode=pooled,checked=on,leaks=all"),
                              ("correct_with_a_pointer_in_a_buffer", ""),
                              ("correct_with_a_pointer_in_a_buffer", "mode=pooled")):
            with self.subTest(name, options=options):
                result = run([*self.command(), name], options)
                self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_a_bad_write_is_reported_at_its_line(self):
        for name in ("use_after_release", "overrun"):
            for options in ("", "mode=pooled", "mode=pooled,checked=on"):
                with self.subTest(name, options=options):
                    self.assertRegex(self.report(name, options), self.write + line(name))

    def test_a_leak_is_reported_at_its_line(self):
        """A pooled buffer is no block of the tool's until the leak tracker gives it a header."""
        for options in ("", "mode=pooled,leaks=all"):
            with self.subTest(options):
                self.assertRegex(self.report("leak", options),
                                 self.leak + r".*\n(.+\n)*?.*" + line("leak"))

    def test_a_second_release_is_reported_at_its_line(self):
        self.assertRegex(self.report("double_release", ""), line("double_release"))


@unittest.skipUnless("FAULTY_ASAN" in os.environ, "the compiler has no AddressSanitizer")
class AddressSanitizer(ToolCases, unittest.TestCase):
    write = r"WRITE of size 1 .*\n +#0 .*"
    leak = "Direct leak"

    def command(self):
        return [built("FAULTY_ASAN")]


@unittest.skipUnless(shutil.which("valgrind"), "Valgrind is not installed")
class Valgrind(ToolCases, unittest.TestCase):
    write = r"Invalid write of size 1\n.* at 0x.*"
    leak = "definitely lost"

    def command(self):
        return ["valgrind", "-q", "--error-exitcode=99", "--leak-check=full", built()]


if __name__ == "__main__":
    unittest.main()
