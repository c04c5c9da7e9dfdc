"""Writes the page: text.md, with each experiment's tables in the place of its `{{name}}`."""

import re
import textwrap
from collections.abc import Mapping
from pathlib import Path

from bench.papers.experiments import EXPERIMENTS
from bench.papers.record import Part
from bench.results.page import DOCS, WIDTH

TEXT = Path(__file__).with_name("text.md")
DATA = DOCS / "papers.json"
PLACE = re.compile(r"^\{\{(\w+)\}\}$", re.MULTILINE)
NOTICE = "<!-- `make papers` writes this page from papers.json and bench/papers/text.md. -->\n"


def text(parts: Mapping[str, Part]) -> str:
    machines = {part.machine for part in parts.values()}

    def machine() -> str:
        """Named once if all experiments share it, and otherwise with each."""
        if len(machines) != 1:
            return "Each experiment names the machine that it ran on."
        return prose(f"Our figures are from {next(iter(machines))}.")

    def ours(name: str) -> str:
        command = f"`python3 -m bench papers -e {name}`"
        if not (part := parts.get(name)):
            return f"This experiment has not been run. {command} runs it."
        origin = f"Our figures, from {command}"
        origin += f" on {part.machine}" if len(machines) > 1 else ""
        origin += f", with each time the median of {part.pairs} pairs" if part.pairs else ""
        return "\n\n".join([prose(f"{origin}:"), *EXPERIMENTS[name].tables(part)])

    def filled(place: re.Match[str]) -> str:
        return machine() if place[1] == "machine" else ours(place[1])

    return NOTICE + PLACE.sub(filled, TEXT.read_text())


def prose(sentences: str) -> str:
    return textwrap.fill(sentences, WIDTH, break_long_words=False, break_on_hyphens=False)
