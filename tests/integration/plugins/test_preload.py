"""The preload, under small programs that know nothing of weir."""

import shutil
import tempfile
import unittest

from programs import LARGE_READS, built, figure, hooks, plain, preloaded, reported, run, saved

NOT_LOADED = ["not loaded at start"]
STOCK_READS = ["reads: 13\n", "reads: 4\n"]  # Of a burst, in libevent 2.1 and 2.2.
OWN = "on the program's own allocator"


def reading_large(options="report=exit", after=()):
    return preloaded(f"{options},{LARGE_READS}", after)


def libevent(scene, env=None):
    return run([built("LIBEVENT_USER"), scene], env or reading_large())


def openssl(scene, env=None):
    return run([built("OPENSSL_USER"), scene], env or preloaded())


class NeitherLibrary(unittest.TestCase):
    def test_loads_neither_and_says_nothing(self):
        result = run([built("LOADER")], preloaded(""))
        self.assertIn("libweir-preload.so", result.stdout)
        self.assertNotRegex(result.stdout, r"libevent|libcrypto|libssl|libweir\.so")
        self.assertEqual(result.stderr, "")

    def test_report_says_that_there_was_nothing_to_do(self):
        errors = run([built("LOADER")], preloaded()).stderr
        self.assertEqual(reported(errors, "libevent"), NOT_LOADED)
        self.assertEqual(reported(errors, "OpenSSL"), NOT_LOADED)
        self.assertEqual(len(errors.splitlines()), 2)

    def test_libraries_opened_later_work_as_without_it(self):
        for module, scenes in (("LIBEVENT_MODULE", ["burst", "lines", "own-allocator"]),
                               ("OPENSSL_MODULE", ["own-allocator", "late-allocator"])):
            for scene in scenes:
                with self.subTest(module=module, scene=scene):
                    command = [built("LOADER"), built(module), scene]
                    self.assertEqual(run(command, preloaded()).stdout, run(command, plain()).stdout)


class Libevent(unittest.TestCase):
    def test_burst_takes_one_read_if_large_reads_are_asked_for(self):
        self.assertIn(libevent("burst", plain()).stdout, STOCK_READS)
        self.assertIn(libevent("burst", preloaded()).stdout, STOCK_READS)
        result = libevent("burst", preloaded(LARGE_READS))
        self.assertEqual((result.stdout, result.stderr), ("reads: 1\n", ""))

    def test_callback_that_leaves_input_has_as_many_reads_as_without_it(self):
        self.assertEqual(libevent("hoard").stdout, libevent("hoard", plain()).stdout)

    def test_program_counts_the_same_events(self):
        env = preloaded("decay_ms=1")
        self.assertEqual(libevent("count", env).stdout, libevent("count", plain()).stdout)

    def test_reply_never_reaches_the_next_owner_of_its_descriptors_number(self):
        for env in plain(), preloaded():
            libevent("reuse", env)

    def test_stands_aside_on_a_version_that_it_does_not_know(self):
        result = libevent("burst", reading_large(after=[built("FUTURE_LIBEVENT")]))
        self.assertIn(result.stdout, STOCK_READS)
        self.assertRegex(result.stderr, r"^weir-preload: libevent 9\.0\.0 is left alone")
        self.assertEqual(reported(result.stderr, "libevent"), ["left alone: unknown version"])

    def test_report_says_what_took(self):
        errors = libevent("burst").stderr
        self.assertEqual(hooks(errors), ["hooked"])
        self.assertGreater(saved(errors)["reads"], 0)
        self.assertEqual(reported(errors, "OpenSSL"), NOT_LOADED)
        self.assertGreater(figure(errors, "peak_held_bytes"), 50000)

    def test_strings_can_be_freed(self):
        self.assertGreater(figure(libevent("lines").stderr, "peak_held_bytes"), 65536)

    def test_both_sides_of_a_fork_are_served(self):
        result = libevent("forks")
        self.assertEqual(result.stdout, "reads: 1\n" * 3)
        self.assertEqual(hooks(result.stderr), ["hooked"] * 2)

    def test_own_allocator_takes_over_and_the_boost_stays(self):
        result = libevent("own-allocator")
        self.assertEqual(result.stdout, "reads: 1\n")
        self.assertEqual(hooks(result.stderr), [OWN])

    def test_blocks_from_before_an_own_allocator_go_back_to_the_pool(self):
        errors = libevent("late-allocator").stderr
        self.assertGreater(figure(errors, "peak_held_bytes"), 0)
        self.assertEqual(figure(errors, "raw_blocks"), 0)

    def test_libraries_in_use_before_the_preload_keep_their_allocators(self):
        errors = libevent("burst", preloaded(after=[built("EARLY")])).stderr
        self.assertEqual(hooks(errors), [OWN])
        self.assertEqual(reported(errors, "OpenSSL"), ["not hooked: in use before weir started"])

    def test_plugin_brings_the_library_that_it_wraps(self):
        run([built("STRINGS_ONLY")], plain())
        run([built("STRINGS_ONLY")], preloaded())

    def test_two_copies_do_not_forward_to_each_other_for_ever(self):
        with tempfile.TemporaryDirectory() as directory:
            others = [shutil.copy(built("PRELOAD"), f"{directory}/copy.so"),
                      built("LIBEVENT_CORE")]
            errors = run([built("LOADER")], preloaded(after=others)).stderr
        self.assertEqual(len(reported(errors, "libevent")), 2)

    def test_idle_loop_gives_memory_back(self):
        errors = libevent("idle", preloaded("report=exit,decay_ms=20")).stderr
        self.assertLess(figure(errors, "held_bytes"), figure(errors, "peak_held_bytes") / 4)

    def test_program_outgrows_the_hard_cap_on_malloc(self):
        errors = libevent("idle", preloaded("report=exit,hard_cap=1M")).stderr
        self.assertGreater(figure(errors, "refusals"), 0)
        self.assertLessEqual(figure(errors, "peak_held_bytes"), 1 << 20)

    def test_options_that_need_larger_chunks_get_them(self):
        for option in "cache_max_size=4M", "backing=huge_pages", "page_size=256K", "chunk_size=4M":
            errors = libevent("burst", preloaded("report=exit," + option)).stderr
            self.assertNotIn("weir-preload: off", errors)
            self.assertGreater(figure(errors, "peak_held_bytes"), 0)

    def test_wrong_option_is_named_and_the_program_runs_without_weir(self):
        result = libevent("burst", reading_large("hard_cup=1M"))
        self.assertIn(result.stdout, STOCK_READS)
        self.assertRegex(result.stderr, r"^weir-preload: off: WEIR_OPTIONS: .*hard_cup.*\n$")


class OpenSSL(unittest.TestCase):
    def test_record_buffers_are_pooled(self):
        errors = openssl("talk").stderr
        self.assertEqual(reported(errors, "OpenSSL"), ["hooked"])
        self.assertEqual(reported(errors, "libevent"), NOT_LOADED)
        self.assertGreater(figure(errors, "peak_held_bytes"), 16384)

    def test_both_sides_of_a_fork_are_served(self):
        self.assertEqual(reported(openssl("forks").stderr, "OpenSSL"), ["hooked"] * 2)

    def test_block_that_the_program_is_handed_can_be_freed(self):
        for env in plain(), preloaded():
            openssl("frees", env)

    def test_main_returns_with_threads_that_used_tls(self):
        self.assertEqual(reported(openssl("threads").stderr, "OpenSSL"), ["hooked"])

    def test_own_allocator_takes_over(self):
        self.assertEqual(reported(openssl("own-allocator").stderr, "OpenSSL"), [OWN])

    def test_late_allocator_is_refused_as_without_the_preload(self):
        openssl("late-allocator", plain())
        self.assertEqual(reported(openssl("late-allocator").stderr, "OpenSSL"), ["hooked"])


if __name__ == "__main__":
    unittest.main()
