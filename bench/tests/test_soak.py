"""The soak's harness. Small scripts stand in for the programs and for laneway."""

from bench import soak
from bench.soak import campaign
from bench.soak.campaign import Outcome, Verdict
from bench.tests.support import WithCache
from bench.variants import Laneway

GENERATOR = "variables"
SUCCEED = """cp "${0%/*}/optimized" . && echo '{"changes": {"lanes": 3}}' > summary.json"""


class CampaignTest(WithCache):
    def setUp(self):
        super().setUp()
        self.script("bin/original", "echo 1")
        self.script("bin/optimized", "echo 1")
        self.script("bin/laneway-cc", 'cp "${0%/*}/original" .')
        self.script("bin/laneway", f'echo "$*" >> "${{0%/*}}/calls"; {SUCCEED}')

    def verdicts(self, count, modes=("default",)):
        trial = soak.Soak(Laneway(self.folder / "bin"), GENERATOR, modes, [])
        seeds = campaign.Campaign(GENERATOR, trial.compare, self.folder / "log", trial.mode)
        return [outcome.verdict for outcome in seeds.run(first=7, count=count, jobs=1)]

    def calls(self):
        """The options of each run of laneway so far."""
        lines = (self.folder / "bin/calls").read_text().splitlines()
        return [line.partition("--no-cache")[2].strip() for line in lines]

    def test_consecutive_seeds_cover_every_mode(self):
        self.verdicts(len(soak.MODES), list(soak.MODES))
        options = ["", "--stress", "--trap-folded", "--stress --trap-folded", "--random 10"]
        options.append("--shards always --shard-size 100 --stress")
        self.assertCountEqual(self.calls(), options)

    def test_a_skipped_seed_is_replaced(self):
        self.script("bin/laneway-cc", 'cd "${0%/*}"; cp next "$OLDPWD/original"; cp original next')
        self.script("bin/next", "exit 1")
        self.assertEqual(self.verdicts(2), [Verdict.SKIPPED, Verdict.PASSED, Verdict.PASSED])

    def test_another_checksum_on_an_untrained_input_fails_and_is_kept(self):
        self.script("bin/optimized", 'grep -q -- "--train.*$1" "${0%/*}/log" && echo 1 || echo 2')
        self.assertEqual(self.verdicts(1), [Verdict.FAILED])
        self.assertTrue((self.folder / f"soak/{GENERATOR}-7/program.c").exists())

    def test_a_timeout_of_laneway_fails(self):
        self.script("bin/laneway", f"{SUCCEED}; exit 124")
        self.assertEqual(self.verdicts(1), [Verdict.FAILED])

    def test_a_resumed_run_tries_only_what_failed_or_is_new(self):
        self.verdicts(1)
        self.script("bin/optimized", "echo 2")
        self.assertEqual(self.verdicts(2), [Verdict.PASSED, Verdict.FAILED])
        self.script("bin/optimized", "echo 1")
        self.assertEqual(self.verdicts(3), [Verdict.PASSED] * 3)
        self.assertEqual(len(self.calls()), 4)

    def test_a_seed_that_passed_in_one_mode_is_still_tried_in_another(self):
        for mode in ("default", "stress", "default"):
            self.verdicts(1, [mode])
        self.assertEqual(self.calls(), ["", "--stress"])

    def test_the_tally_counts_changed_programs_by_mode(self):
        outcomes = [
            Outcome(1, "default", Verdict.PASSED, {"lanes": 3, "values": 2}),
            Outcome(2, "default", Verdict.PASSED, {"lanes": 0, "values": 0}),
            Outcome(3, "default", Verdict.SKIPPED),
            Outcome(4, "random", Verdict.PASSED, {"values": 1}),
            Outcome(5, "random", Verdict.FAILED),
        ]
        lines = campaign.summary("csmith", outcomes).splitlines()
        header, _, *rows, failed = (" ".join(line.replace("|", "").split()) for line in lines)
        self.assertEqual(header, "csmith passed skipped failed changed lanes values")
        self.assertEqual(rows, ["default 2 1 0 1 1 1", "random 1 0 1 1 0 1", "all 3 1 1 2 1 2"])
        self.assertEqual(failed, "Failed seeds: 5 (random)")
