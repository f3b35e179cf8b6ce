"""The harness's own logic: statistics, verdicts, reports, and the clients' checks."""

import contextlib
import os
import socket
import sys
import tempfile
import threading
import unittest
from pathlib import Path
from xml.etree import ElementTree

from loadtest.__main__ import ROOT, select
from loadtest.groups import catalogue
from loadtest.harness import charts, manual, report, rounds, tables
from loadtest.harness.bench import NEWER_OPENSSL, Bench, output_of, sample_from
from loadtest.harness.model import (MET, MISSED, NO_FIGURE, Failure, GroupResult, Result, Row,
                                    figure_target, is_peer, judge, mean_ratio, ratio_target)
from loadtest.network import clients, servers, traffic

ROW = Row("row", "A <row> & more", "ns", {})
GROUPS = catalogue(Bench(Path("unbuilt"), Path("unused")), None)


def result(**times):
    return Result(ROW.name, ROW.title, "ns", [name for name in times if name != "weir"],
                  {name: [{"ns": value} for value in values] for name, values in times.items()})


def group(outcome):
    return GroupResult("alloc", "Allocator", [outcome], judge([ratio_target(ROW, 0.5)], [outcome]))


class Statistics(unittest.TestCase):
    def test_an_outlier_moves_neither_median_nor_spread(self):
        outcome = result(weir=[9, 10, 11, 500, 8])
        self.assertEqual((outcome.median(), outcome.quartiles("weir")), (10, (9, 11)))
        self.assertEqual(tables.cell(outcome, "weir", "ns"), "10.0 ±10%")

    def test_the_ratio_is_to_the_peer_with_the_best_median(self):
        outcome = result(weir=[2], lucky=[1, 9, 9], steady=[4, 4, 4])
        self.assertEqual((outcome.best_peer(), outcome.ratio()), ("steady", 0.5))

    def test_ratios_are_averaged_geometrically(self):
        self.assertAlmostEqual(mean_ratio(result(weir=[1], a=[4]), result(weir=[4], a=[1])), 1)


class Verdicts(unittest.TestCase):
    def test_a_bound_is_met_at_its_value_and_missed_past_it(self):
        targets = [ratio_target(ROW, 0.5), ratio_target(ROW, 0.499),
                   figure_target(ROW, "ns", least=2), figure_target(ROW, "ns", least=2.001)]
        self.assertEqual([each.outcome for each in judge(targets, [result(weir=[2], a=[4])])],
                         [MET, MISSED, MET, MISSED])

    def test_a_near_miss_is_not_rounded_to_its_bound(self):
        self.assertIn("0.501 | **missed**", tables.group_text(group(result(weir=[501], a=[1000]))))

    def test_a_target_whose_row_was_not_run_gets_no_verdict(self):
        self.assertEqual(judge([ratio_target(ROW, 1)], []), [])

    def test_every_target_names_rows_of_its_own_group(self):
        for each in GROUPS:
            for target in each.targets:
                self.assertLessEqual(set(target.rows), {row.name for row in each.rows})


class Rounds(unittest.TestCase):
    def test_contenders_take_turns_to_go_first(self):
        order = []
        row = Row("row", "", "ns", {name: lambda name=name: order.append(name) or {"ns": 1}
                                    for name in "abc"})
        rounds.measure([row], 3, lambda *_: None)
        self.assertEqual("".join(order), "abc" "bca" "cab")

    def test_a_slow_contender_sits_out_the_later_rounds(self):
        row = Row("row", "", "ns", {"weir": lambda: {"ns": 1, "resident_mib": 2},
                                    "slow": lambda: {"ns": 3}}, fewer_rounds={"slow": 2})
        outcome, = rounds.measure([row], 3, lambda *_: None)
        self.assertEqual((outcome.values("weir"), outcome.values("slow")), ([1, 1, 1], [3, 3]))
        self.assertEqual(tables.cell(outcome, "slow", "resident_mib"), "")

    def test_one_error_leaves_its_row_with_no_figure_and_spares_the_rest(self):
        answers = iter(['{"ns": 4}', "crashed"])
        bad = Row("row", "", "ns", {"weir": lambda: {"ns": 1},
                                    "a": lambda: sample_from(next(answers))})
        good = Row("good", "", "ns", {"weir": lambda: {"ns": 1}})
        failed, passed = rounds.measure([bad, good], 3, lambda *_: None)
        self.assertEqual((failed.samples, passed.values("weir")), ({}, [1, 1, 1]))
        self.assertEqual(group(failed).verdicts[0].outcome, NO_FIGURE)
        self.assertIn("No figure for row: a: no figures in 'crashed'",
                      tables.group_text(group(failed)))

    def test_rows_are_picked_by_group_name_or_pattern(self):
        chosen = select(GROUPS, ["echo", "get", "pair-?k"])
        self.assertEqual([row.name for each in chosen for row in each.rows],
                         ["pair-4k", "get", "echo-64", "echo-16k", "echo-64k", "echo-capped"])
        self.assertNotIn("soak", [each.name for each in select(GROUPS, [])])
        self.assertRaisesRegex(Failure, "'gett'", select, GROUPS, ["gett"])


class Reports(unittest.TestCase):
    def setUp(self):
        temporary = tempfile.TemporaryDirectory()
        self.addCleanup(temporary.cleanup)
        self.folder = Path(temporary.name)
        self.page = self.folder / "performance.md"
        self.page.write_text("prose\n" + "".join(f"<!-- begin {name} -->\nold {name}\n"
                                                 f"<!-- end {name} -->\n"
                                                 for name in "alloc echo losses openssl".split()))
        self.readme = self.folder / "README.md"
        self.readme.write_text("<!-- begin headline -->\n<!-- end headline -->\n")
        self.run = report.Run("A machine.", False, True, [group(result(weir=[6], rival=[4]))])

    def test_a_report_reads_back_as_it_was_written(self):
        report.write(self.run, self.folder)
        self.assertEqual(report.read(self.folder / report.LATEST), self.run)

    def test_only_the_latest_reports_are_kept(self):
        for name in ["mine", *(f"20200101-0000{i:02}-1" for i in range(report.KEPT_REPORTS))]:
            (self.folder / name).mkdir()
            (self.folder / name / report.RESULTS).touch()
        report.write(self.run, self.folder)
        self.assertEqual([(self.folder / name).exists() for name in (
            "20200101-000000-1", "20200101-000001-1", "mine", report.LATEST)],
            [False, True, True, True])

    def test_a_chart_is_well_formed_and_shows_each_median(self):
        words = set(ElementTree.fromstring(charts.chart(self.run.groups[0])).itertext())
        self.assertLessEqual({ROW.title, "6.00", "4.00"}, words)

    def test_publishing_rewrites_its_own_sections_and_names_the_losses(self):
        manual.publish(self.run, self.page, self.readme)
        text = self.page.read_text()
        self.assertRegex(text, r"(?s)^prose\n.*6.00 \| 4.00.*old echo.*begin losses.*rival 4.00")
        self.assertNotIn("old alloc", text)

    def publish_alone(self, name, title, **times):
        outcome = result(**times)
        outcome.title, outcome.peers = title, list(filter(is_peer, times))
        run = report.Run("", False, False, [GroupResult(name, "", [outcome], [])])
        manual.publish(run, self.page, self.readme)
        return self.page.read_text().partition("begin losses")[2]

    def test_the_losses_follow_a_group_that_is_published_alone(self):
        self.publish_alone("alloc", "Kept", weir=[6], rival=[4])
        self.publish_alone("echo", "Changed", weir=[13], rival=[12])
        losses = self.publish_alone("echo", "Changed", weir=[1800, 2200, 2600], rival=[900])
        self.assertIn("| Kept | Time, ns | 6.00 | rival 4.00 |\n"
                      "| Changed | Time, ns | 2,200 | rival 900 |\n\n", losses)
        self.assertNotIn("Changed", self.publish_alone("echo", "Changed", weir=[2], rival=[3]))

    def test_neither_the_floor_nor_a_variant_of_weir_is_a_peer(self):
        sums = self.publish_alone("echo", "TLS", weir=[4], rival=[5], floor=[1],
                                  **{NEWER_OPENSSL: [3]})
        self.assertIn("No peer was ahead", sums)
        self.assertIn("| TLS | Time, ns | 0.75 |", sums)

    def test_a_headline_names_the_best_peer_and_those_asked_for(self):
        self.publish_alone("echo", "1,000 stalled downloads", weir=[110], nginx=[2000],
                           HAProxy=[1000], **{"nginx, small buffers": [50]})
        self.assertIn("| 110 KiB | 50.0 KiB (nginx, small buffers); 2,000 KiB (nginx) |",
                      self.readme.read_text())

    def test_the_summaries_in_the_tree_agree_with_the_manuals_tables(self):
        page, readme = ((ROOT / name).read_text() for name in ("docs/performance.md", "README.md"))
        self.assertIn("<!-- begin headline -->", readme)
        for text in page, readme:
            self.assertEqual(manual.filled(text, manual.summaries(page)), text)

    def test_published_rows_can_be_read_back_by_title_and_by_their_peers_names(self):
        rows = [row for each in select(GROUPS, []) for row in each.rows if row.published]
        for row in rows:
            outcome = Result(row.name, row.title, row.metric, row.peers,
                             {name: [{row.metric: 1}] for name in row.contenders})
            page = manual.figures(GroupResult("", "", [outcome], []))
            self.assertEqual({peer for each in manual.rows_on(page) for peer in each.peers()},
                             set(row.peers), row.name)
        for title in manual.HEADLINES:
            self.assertEqual([bool(row.peers) for row in rows if row.title == title], [True], title)

    def test_verdicts_are_in_the_report_and_not_in_the_manual(self):
        manual.publish(self.run, self.page, self.readme)
        self.assertIn(MISSED, report.text(self.run))
        self.assertNotIn(MISSED, self.page.read_text())

    def test_the_manual_leaves_out_small_spreads_and_unpublished_rows(self):
        hidden = Result("hidden", "Hidden", "ns", [], {"weir": [{"ns": 1}]}, published=False)
        self.run.groups[0].results = [result(weir=[99, 100, 101], rival=[160, 200, 240]), hidden]
        manual.publish(self.run, self.page, self.readme)
        self.assertIn("| 100 | 200 ±10% |", self.page.read_text())
        self.assertNotIn("Hidden", self.page.read_text())

    def test_a_rough_or_faulty_run_is_not_published(self):
        self.run.rough = True
        self.assertRaisesRegex(Failure, "quick", manual.publish, self.run, self.page, self.readme)
        self.run.rough, self.run.groups[0].results[0].error = False, "crashed"
        self.assertRaisesRegex(Failure, "errors", manual.publish, self.run, self.page, self.readme)
        self.assertIn("old alloc", self.page.read_text())

    def test_the_manual_has_a_section_for_each_default_group(self):
        found = manual.SECTION.findall((ROOT / "docs/performance.md").read_text())
        self.assertLessEqual({"machine", "losses", *(each.name for each in select(GROUPS, []))},
                             {name for _, name, _ in found})


@contextlib.contextmanager
def echo_server(alter):
    """Serves one connection. Sends back what `alter` makes of each piece; None hangs up."""
    def serve():
        with listener.accept()[0] as peer, contextlib.suppress(OSError):
            while (piece := peer.recv(1 << 16)) and (piece := alter(piece)):
                peer.sendall(piece)

    with socket.create_server((servers.HOST, 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield servers.Server(os.getpid(), {"echo": listener.getsockname()[1]})


def flip_a_bit(piece):
    return piece[:-1] + bytes([piece[-1] ^ 1])


def run_echo_client(alter):
    with echo_server(alter) as server:
        return sample_from(output_of([os.environ["ECHO_CLIENT"], str(server.ports["echo"]),
                                      str(server.pid), "1", "100", "20"]))


class Clients(unittest.TestCase):
    def test_the_echo_client_times_a_faithful_server(self):
        sample = run_echo_client(lambda piece: piece)
        self.assertGreater(min(sample["cpu_us"], sample["per_second"]), 0)

    def test_the_echo_client_catches_a_wrong_byte(self):
        self.assertRaisesRegex(Failure, "wrong byte", run_echo_client, flip_a_bit)

    def test_the_echo_client_catches_a_stale_message(self):
        seen = []
        self.assertRaisesRegex(Failure, "wrong byte", run_echo_client,
                               lambda piece: seen.append(piece) or seen[0])

    def test_the_echo_client_catches_extra_and_missing_bytes(self):
        self.assertRaisesRegex(Failure, "more bytes", run_echo_client, lambda piece: piece + b"!")
        self.assertRaisesRegex(Failure, "hung up", run_echo_client, lambda piece: None)

    def test_a_transfer_catches_a_wrong_byte(self):
        with echo_server(flip_a_bit) as server:
            self.assertRaisesRegex(Failure, "wrong byte", traffic.transfer, server, "echo", 1)

    def test_wrk_errors_and_short_replies_give_no_sample(self):
        line = '{"requests": 10, "bytes": %d, "errors": {"read": %d}}'
        self.assertEqual(clients.wrk_sample(line % (900, 0), servers.Work())["requests"], 10)
        self.assertRaises(Failure, clients.wrk_sample, line % (900, 1), servers.Work())
        self.assertRaises(Failure, clients.wrk_sample, line % (129, 0), servers.Work())

    def test_a_server_that_fails_to_start_is_quoted(self):
        with self.assertRaisesRegex(Failure, "didn't start: no room"):
            with servers.running([sys.executable, "-c", "exit('no room')"], servers.announced()):
                pass


if __name__ == "__main__":
    unittest.main()
