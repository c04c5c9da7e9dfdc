"""Seeded YAML documents in the styles of common formats."""

from dataclasses import dataclass
from random import Random

from bench.workloads.text import ACCENTED, CYRILLIC, LATIN, Vocabulary

KEYS = 60
SCALARS = ("plain", "number", "double", "single", "literal", "flow")


@dataclass(frozen=True)
class Style:
    """The counts are upper limits, the shares are probabilities, and `scalars` weighs `SCALARS`."""

    depth: int
    children: int
    words: int
    scalars: tuple[int, ...]
    letters: str = LATIN
    sequence_share: float = 0.3
    comment_share: float = 0.05
    alias_share: float = 0.0


DEPLOYMENT = Style(5, 5, 2, (10, 4, 2, 0, 1, 1), alias_share=0.03)
TRANSLATIONS = Style(2, 12, 12, (4, 0, 5, 2, 1, 0), ACCENTED, sequence_share=0.05)
INVENTORY = Style(3, 7, 1, (6, 6, 0, 1, 0, 3), comment_share=0.2, alias_share=0.1)
PIPELINE = Style(4, 4, 7, (5, 1, 1, 2, 4, 1), CYRILLIC, sequence_share=0.5)
INTERFACE = Style(7, 4, 6, (8, 1, 1, 3, 2, 1), sequence_share=0.15, comment_share=0.01)
RECORDS = Style(1, 14, 3, (3, 6, 4, 0, 0, 3), ACCENTED, sequence_share=0.1, comment_share=0)


def document(random: Random, style: Style, size: int) -> bytes:
    """A sequence of mappings, of at least `size` characters."""
    writer = Writer(random, style)
    text = "---\n- &defaults {enabled: true, retries: 3}\n"
    while len(text) < size:
        text += "- " + writer.mapping(1).lstrip()
    return text.encode()


class Writer:
    def __init__(self, random: Random, style: Style) -> None:
        self.random = random
        self.style = style
        self.vocabulary = Vocabulary(random, style.letters)
        self.keys = random.sample(sorted(set(Vocabulary(random).words)), KEYS)

    def mapping(self, depth: int) -> str:
        keys = self.random.sample(self.keys, self.random.randint(1, self.style.children))
        return "".join(f"{'  ' * depth}{key}:{self.value(depth + 1)}" for key in keys)

    def value(self, depth: int) -> str:
        """What follows a colon, up to the end of its last line."""
        random, style = self.random, self.style
        if random.random() < style.alias_share:
            return " *defaults\n"
        if depth > style.depth + 1 or random.random() < 0.6:
            return f" {self.scalar(depth)}\n"
        comment = f"  # {self.phrase()}" if random.random() < style.comment_share else ""
        if random.random() >= style.sequence_share:
            return f"{comment}\n{self.mapping(depth)}"
        items = (
            self.mapping(depth + 1).lstrip() if random.random() < 0.4 else f"{self.phrase()}\n"
            for _ in range(random.randint(1, style.children))
        )
        return f"{comment}\n" + "".join(f"{'  ' * depth}- {item}" for item in items)

    def scalar(self, depth: int) -> str:
        random = self.random
        match random.choices(SCALARS, self.style.scalars)[0]:
            case "plain":
                return self.phrase()
            case "number":
                return f"{random.lognormvariate(4, 3):.{random.choice([0, 0, 2])}f}"
            case "double":
                return (
                    '"' + self.phrase() + random.choice(["", "", ": %s", r"\n", r" \u2014"]) + '"'
                )
            case "single":
                return f"'#/{self.phrase()}'"
            case "literal":
                lines = (f"\n{'  ' * depth}{self.phrase()}" for _ in range(random.randint(1, 5)))
                return random.choice(["|", ">-"]) + "".join(lines)
            case _:
                return f"[{', '.join(self.vocabulary.draw(random.randrange(6)))}]"

    def phrase(self) -> str:
        return self.vocabulary.phrase(self.random.randint(1, self.style.words))
