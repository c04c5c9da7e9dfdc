"""Records through JSON, sorting, regular expressions, differences and wrapped text."""

import difflib
import json
import re
import textwrap
from collections import Counter
from random import Random

random = Random(1)
words = ["".join(random.choices("etaoinshrdlu", k=random.randint(2, 9))) for _ in range(900)]
lines = [" ".join(random.choices(words, k=random.randint(3, 14))) for _ in range(6000)]

records = [{"id": at, "words": line.split(), "share": at / 7} for at, line in enumerate(lines)]
encoded = json.dumps(records, indent=1)
print(len(encoded), sorted(json.loads(encoded), key=lambda it: it["words"])[99])
print(Counter(re.findall(r"\b[aeiou]\w+", encoded)).most_common(3))

edited = [line.replace("ta", "at") for line in lines[:1500]]
print(sum(len(line) for line in difflib.ndiff(lines[:1500], edited)))
print(len(textwrap.wrap(". ".join(lines), 60)))
