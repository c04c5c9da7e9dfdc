from bench import cache
from bench.process import BenchError, Cost, run, shell
from bench.tests.support import WithCache


class CacheTest(WithCache):
    def test_an_entry_is_made_again_only_for_another_recipe(self):
        made = []
        for recipe in ("-O2", "-O2", "-O3"):
            cache.obtain("entry", recipe, lambda _, recipe=recipe: made.append(recipe))
        self.assertEqual(made, ["-O2", "-O3"])

    def test_an_entry_remembers_its_cost(self):
        cache.obtain("entry", 1, lambda _: Cost(2.0, 30) + Cost(0.5, 20))
        self.assertEqual(cache.find("entry").cost, Cost(2.5, 30))

    def test_a_failed_command_shows_its_output_and_leaves_no_entry(self):
        cache.obtain("entry", 1, lambda _: None)
        failing = shell("echo $((6 * 7)) errors >&2; exit 3")
        with self.assertRaisesRegex(BenchError, r"(?s)status 3.*42 errors"):
            cache.obtain("entry", 2, lambda folder: run(failing, folder / "log"))
        self.assertIsNone(cache.find("entry"))
