import unittest
from xml.etree import ElementTree

from bench import counting, plot, report, timing
from bench.counting import Counts
from bench.process import BenchError
from bench.report import Result
from bench.timing import Timing


def row(results, name):
    (line,) = (line for line in report.tables(results).splitlines() if line.startswith(f"| {name}"))
    return [cell.strip() for cell in line.split("|")[2:-1]]


class FiguresTest(unittest.TestCase):
    def test_counts_are_summed_over_processes_by_name(self):
        first = "events: Ir Dr Dw Bc Bi\nfn=main\n1 5 5 5 5 5\nsummary: 100 30 7 20 2\n"
        second = "events: Ir Bi Bc Dr\nsummary: 10 1 4 3\n"
        self.assertEqual(counting.total([first, second]), Counts(110, 24, 3, 33))

    def test_time_is_the_median_ratio_within_pairs(self):
        times = Timing([(1.0, 0.5), (4.0, 3.0), (2.0, 9.0)])
        noise = Timing([(1.0, 1.0)])
        results = {"a": {report.NOISE: Result(timing=noise), "x": Result(timing=times)}}
        self.assertEqual(row(results, "x"), ["0.750", "0.750"])

    def test_a_run_that_fails_is_not_timed(self):
        with self.assertRaisesRegex(BenchError, "status 4"):
            timing.compare("true", "exit 4", pairs=1)

    def test_the_geometric_mean_needs_every_program(self):
        sizes = {"a": {"pgo-lto": 100, "x": 400, "y": 50}, "b": {"pgo-lto": 30, "x": 30}}
        results = {p: {b: Result(code_bytes=n) for b, n in s.items()} for p, s in sizes.items()}
        self.assertEqual(row(results, "x"), ["4.000", "1.000", "2.000"])
        self.assertEqual(row(results, "y"), ["0.500", "-", "-"])

    def test_the_plot_puts_faster_builds_to_the_left(self):
        seconds = {"laneway": 0.9, "bolt": 1.1, "cspgo": 1.0}
        results = {"a": {b: Result(timing=Timing([(1.0, s)])) for b, s in seconds.items()}}
        marks = ElementTree.fromstring(plot.svg(results)).iterfind("{*}circle")
        # A colour's last mark is its mean.
        places = {mark.get("fill"): int(mark.get("cx")) for mark in marks}
        order = sorted(seconds, key=lambda build: places[plot.COLOURS[build]])
        self.assertEqual(order, ["laneway", "cspgo", "bolt"])
