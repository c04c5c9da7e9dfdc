"""The checks of output can fail. Small scripts stand in for the programs and for laneway."""

from unittest import mock

from bench import cache, soak, steps, stock, workloads
from bench.process import BenchError, Cost
from bench.programs import PROGRAMS
from bench.soak import campaign
from bench.tests.support import WithCache
from bench.variants import Laneway
from bench.workloads import Role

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


class CampaignTest(WithCache):
    def seeds(self):
        compare = soak.Soak(Laneway(self.folder / "bin"), "csmith", []).compare
        return campaign.Campaign("csmith", compare, self.folder / "log")

    def campaign(self, original, optimized, count):
        self.script("bin/original", original)
        self.script("bin/optimized", optimized)
        self.script("bin/laneway-cc", 'cp "${0%/*}/original" .')
        summary = """echo '{"changes": {"lanes": 3, "values": 0}}' > summary.json"""
        self.script("bin/laneway", f'cp "${{0%/*}}/optimized" . && {summary}')
        return self.seeds().run(first=7, count=count, jobs=1)

    def test_skipped_seeds_are_replaced_and_changes_are_counted(self):
        original = """! grep -qE 'Seed: +7$' "${0%/*}/program.c" && echo 1"""
        summary = campaign.summary("csmith", self.campaign(original, "echo 1", count=2))
        self.assertIn("csmith: 2 passed, 1 skipped, 0 failed", summary)
        self.assertIn("lanes changed 2 of", summary)
        self.assertIn("values changed 0 of", summary)

    def test_another_checksum_fails_and_is_kept(self):
        (outcome,) = self.campaign("echo 1", "echo 2", count=1)
        self.assertIs(outcome.verdict, campaign.Verdict.FAILED)
        self.assertTrue((self.folder / "soak/csmith-7/program.c").exists())

    def test_a_timeout_is_excused_only_if_the_unoptimized_program_does_not_finish(self):
        self.script("bin/original", "echo 1")
        self.script("bin/laneway-cc", 'for output; do :; done; cp "${0%/*}/$output" .')
        for status, unoptimized, verdict in (
            (soak.TIMEOUT_STATUS, "kill -XCPU $$", campaign.Verdict.SKIPPED),
            (soak.TIMEOUT_STATUS, "echo 1", campaign.Verdict.FAILED),
            (1, "kill -XCPU $$", campaign.Verdict.FAILED),
        ):
            with self.subTest(status=status, unoptimized=unoptimized):
                self.script("bin/laneway", f"exit {status}")
                self.script("bin/unoptimized", unoptimized)
                self.assertIs(self.seeds().attempt(7, keep=False).verdict, verdict)
