"""Made-up libevent programs, each run with and without the preload: see scripted.c.

To search further: SEEDS="FIRST COUNT" ./run test preload_differential. A rare seed differs only in
the order of two timeouts that pass at the same instant, which libevent leaves to its heap.
"""

import os
import unittest

from programs import LARGE_READS, built, plain, preloaded, run, saved

SEEDS = os.environ.get("SEEDS", "1 240").split()
# Decay wakes an idle loop, which would show among the polls.
NO_WAKING = "report=exit,preload_decay=off"


def traces(temper, env):
    """Returns the lines that each seed printed, and standard error."""
    result = run([built("SCRIPTED"), temper, *SEEDS], env)
    return [part.splitlines() for part in result.stdout.split("seed ")[1:]], result.stderr


def total(lines, name):
    return next(int(line.split()[1]) for line in reversed(lines) if line.startswith(name))


class Differential(unittest.TestCase):
    def pairs(self, temper, options):
        (stock, _), (ours, errors) = traces(temper, plain()), traces(temper, preloaded(options))
        self.assertEqual(len(stock), int(SEEDS[1]))
        self.assertGreater(saved(errors)["writes"], len(stock))
        return zip(stock, ours, strict=True)

    def test_each_callback_comes_in_the_same_turn_and_order_at_the_same_time(self):
        """Large writes are left out: their very purpose is to take fewer turns. A reply may cost a
        turn in which the program hears nothing, if it turns out that it can't be written yet."""
        for stock, ours in self.pairs("wild", NO_WAKING + ",preload_large_writes=off"):
            for at, (expected, found) in enumerate(zip(stock[:-1], ours)):
                self.assertEqual(found, expected, f"seed {stock[0]}, after {stock[:at][-8:]}")
            self.assertLessEqual(total(ours, "polls"),
                                 total(stock, "polls") + total(stock, "replies"), stock[0])

    def test_large_reads_and_writes_move_the_same_bytes_without_spinning(self):
        for options in NO_WAKING, f"{NO_WAKING},{LARGE_READS}":
            for stock, ours in self.pairs("steady", options):
                for name in "taken", "received", "hash":
                    self.assertEqual(total(ours, name), total(stock, name), stock[0])
                self.assertLess(total(ours, "polls"), 2 * total(stock, "polls"), stock[0])


if __name__ == "__main__":
    unittest.main()
