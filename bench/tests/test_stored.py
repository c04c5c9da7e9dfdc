import unittest

from bench import stored
from bench.programs import ALL_PROGRAMS
from bench.stored import FRESH, STALE, TRAINED, Result


class StoredTest(unittest.TestCase):
    def test_a_gain_is_compared_on_the_programs_that_have_both_builds(self):
        results = {
            "two-releases": Result({TRAINED: 0.5, FRESH: 0.6, STALE: 0.7}, 0.9),
            "one-release": Result({TRAINED: 0.5, FRESH: 0.6}, None),
        }
        table = stored.table(results)
        self.assertIn("keeps 0.80 of the gain of --train", table)
        self.assertIn("keeps 0.75 of the gain of a fresh one", table)

    def test_two_releases_share_no_file_in_the_cache(self):
        pairs = [stored.releases(it) for it in ALL_PROGRAMS if it.name in stored.LATER_IN_DEBIAN]
        self.assertEqual(len(pairs), len(stored.LATER_IN_DEBIAN))
        for earlier, later in pairs:
            self.assertNotEqual(earlier.entry("capture"), later.entry("capture"))
