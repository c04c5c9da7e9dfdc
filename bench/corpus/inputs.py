"""The files on which projects are trained: seeded data, and the scripts in `training/`."""

import shutil
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from random import Random

from bench import cache
from bench.workloads import documents, text

SCRIPTS = Path(__file__).parent / "training"
RECORD_BYTES = 40_000


def records(*kinds: text.Record) -> Callable[[Random], bytes]:
    return lambda random: b"".join(text.generate(random, kind, RECORD_BYTES) for kind in kinds)


def pair(words: text.Vocabulary, number: int) -> bytes:
    return f"key{number}\t{words.phrase(words.random.randint(1, 9))}\n".encode()


def events(random: Random) -> bytes:
    return b"[" + b",\n".join(records(text.json_line)(random).splitlines()) + b"]"


def orders(random: Random) -> bytes:
    """A document that is valid by `orders.xsd`."""
    order = '<order number="{}" day="{}"><item>{}</item><count>{}</count><price>{}</price></order>'
    rows = text.generate(random, text.csv_row, 5000).decode().splitlines()
    root = (
        '<orders xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
        'xsi:noNamespaceSchemaLocation="orders.xsd">'
    )
    return "\n".join([root, *(order.format(*row.split(",")) for row in rows), "</orders>"]).encode()


def graph(random: Random) -> bytes:
    """A dense graph with weighted vertices, in DIMACS form."""
    vertices = range(1, 121)
    edges = [f"e {a} {b}\n" for a, b in combinations(vertices, 2) if random.random() < 0.65]
    weights = [f"n {vertex} {random.randint(1, 20)}\n" for vertex in vertices]
    return "".join([f"p edge {len(vertices)} {len(edges)}\n", *weights, *edges]).encode()


GENERATED: dict[str, Callable[[Random], bytes]] = {
    "access.log": records(text.log_line),
    "catalogue.xml": lambda random: documents.document(random, documents.CATALOGUE, 200_000),
    "events.json": events,
    "graph.dimacs": graph,
    "mixed.bin": records(text.paragraph, text.log_line, text.sensor_sample),
    "orders.csv": records(text.csv_row),
    "orders.xml": orders,
    "pairs.tsv": records(pair),
}


def write(name: str, folder: Path) -> None:
    if name in GENERATED:
        (folder / name).write_bytes(GENERATED[name](Random(name)))
    else:
        shutil.copy(SCRIPTS / name, folder)


def key(name: str) -> str:
    return cache.file_digest(Path(__file__) if name in GENERATED else SCRIPTS / name)
