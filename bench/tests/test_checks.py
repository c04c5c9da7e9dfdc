"""The checks of output can fail. Small scripts stand in for the programs."""

from unittest import mock

from bench import cache, steps, stock, workloads
from bench.process import BenchError, Cost
from bench.programs import ALL_PROGRAMS, HELD_OUT_PROGRAMS, PROGRAMS
from bench.tests.support import WithCache
from bench.workloads import Role
from bench.workloads.writers import WRITERS

LUA = PROGRAMS[0]


class BuildCheckTest(WithCache):
    def check(self, body):
        plain = cache.Entry(self.script("o3/program", 'cat "$1"').parent, "", Cost())
        with mock.patch.object(stock, "plain", return_value=plain):
            steps.check(LUA, self.script("other/program", body))

    def test_only_the_same_output_and_success_pass(self):
        self.check('cat < "$1"')
        with self.assertRaisesRegex(BenchError, "WRONG OUTPUT"):
            self.check('cat "$1"; echo')
        with self.assertRaisesRegex(BenchError, "status 1"):
            self.check('cat "$1"; false')

    def test_counting_names_the_build_that_is_missing(self):
        with self.assertRaisesRegex(BenchError, "bench build -p lua -b o3"):
            steps.count(LUA, "bolt")

    def test_a_workload_is_the_same_when_made_again(self):
        (cadical,) = (program for program in PROGRAMS if program.name == "cadical")
        first = [workloads.prepare(cadical, role) for role in Role]
        cache.remove(self.folder / "inputs")
        self.assertEqual([workloads.prepare(cadical, role) for role in Role], first)
        self.assertEqual(len({workload.key for workload in first}), len(Role))

    def test_a_held_out_program_has_no_choosing_workload(self) -> None:
        with self.assertRaisesRegex(BenchError, "is held out"):
            workloads.prepare(HELD_OUT_PROGRAMS[0], Role.CHOOSE)

    def test_every_program_has_workloads(self) -> None:
        self.assertCountEqual(WRITERS, [program.name for program in ALL_PROGRAMS])
