"""Seeded XML documents in the styles of common formats."""

from dataclasses import dataclass
from random import Random

from bench.workloads.text import ACCENTED, CYRILLIC, LATIN, Vocabulary

PREFIXES = ("dc", "geo", "xs")
REFERENCES = ("&amp;", "&lt;", "&quot;", "&#8212;", "&#xA0;", "&product;")
ELEMENT_NAMES = 40
ATTRIBUTE_NAMES = 24


@dataclass(frozen=True)
class Style:
    """The counts are upper limits, and the shares are probabilities."""

    depth: int
    children: int
    attributes: int
    words: int
    letters: str = LATIN
    line_end: str = "\n"
    prefixed_share: float = 0.0
    reference_share: float = 0.05
    aside_share: float = 0.02


CATALOGUE = Style(depth=3, children=6, attributes=3, words=6, prefixed_share=0.1)
ARTICLES = Style(depth=3, children=5, attributes=1, words=70, letters=ACCENTED, reference_share=0.3)
DRAWING = Style(depth=4, children=4, attributes=7, words=0, prefixed_share=0.05)
FEED = Style(depth=2, children=9, attributes=1, words=30, prefixed_share=0.3, aside_share=0.15)
SETTINGS = Style(depth=7, children=3, attributes=2, words=2, line_end="\r\n", aside_share=0.1)
SPREADSHEET = Style(depth=2, children=20, attributes=3, words=1, line_end="", aside_share=0)
MAP = Style(depth=1, children=8, attributes=9, words=0, letters=ACCENTED, aside_share=0)
BOOK = Style(depth=4, children=4, attributes=2, words=45, letters=CYRILLIC, reference_share=0.2)
MESSAGES = Style(depth=6, children=3, attributes=2, words=12, line_end="", prefixed_share=0.8)


def document(random: Random, style: Style, size: int) -> bytes:
    """A well-formed document of at least `size` characters."""
    writer = Writer(random, style)
    namespaces = "".join(f' xmlns:{prefix}="urn:example:{prefix}"' for prefix in PREFIXES)
    text = '<?xml version="1.0" encoding="UTF-8"?>\n'
    text += f'<!DOCTYPE root [<!ENTITY product "{writer.vocabulary.phrase(3)}">]>\n'
    text += f"<root{namespaces}>"
    while len(text) < size:
        text += writer.element(0)
    return (text + "</root>\n").encode()


class Writer:
    def __init__(self, random: Random, style: Style) -> None:
        self.random = random
        self.style = style
        self.vocabulary = Vocabulary(random, style.letters)
        names = sorted(set(Vocabulary(random).words))
        self.elements = random.sample(names, ELEMENT_NAMES)
        self.attributes = random.sample(names, ATTRIBUTE_NAMES)

    def element(self, depth: int) -> str:
        random, style = self.random, self.style
        indent = style.line_end and style.line_end + "  " * depth
        name = self.qualified(random.choice(self.elements))
        keys = random.sample(self.attributes, random.randint(0, style.attributes))
        tag = name + "".join(f' {self.qualified(key)}="{self.value()}"' for key in keys)
        children = random.randint(0, style.children) if depth < style.depth else 0
        if children:
            content = "".join(self.element(depth + 1) for _ in range(children)) + indent
        else:
            content = self.text(random.randint(0, style.words))
        if random.random() < style.aside_share:
            content += self.aside()
        return indent + (f"<{tag}>{content}</{name}>" if content else f"<{tag}/>")

    def qualified(self, name: str) -> str:
        prefixed = self.random.random() < self.style.prefixed_share
        return f"{self.random.choice(PREFIXES)}:{name}" if prefixed else name

    def value(self) -> str:
        if self.random.getrandbits(1):
            return f"{self.random.uniform(0, 9999):.{self.random.randrange(6)}f}"
        return self.text(self.random.randint(1, 3))

    def text(self, length: int) -> str:
        text = self.vocabulary.phrase(length)
        if self.random.random() < self.style.reference_share:
            return text.replace(" ", f" {self.random.choice(REFERENCES)} ", 2)
        return text

    def aside(self) -> str:
        shape = self.random.choice(["<!-- {} -->", "<![CDATA[<p>{}</p>]]>", "<?note {}?>"])
        return shape.format(self.vocabulary.phrase(self.random.randint(3, 20)))
