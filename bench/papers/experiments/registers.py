"""Goodwin: the cost of the analysis (Table 2, Figure 13) and its graph's size (Tables 3 to 5)."""

import json
import tempfile
from typing import Any

from bench.papers.lab import Lab
from bench.papers.record import Figures, Part, Rows
from bench.papers.tables import of_programs, plain, share
from bench.process import BenchError, Command, Cost, finish, quote, start
from bench.variants import CONTROL

ROW = "analysis"
STAGES = ("find functions", "build graphs", "phase 1", "phase 2")


def measure(lab: Lab) -> Rows:
    command: Command = [lab.laneway.command(), "regs", "--json", lab.built(CONTROL)]
    with tempfile.TemporaryFile() as output:
        process = start(command, output)
        cost = finish(process)
        if process.returncode != 0:
            raise BenchError(f"`{quote(command)}` ended with status {process.returncode}")
        output.seek(0)
        return {ROW: figures_of(json.load(output), cost)}


def figures_of(registers: Any, cost: Cost) -> Figures:
    full, summary = registers["control_flow_graph"], registers["summary_graph"]
    stages = {stage["name"]: stage["seconds"] for stage in registers["stages"]}
    return {
        "functions": len(registers["functions"]),
        "left_alone": sum(registers["left_alone"].values()),
        "instructions": registers["instructions"],
        "blocks": full["nodes"],
        "arcs": full["edges"],
        "nodes": summary["nodes"],
        "edges": summary["edges"],
        "unbranched_edges": registers["summary_graph_without_branch_nodes"]["edges"],
        "cpu_seconds": cost.cpu_seconds,
        "peak_mebibytes": cost.peak_bytes / 2**20,
        "all_stages": sum(stages.values()),
        **stages,
    }


def tables(part: Part) -> list[str]:
    cost = [
        plain("Functions", "functions"),
        plain("Left alone", "left_alone"),
        plain("Blocks", "blocks"),
        plain("Instructions", "instructions"),
        plain("CPU s", "cpu_seconds", ".2f"),
        plain("MiB", "peak_mebibytes"),
    ]
    graph = [
        share("Nodes / function", "nodes", "functions", ".1f"),
        share("Edges / function", "edges", "functions", ".1f"),
        share("Nodes / block", "nodes", "blocks", ".2f"),
        share("Edges / arc", "edges", "arcs", ".2f"),
        share("Edges / edges without branch nodes", "edges", "unbranched_edges", ".2f"),
    ]
    stages = [share(stage.capitalize(), stage, "all_stages", ".0%") for stage in STAGES]
    return [of_programs(part, ROW, columns) for columns in (cost, graph, stages)]
