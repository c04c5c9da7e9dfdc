"""Random C++ that works on texts: loops that scan bytes, calls of the C and C++ libraries, branches
on random bits, switches with a few hot cases, and small recursions.

Nothing is undefined: every scan stops at a text's zero or its length, and the texts lie against
pages that fault, so that reading a byte too many shows.
"""

from collections.abc import Callable
from pathlib import Path
from random import Random

SOURCE = "program.cpp"
FRAME = Path(__file__).with_name("texts.h")

FUNCTIONS = 4
PLACES = ("x", "y", "s->words[0]", "s->words[1]", "s->words[x & 3]", "*p")
# None holds for a zero.
CLASSES = (
    "(@ >= 'a' && @ <= 'z' || @ == '_')",
    "(u8)(@ - '0') < 10",
    "(@ == ' ' || @ == '\\t' || @ == '\\n')",
    "(signed char)@ > 0",
    "@ >= 0x80",
    "(@ != 0 && @ != 'x' && @ != '9')",
    "(@ != 0 && @ != (u8)x)",
    "(@ != 0 && @ != (x & 0x1ff))",
    "@ == (u8)(x & 0x20 | 1)",
    "KINDS[@] & 1",
    "KINDS[@] >= 2",
    "isalnum(@)",
    "isspace(@)",
)
LIBRARY_CALLS = (
    "y += strlen((char *)a + {part});",
    "y += sign(strcmp((char *)a, (char *)b));",
    "y += strcmp((char *)a + {part}, (char *)b) == 0;",
    "y += sign(strncmp((char *)a, (char *)b, x % 40));",
    "y += sign(memcmp(a, b, {part}));",
    "y += memcmp(a + n - {part}, b + n - {part}, {part}) == 0;",
    "y += sign(memcmp(a + n + 1, b + n + 1, n >> 8));",
    "if (char *at = strchr((char *)a, x % 3 ? b[n / 2] : x % 512)) y += at - (char *)a;",
    "if (void *at = memchr(a, b[n / 2] + (x & 256), {part})) y += (u8 *)at - a;",
    "memcpy(b + n - {part}, a, {part});",
    "memmove(a + n - {part}, a, {part});",
    "memmove(a, a + n - {part}, {part});",
    "memset(b + n - {part}, x | 1, {part});",
    "y += putc(a[{part}] + (x & 256), s->stream);",
    "if (x % 16 == 0) {{ rewind(s->stream); for (u32 i = n; i--;) y += getc(s->stream); }}"
    " fseek(s->stream, 0, SEEK_CUR);",
    "y += toupper(a[{part}]) + 3 * tolower(x % 9 ? b[0] : EOF) + !!ispunct(a[0]);",
    "{{ std::string t((char *)a), u; u.append((char *)b, {part}); u += t; u.insert(0, t, 0, 3);"
    " y += sign(t.compare(u)) + u.find(b[0]) + u.rfind('9'); t = u; y += t.size(); }}",
    "if (x % 8 == 0) {{ std::istringstream in((char *)a); while (in.peek() > 9) y += in.get(); }}",
    "if (x % 8 == 0) {{ std::map<u8, u32> m; for (u32 i = 0; i < {part}; i++) m[a[i]] += i;"
    " for (auto [key, count] : m) y = y * 3 + key + count; }}",
)


def write(seed: int, folder: Path) -> list[str]:
    random = Random(seed)
    names = [f"f{index}" for index in range(FUNCTIONS)]
    functions = [Writer(random, name).function() for name in names]
    parts = [f"#define FUNCTIONS {', '.join(names)}", FRAME.read_text(), *functions]
    (folder / SOURCE).write_text("\n".join(parts))
    return ["laneway-cxx", SOURCE]


class Writer:
    def __init__(self, random: Random, name: str) -> None:
        self.random = random
        self.pick = random.choice
        self.name = name

    def function(self) -> str:
        kinds: list[Callable[[], str]] = [self.scan, self.call, self.diamond] * 3
        kinds += [self.switch, self.recursion]
        body = "\n".join(self.pick(kinds)() for _ in range(self.random.randint(2, 5)))
        return (
            f"static u32 {self.name}(State *s, u8 *a, u8 *b, u32 n, u32 x) {{\n"
            f"u32 y = n, *p = &s->words[n & 3];\n{body}\nreturn x ^ y;\n}}\n"
        )

    def scan(self) -> str:
        kind = self.pick(["u32", "int", "size_t", "long", "u8", "short"])
        cursor, start, step, end = self.pick(
            [
                ("i", f"{kind} i = 0", "i++", self.pick(["i < n", "i != n", "i + 1 <= n"])),
                ("(q - a)", "u8 *q = a", "q++", self.pick(["q < a + n", "q != a + n"])),
                ("(q - a)", "u8 *q = a; int left = n", "q++, left--", "left > 0"),
                ("s->position", "s->position = 0", "s->position++", "s->position < n"),
            ]
        )
        byte = "*q" if "q" in cursor else f"a[{cursor}]"
        test = self.pick(CLASSES).replace("@", byte)
        same = f"{byte} == b[{cursor}]"
        condition = self.pick(
            [
                test,
                f"{end} && {test}",
                f"{test} && {end}",
                f"{end} && !({test})",
                f"{end} && {same}",
                f"{same} && {byte}",
                f"{byte} && {same}",
            ]
        )
        body = self.pick(["", "", "", "y += 3;", "*p = y;", f"if ({byte} == 'b') y *= 5;"])
        return f"{{ {start}; for (; {condition}; {step}) {{ {body} }} y = y * 7 + {cursor}; }}"

    def call(self) -> str:
        parts = ["n", "(n / 2)", "std::min(n, x % 4)", "std::min(n, 4 + x % 13)", "(x % (n + 1))"]
        return self.pick(LIBRARY_CALLS).format(part=self.pick(parts))

    def diamond(self, depth: int = 1) -> str:
        def arm() -> str:
            if depth and self.random.random() < 0.2:
                return self.diamond(depth - 1)
            return " ".join(self.assignment() for _ in range(self.random.randint(0, 3)))

        if self.random.random() < 0.2:
            # Only the test keeps these from the page that faults.
            return "{ u32 at = n + x % 2; if (at <= n) { y += a[at]; b[at] = 0; } }"
        return f"if (x >> {self.random.randrange(20)} & 1) {{ {arm()} }} else {{ {arm()} }}"

    def assignment(self) -> str:
        operator = self.pick(["=", "+=", "^=", "-="])
        return f"{self.pick(PLACES)} {operator} {self.pick(PLACES)} + {self.random.randrange(9)};"

    def switch(self) -> str:
        cases = " ".join(
            f"case {it}: {self.assignment()} {self.pick(['break;'] * 4 + [''])}"
            for it in self.random.sample(range(12), self.random.randint(5, 10))
        )
        return f"switch (x % 32 ? n % 3 : x / 32 % 13) {{ {cases} default: y++; }}"

    def recursion(self) -> str:
        half = f"{self.name}(s, a + n - n / 3, b + n - n / 3, n / 3, x + y)"
        return f"if (n > 8) {{ y = y * 3 + {half}; y ^= y >> 5; }}"
