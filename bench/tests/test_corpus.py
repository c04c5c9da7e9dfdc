"""The corpus's verdicts. Small scripts stand in for a project and for laneway."""

import json
from argparse import ArgumentParser
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from io import StringIO
from unittest import mock

from bench.corpus import command, results
from bench.corpus.project import Project
from bench.tests.support import WithCache


@dataclass(frozen=True)
class EmptySource:
    def fetch(self, folder):
        (folder / "tree").mkdir()


ECHO = Project(
    "echo",
    "C",
    "Repeater",
    EmptySource(),
    seconds=1,
    build=r"""printf '#!/bin/sh\necho "$1"\n' > echo; chmod +x echo""",
    file="echo",
    inputs=(),
    train=("{} seen",),
    suite='[ "$(./echo unseen)" = unseen ]',
)
SUMMARY = {
    "written": {"control": False},
    "changes": {"lanes": 3},
    "steps": [{"seconds": 3.0}, {"seconds": 5.0}],
    "verifier_seconds": 0.4,
}

# What the stand-in for `laneway optimize PROGRAM -o OUT` does.
FAITHFUL = 'cp "$2" "$4"'
RIGHT_ONLY_IN_TRAINING = r"""printf '#!/bin/sh\necho seen\n' > "$4" """


class CorpusTest(WithCache):
    def setUp(self):
        super().setUp()
        self.enterContext(mock.patch("signal.signal"))
        self.log = self.folder / "log"
        self.laneway(FAITHFUL)

    def laneway(self, action, summary=SUMMARY):
        note = 'basename "$PWD" >> "$LANEWAY_BENCH_CACHE/calls"'
        self.script("bin/laneway", f"{note}; echo '{json.dumps(summary)}' > \"$8\"; {action}")

    def corpus(self, *arguments, project=ECHO, own_log=True):
        """Whether the run succeeds. It leaves the table, and the modes that laneway ran in."""
        calls = self.folder / "calls"
        calls.write_text("")
        parser = ArgumentParser()
        with mock.patch.object(command, "PROJECTS", [project]), redirect_stdout(StringIO()) as out:
            command.add_options(parser)
            parser.set_defaults(laneway=self.folder / "bin", jobs=1)
            parser.set_defaults(log=self.log if own_log else None)
            succeeded = command.run(parser.parse_args(arguments))
        self.table, self.optimized = out.getvalue(), calls.read_text().split()
        return succeeded

    def problem(self, mode="defaults"):
        return results.read(self.log)["echo", mode].problem

    def test_a_file_that_is_right_only_in_training_fails_and_is_kept(self):
        self.laneway(RIGHT_ONLY_IN_TRAINING)
        self.assertFalse(self.corpus("-m", "defaults"))
        self.assertIn("THE SUITE FAILS", self.problem())
        home = self.folder / "corpus/echo"
        self.assertIn("echo seen", (home / "defaults/optimized").read_text())
        self.assertIn('echo "$1"', (home / "build/tree/echo").read_text())

    def test_a_failure_of_laneway_is_told_apart_and_other_modes_go_on(self):
        self.laneway(f'case "$*" in *"--random 7"*) echo out of luck; exit 3;; esac; {FAITHFUL}')
        self.assertFalse(self.corpus("-m", "random-7", "-m", "defaults"))
        self.assertRegex(self.problem("random-7"), "(?s)laneway failed.*out of luck")
        self.assertIn("| echo | C | Repeater | **FAILED** | passed |", self.table)

    def test_a_suite_that_cannot_judge_is_refused_before_any_trial(self):
        suites = {
            "./echo || true": "passes with a broken",
            "[ -e passed ] || { ./echo; touch passed; }": "passes with a broken",
            "false": "fails on the original",
            "./echo || touch failed; [ ! -e failed ]": "does not recover",
            ECHO.build: "rebuilt or removed",
        }
        for suite, complaint in suites.items():
            with self.subTest(suite):
                project = replace(ECHO, suite=suite)
                self.assertFalse(self.corpus(project=project))
                self.assertIn(complaint, self.problem())
                self.assertIn("0 passed, 6 failed", self.table)
                self.assertEqual(self.optimized, [])
                self.assertFalse(self.corpus("--prepare", project=project))

    def test_a_run_resumes_with_what_failed_or_never_ran(self):
        self.assertTrue(self.corpus("-m", "defaults"))
        self.laneway(RIGHT_ONLY_IN_TRAINING)
        self.assertFalse(self.corpus("-m", "random-1"))
        self.laneway(FAITHFUL)
        self.assertTrue(self.corpus())
        others = ["shards", "trap-folded", "random-1", "random-2", "random-3"]
        self.assertEqual(self.optimized, others)
        self.assertIn("6 passed, 0 failed, 0 not run.", self.table)

    def test_a_line_that_was_cut_short_costs_only_its_own_trial(self):
        self.corpus("-m", "defaults", "-m", "random-1")
        self.log.write_text(self.log.read_text()[:-20])
        self.corpus("-m", "defaults", "-m", "random-1")
        self.assertEqual(self.optimized, ["random-1"])
        self.assertIn("2 passed", self.table)

    def test_another_recipe_or_laneway_starts_afresh(self):
        def tries_again(*arguments, project=ECHO):
            self.corpus("-m", "defaults", *arguments, project=project, own_log=False)
            return bool(self.optimized)

        self.assertTrue(tries_again())
        self.assertFalse(tries_again())
        self.assertTrue(tries_again("--rebuild"))
        self.laneway(f"{FAITHFUL} # A later one.")
        self.assertTrue(tries_again())
        self.assertTrue(tries_again(project=replace(ECHO, train=("{} other",))))

    def test_a_file_that_a_killed_run_left_in_the_tree_is_not_optimized(self):
        self.corpus("--prepare")
        self.script("corpus/echo/build/tree/echo", "echo leftover")
        self.assertTrue(self.corpus("-m", "defaults"))

    def test_the_tally_sums_up_the_log_and_runs_nothing(self):
        self.corpus("-m", "trap-folded")
        self.laneway(FAITHFUL, SUMMARY | {"written": {"control": True}, "verifier_seconds": 1.2})
        self.corpus("-m", "defaults")
        self.laneway(FAITHFUL, SUMMARY | {"changes": {"lanes": 0}, "verifier_seconds": None})
        self.corpus("-m", "random-9")
        self.assertTrue(self.corpus("--tally"))
        self.assertEqual(self.optimized, [])
        verdicts = "passed, untransformed | not run | passed | " + "not run | " * 3
        verdicts += "passed, untransformed"
        self.assertIn(f"| Repeater | {verdicts} |", self.table)
        self.assertIn("| 15.0% | unknown | 5.0% | unknown |", self.table)
        self.assertRegex(self.table, r"3 passed, 0 failed, 4 not run\. .*: 10\.0%")
