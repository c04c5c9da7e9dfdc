import unittest

from bench import cache, planted
from bench.planted.faults import Edit
from bench.process import BenchError


class Planting(unittest.TestCase):
    def test_every_fault_still_has_its_place(self):
        sources = planted.planted_sources()
        self.assertTrue(sources)
        for name, source in sources.items():
            self.assertIn(planted.SWITCH, source)
            self.assertNotIn(planted.SWITCH, (cache.CHECKOUT / name).read_text())

    def test_a_place_that_is_gone_or_ambiguous_is_an_error(self):
        for source in ("", "x x"):
            with self.assertRaisesRegex(BenchError, "a.rs no longer has the one place"):
                planted.plant(source, Edit("fault", "a.rs", "x", "y"))
