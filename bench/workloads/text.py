"""Seeded text and binary data, with the skew and repetition of the real thing."""

import itertools
import json
import math
import struct
from collections.abc import Callable
from random import Random

LATIN = "eeeettaaooiinnsshrrdlcumwfgypbvk"
ACCENTED = LATIN + "éèüößñç"
CYRILLIC = "ооееааииннттсрвлкмдпуяызбг"


class Vocabulary:
    """Invented words that occur by Zipf's law, and often in the same pairs."""

    SIZE = 6000
    STOCK_PHRASE_SHARE = 0.35

    def __init__(self, random: Random, letters: str = LATIN) -> None:
        self.random = random
        ranks = range(1, self.SIZE + 1)
        lengths = (2 + random.randint(0, rank.bit_length()) * 2 // 3 for rank in ranks)
        self.words = ["".join(random.choices(letters, k=length)) for length in lengths]
        self.weights = list(itertools.accumulate(1 / rank for rank in ranks))
        self.follower = dict(zip(self.words, self.draw(self.SIZE), strict=True))

    def draw(self, count: int) -> list[str]:
        return self.random.choices(self.words, cum_weights=self.weights, k=count)

    def word(self) -> str:
        return self.draw(1)[0]

    def phrase(self, length: int) -> str:
        words = self.draw(length)
        for at in range(1, length):
            if self.random.random() < self.STOCK_PHRASE_SHARE:
                words[at] = self.follower[words[at - 1]]
        return " ".join(words)


Record = Callable[[Vocabulary, int], bytes]


def generate(random: Random, record: Record, size: int, letters: str = LATIN) -> bytes:
    """At least `size` bytes of numbered records."""
    vocabulary, data, numbers = Vocabulary(random, letters), bytearray(), itertools.count()
    while len(data) < size:
        data += record(vocabulary, next(numbers))
    return bytes(data)


def paragraph(words: Vocabulary, _number: int) -> bytes:
    random = words.random
    lengths = (random.randint(4, 24) for _ in range(random.randint(1, 7)))
    sentences = (words.phrase(n).capitalize() + random.choice("....?!") for n in lengths)
    return (" ".join(sentences) + "\n\n").encode()


def log_line(words: Vocabulary, number: int) -> bytes:
    random = words.random
    client = f"10.{random.randrange(4)}.{random.randrange(16)}.{random.randrange(256)}"
    clock = f"{number // 3600 % 24:02}:{number // 60 % 60:02}:{number % 60:02}"
    request = random.choice(["GET", "GET", "GET", "POST"]) + " /" + "/".join(words.draw(3))
    status = random.choice([200, 200, 200, 200, 304, 404, 500])
    size = int(random.lognormvariate(8, 2))
    return f'{client} - - [{clock} +0000] "{request} HTTP/1.1" {status} {size}\n'.encode()


def json_line(words: Vocabulary, number: int) -> bytes:
    random = words.random
    event = {
        "id": number,
        "session": f"{random.getrandbits(48):012x}",
        "user": {"name": words.word(), "verified": random.random() < 0.2},
        "tags": words.draw(random.randrange(5)),
        "message": words.phrase(random.randint(2, 15)),
    }
    return json.dumps(event).encode() + b"\n"


def csv_row(words: Vocabulary, number: int) -> bytes:
    random = words.random
    day = f"20{number // 9000:02}-{number // 750 % 12 + 1:02}-{number // 27 % 28 + 1:02}"
    price = random.lognormvariate(3, 1)
    return f"{number},{day},{words.phrase(2)},{random.randint(1, 12)},{price:.2f}\n".encode()


def source_function(words: Vocabulary, _number: int) -> bytes:
    shapes = [
        "    if ({1} == NULL) {{\n        return -{0};\n    }}\n",
        "    {1}->{2} = {3}_{4}({1}, {0});\n",
        "    for (size_t i = 0; i < {1}->{2}; i++)\n        {3}[i] += {4}[i];\n",
        "    /* {1} {2} {3} {4} */\n",
    ]
    chosen = words.random.choices(shapes, k=words.random.randint(2, 14))
    body = "".join(shape.format(words.random.randrange(40), *words.draw(4)) for shape in chosen)
    return "static int {}_{}(struct {} *{})\n{{\n{}}}\n\n".format(*words.draw(4), body).encode()


def sensor_sample(words: Vocabulary, number: int) -> bytes:
    random = words.random
    level = int(900 * math.sin(number / 70) + random.gauss(0, 6))
    return struct.pack("<QhHI", 1_000_000 + number * 250, level, number % 12, random.getrandbits(3))


def table_row(words: Vocabulary, number: int) -> bytes:
    random = words.random
    link, weight = max(0, number - random.randrange(500)), random.randrange(64) / 8
    return struct.pack("<II24sd", number, link, words.phrase(2).encode(), weight)
