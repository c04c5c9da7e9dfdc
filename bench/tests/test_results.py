import tempfile
import unittest
from pathlib import Path

from bench import cache
from bench.process import BenchError
from bench.results import page, run


class PublishedFigures(unittest.TestCase):
    def test_the_page_its_picture_and_the_readme_are_those_of_the_run(self):
        published = run.read(page.DATA)
        with tempfile.TemporaryDirectory() as folder:
            page.write(published, Path(folder))
            run.write(published, Path(folder, page.DATA.name))
            for name in ("results.md", "results.svg", page.DATA.name):
                self.assertEqual(Path(folder, name).read_text(), (page.DOCS / name).read_text())
        self.assertIn(page.headline(published), (cache.CHECKOUT / "README.md").read_text())

    def test_the_file_of_another_command_is_refused(self):
        with tempfile.TemporaryDirectory() as folder:
            other = Path(folder, "results.json")
            other.write_text('{"version": 1, "baseline": "pgo-lto", "programs": {}}')
            with self.assertRaisesRegex(BenchError, "was not written by"):
                run.read(other)
