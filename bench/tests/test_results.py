import io
import tempfile
import threading
import unittest
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

from bench import cache, heap, profiler, steps, variants
from bench.__main__ import parser
from bench.process import BenchError, Cost
from bench.programs import HELD_OUT_PROGRAMS, PROGRAMS, Program
from bench.report import Result
from bench.results import page, record, run
from bench.tests.support import WithCache
from bench.timing import Timing


class PublishedFigures(unittest.TestCase):
    def test_the_page_its_picture_and_the_readme_are_those_of_the_record(self) -> None:
        published = record.read(page.DATA)
        with tempfile.TemporaryDirectory() as folder:
            page.write(published, Path(folder))
            record.write(published, Path(folder, page.DATA.name))
            for name in ("results.md", "results.svg", page.DATA.name):
                self.assertEqual(Path(folder, name).read_text(), (page.DOCS / name).read_text())
        assert published.comparison
        readme = (cache.CHECKOUT / "README.md").read_text()
        self.assertIn(page.headline(published.comparison), readme)
        if published.heaps:
            self.assertIn(page.heap_headline(published.heaps), readme)


class CommandTest(WithCache):
    """The command, with invented builds and times."""

    def setUp(self) -> None:
        super().setUp()
        self.data = self.folder / "docs" / "results.json"
        self.events: list[str] = []
        self.broken = ""
        self.enterContext(redirect_stdout(io.StringIO()))
        self.enterContext(mock.patch.object(run, "machine", return_value="an abacus"))
        self.enterContext(mock.patch.object(heap, "measure", self.measure_heap))
        self.enterContext(
            mock.patch.multiple(
                steps,
                build=self.build,
                time=self.time,
                built=lambda _program, name: name,
                compare=self.compare,
            )
        )

    def build(self, program: Program, name: str, _builder: steps.Builder) -> Result:
        if f"{program.name} {name}" == self.broken:
            raise BenchError("WRONG OUTPUT")
        alone = threading.current_thread() is threading.main_thread()
        self.events.append(f"{'build alone' if alone else 'build'} {name}")
        ours = name == variants.DEFAULT
        return Result(Cost(25 if ours else 10, 2**20), 1200 if ours else 1000)

    def time(self, program: Program, name: str, _pairs: int) -> Timing:
        self.events.append("time")
        if name == variants.DEFAULT:
            return Timing([(1.0, 0.5 if program in PROGRAMS else 0.9)])
        return Timing([(1.0, 0.75 if (program.name, name) == ("ninja", "lto") else 1.1)])

    def compare(self, _program: Program, whole: str, lacking: str, _pairs: int) -> Timing:
        self.assertEqual(whole, variants.UNTIMED)
        return Timing([(1.0, 1.25 if lacking == variants.without("lanes") else 1.0)])

    def measure_heap(self, _program: Program, _pairs: int) -> heap.Result:
        seconds = dict(zip(heap.RIVALS, (2.0, 1.25, 1.6), strict=True))
        against = {rival: Timing([(it, 1.0)]) for rival, it in seconds.items()}
        peaks = dict.fromkeys(heap.RIVALS, 2**21) | {variants.HEAP: 3 * 2**20}
        return heap.Result("mimalloc", against, peaks)

    def publish(self, *arguments: str) -> str:
        options = parser().parse_args(["results", "--json", str(self.data), *arguments])
        self.assertTrue(options.run(options))
        return self.data.with_suffix(".md").read_text()

    def row(self, text: str, name: str) -> list[str]:
        rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
        return next(row[1:] for row in rows if row[:1] == [name])

    def test_the_headline_is_of_the_held_out_programs_alone(self) -> None:
        text = " ".join(self.publish().split())
        self.assertIn(f"{len(HELD_OUT_PROGRAMS)} held-out programs take **0.90**", text)
        self.assertIn("with 1.20 of their code", text)
        self.assertIn("at worst 1.20", text)
        self.assertIn("Tuned on", text)

    def test_the_tables_divide_the_right_figures(self) -> None:
        text = self.publish("--shares", "mawk", "tuc", "--laneway-bolt")
        self.assertEqual(self.row(text, "laneway / best stock")[:2], ["1.200", "0.900"])
        self.assertEqual(self.row(text, "cspgo")[-2:], ["-", "1.100"])
        self.assertEqual(self.row(text, "laneway-bolt")[-2:], ["-", "1.100"])
        self.assertEqual(self.row(text, "lanes"), ["1.250"] * 3)
        self.assertEqual(self.row(text, "ninja")[:3], ["10", "25", "2.50"])

    def test_the_page_does_without_the_optional_parts(self) -> None:
        text = self.publish("--no-tuned", "--no-heap", "--shares", "-b", "o3")
        for absent in ("--heap", "Tuned on", "Without", "laneway-bolt", "cspgo", "profiler"):
            self.assertNotIn(absent, text)

    def test_the_tuned_heap_has_figures_of_its_own(self) -> None:
        text = " ".join(self.publish().split())
        self.assertIn("held-out programs take **0.90**", text)
        self.assertIn("take **0.50** of the time of PGO+LTO, and 0.80 of its time with", text)
        self.assertIn("memory is 1.50 of", text)
        self.events.clear()
        self.assertEqual(" ".join(self.publish("--heap").split()), text)
        self.assertNotIn("time", self.events)

    def test_each_part_is_replaced_alone(self) -> None:
        figures = profiler.Result(Timing([(1.0, 2.0)]), 1, profiler.Flow(2, 1, 3))
        self.publish()
        with (
            mock.patch.object(profiler, "measure", return_value=figures),
            mock.patch.object(run, "machine", return_value="a slide rule"),
        ):
            self.assertIn("Tuned on", self.publish("--profiler"))
        text = self.publish("--no-tuned")
        self.assertNotIn("Tuned on", text)
        self.assertIn("a slide rule", text)
        self.assertEqual(self.publish("--page-only"), text)

    def test_races_run_alone_and_timing_comes_last(self) -> None:
        self.publish("--no-heap")
        self.assertEqual({it for it in self.events if "alone" in it}, {"build alone laneway"})
        self.assertEqual(set(self.events[self.events.index("time") :]), {"time"})

    def test_after_a_failed_build_the_others_are_made_and_nothing_is_published(self) -> None:
        self.broken = "mawk cspgo"
        with self.assertRaisesRegex(BenchError, "FAILED.*mawk cspgo"):
            self.publish()
        self.assertEqual(self.events[-1], "build alone laneway")
        self.assertFalse(self.data.exists())

    def test_the_file_of_another_command_is_refused_before_anything_is_built(self) -> None:
        self.data.parent.mkdir()
        self.data.write_text('{"version": 1, "baseline": "pgo-lto", "programs": {}}')
        with self.assertRaisesRegex(BenchError, "was not written by"):
            self.publish()
        self.assertEqual(self.events, [])
