import unittest

from bench import profiler
from bench.timing import Timing


def cells(tables, title):
    row = next(line for line in tables.splitlines() if line.startswith(f"| {title}"))
    return [cell.strip() for cell in row.split("|")[2:-1]]


class Tables(unittest.TestCase):
    def test_flows_are_summed_over_loops_calls_and_returns(self):
        bounds = [{"real_flow": 10, "definite_flow": 4, "potential_flow": 30}] * 3
        self.assertEqual(profiler.total_flow(bounds), profiler.Flow(30, 12, 90))

    def test_errors_are_relative_to_the_real_flow(self):
        def result(seconds, flow):
            return profiler.Result(Timing([(1, seconds)]), 2**20, profiler.Flow(*flow))

        results = {"overlap": {"a": result(1, (100, 25, 100)), "b": result(4, (10, 10, 40))}}
        tables = profiler.tables(results, ["a", "b"])
        self.assertEqual(cells(tables, "overlap "), ["1.00", "4.00", "2.00"])
        self.assertEqual(cells(tables, "overlap, definite"), ["-75.0%", "+0.0%", "-50.0%"])
        self.assertEqual(cells(tables, "overlap, potential"), ["+0.0%", "+300.0%", "+100.0%"])
