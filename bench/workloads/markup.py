"""Markdown documents. A kind of document is how often each block and each span occurs."""

from collections.abc import Sequence

from bench.workloads.text import Record, Vocabulary

SPANS = ("{}", "*{}*", "**{}**", "`{}`", "[{}](/{})", '"{}" --', "<b>{}</b> &amp;", "![{}][{}]")
BLOCKS = (
    "{}.\n{}.\n{}.",
    "## {}",
    "- {}\n- {}\n  - {}",
    "1. {}\n\n2. {}\n   {}",
    "> {}\n> {}",
    "```\n{}\n{}\n```",
    "    {}\n    {}",
    "<div>\n{}\n</div>",
)


def kind(block_weights: Sequence[int], span_weights: Sequence[int]) -> Record:
    def line(words: Vocabulary) -> str:
        spans = words.random.choices(SPANS, span_weights, k=words.random.randint(1, 5))
        phrases = (words.phrase(words.random.randint(1, 5)) for _ in spans)
        return " ".join(s.format(p, words.word()) for s, p in zip(spans, phrases, strict=True))

    def block(words: Vocabulary, _number: int) -> bytes:
        (shape,) = words.random.choices(BLOCKS, block_weights)
        return (shape.format(line(words), line(words), line(words)) + "\n\n").encode()

    return block


ARTICLE = kind([12, 2, 2, 0, 2, 1, 0, 0], [20, 3, 1, 1, 2, 2, 0, 0])
MANUAL = kind([6, 3, 2, 2, 0, 3, 1, 1], [12, 1, 2, 5, 3, 0, 1, 1])
