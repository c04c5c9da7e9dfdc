import json
import unittest
from argparse import Namespace
from contextlib import redirect_stdout
from dataclasses import replace
from io import StringIO
from unittest import mock

from bench import variants
from bench.papers import builds, command, page, record
from bench.papers.experiments import EXPERIMENTS, branches, degrees, lanes, registers, reuse
from bench.papers.record import Part
from bench.process import BenchError, Cost
from bench.tests.support import WithCache


def cells(experiment, programs, title):
    tables = "\n".join(EXPERIMENTS[experiment].tables(Part("a machine", 1, programs)))
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in tables.splitlines())
    return [row[1:] for row in rows if row[0] == title]


def counts(scale, **others):
    names = ("code_bytes", "instructions", "conditional_branches", "indirect_branches", "loads")
    return dict.fromkeys(names, 1000 * scale) | others


def against_control(scale):
    ours = counts(scale, time=scale, planning_seconds=1, optimize_seconds=8)
    return {"control": counts(1, time=1.01), "papers": ours}


class Tables(unittest.TestCase):
    def test_shares_of_the_control_have_geometric_means_and_a_noise_row(self):
        programs = {"ninja": against_control(0.25), "cmark": against_control(1)}
        for title, expected in {
            "Share of the control's": ["ninja", "cmark", "mean"],
            "Loads": ["0.250", "1.000", "0.500"],
            "Time": ["0.250", "1.000", "0.500"],
            "Time of the control's copy (noise)": ["1.010"] * 3,
            "ninja": ["8.0", "1.0", "12.5%"],
        }.items():
            self.assertEqual(cells("control", programs, title), [expected])

    def test_a_sweep_compares_each_build_with_its_own_programs_control(self):
        def rows(control):
            built = {name: counts(1, blocks_copied=1200, time=0.9) for name in lanes.LABELS}
            return built | {"control": counts(control, time=1)}

        programs = {"lua": rows(2), "expat": rows(0.5)}
        self.assertEqual(
            cells("lanes", programs, "Paying lanes, context"),
            [["1,200", *[change] * 3, "-10.0%"] for change in ("-50.00%", "+100.00%")],
        )

    def test_flows_are_given_against_the_real_one(self):
        flow = {"real": 200, "definite": 50, "potential": 300, "time": 1.25}
        rows = dict.fromkeys(degrees.PROFILES, flow)
        self.assertEqual(
            cells("degrees", {"lua": rows}, "Degree 2"), [["-75.0%", "+50.0%", "+25.0%"]]
        )

    def test_estimators_are_given_against_what_was_seen_if_anything_was(self):
        def rows(seen):
            findings = {"loads": 1000, "repeated": 500, "repeated_in_function": 400, "removed": -5}
            findings["remaining_by_cause"] = {"store": 20, "call": 10, "window": 90}
            findings["seen_bounds_by_estimator"] = dict.fromkeys(reuse.ESTIMATORS, (90, 150))
            return reuse.rows_of(findings | {"seen": seen})

        programs = {"lua": rows(100), "expat": rows(0)}
        self.assertEqual(cells("reuse", programs, "CMP-c"), [["-10.0% to +50.0%", "- to -"]])
        self.assertEqual(
            cells("reuse", programs, "lua"),
            [["1,000", "50.0%", "40.0%", "10.0%", "-0.5%"], ["25.0%", "25.0%"]],
        )

    def test_the_summary_graph_is_set_against_the_whole_one(self):
        found = {
            "functions": [{}] * 4,
            "left_alone": {"one reason": 1, "another": 2},
            "instructions": 500,
            "control_flow_graph": {"nodes": 100, "edges": 200},
            "summary_graph": {"nodes": 40, "edges": 60},
            "summary_graph_without_branch_nodes": {"nodes": 30, "edges": 80},
            "stages": [{"name": it, "seconds": 2} for it in registers.STAGES],
        }
        programs = {"lua": {registers.ROW: registers.figures_of(found, Cost(0.5, 3 * 2**20))}}
        self.assertEqual(
            cells("registers", programs, "lua"),
            [
                ["4", "3", "100", "500", "0.50", "3"],
                ["10.0", "15.0", "0.40", "0.30", "0.75"],
                ["25%"] * 4,
            ],
        )


class Builds(unittest.TestCase):
    def test_each_has_a_name_and_arguments_of_its_own(self):
        table = variants.VARIANTS | builds.arguments()
        self.assertLessEqual({*lanes.LABELS, *branches.LABELS}, set(table))
        names, arguments = {it.lower() for it in table}, set(map(tuple, table.values()))
        expected = len(variants.VARIANTS) + len(builds.arguments())
        self.assertEqual((len(names), len(arguments)), (expected, expected))


class Command(WithCache):
    def papers(self, measure, **given):
        options = {"experiment": ["control"], "program": None, "pairs": None, "page_only": False}
        options |= {"json": self.folder / "papers.json", "laneway": self.folder}
        replaced = {name: replace(it, measure=measure) for name, it in EXPERIMENTS.items()}
        with mock.patch.dict(EXPERIMENTS, replaced), redirect_stdout(StringIO()):
            return command.run(Namespace(**options | given))

    def test_a_run_replaces_its_own_part_and_no_other(self):
        def measure(lab):
            built = {name: counts(1, branches_decided=7) for name in branches.LABELS}
            return built | against_control(lab.pairs or 1)

        self.assertTrue(self.papers(measure, experiment=["control", "branches"]))
        before = record.read(self.folder / "papers.json")
        self.assertTrue(self.papers(measure, program=["zstd"], pairs=2))
        after = record.read(self.folder / "papers.json")
        self.assertEqual(after["branches"], before["branches"])
        self.assertEqual((list(after["control"].programs), after["control"].pairs), (["zstd"], 2))
        text = (self.folder / "papers.md").read_text()
        self.assertRegex(text, r"\| Loads +\| +2.000 \| +2.000 \|")
        self.assertIn("has not been run. `python3 -m bench papers -e lanes`", text)

    def test_a_failed_experiment_keeps_its_figures_and_stops_no_other(self):
        self.papers(lambda _: against_control(1))
        before = record.read(self.folder / "papers.json")
        failing = mock.Mock(side_effect=BenchError("WRONG OUTPUT"))
        self.assertFalse(self.papers(failing, experiment=["control", "reuse"]))
        self.assertEqual(failing.call_count, 2)
        self.assertEqual(record.read(self.folder / "papers.json"), before)

    def test_a_file_that_cannot_serve_is_refused_before_any_work(self):
        measure = mock.Mock()
        for content in ("{", "[]", json.dumps({"version": 1, "programs": {}})):
            (self.folder / "papers.json").write_text(content)
            with self.assertRaisesRegex(BenchError, "was not written by"):
                self.papers(measure)
        for name, message in {"absent/it.json": "not a folder", "it.md": "overwrite"}.items():
            with self.assertRaisesRegex(BenchError, message):
                self.papers(measure, json=self.folder / name)
        measure.assert_not_called()


class Page(unittest.TestCase):
    def test_the_text_has_one_place_for_each_experiment(self):
        self.assertEqual(page.PLACE.findall(page.TEXT.read_text()), ["machine", *EXPERIMENTS])

    def test_machines_that_differ_are_named_with_their_experiments(self):
        parts = {"lanes": Part("one machine", 0, {}), "branches": Part("another", 0, {})}
        self.assertIn("-e lanes` on one machine:", page.text(parts))
        del parts["branches"]
        self.assertIn("Our figures are from one machine.", page.text(parts))

    @unittest.skipUnless(page.DATA.exists(), "`make papers` has not run")
    def test_the_page_is_that_of_the_file(self):
        published = page.DATA.with_suffix(".md").read_text()
        self.assertEqual(page.text(record.read(page.DATA)), published)
