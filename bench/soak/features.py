"""Random C++ with what csmith lacks: interpreters, indirect calls, exceptions, threads, and helpers
that return pairs, read tables or use the heap.

Nothing is undefined. Arithmetic is unsigned; indexes, shifts and divisors are masked; expressions
have no effects; every call burns fuel; and threads share only sums, which ignore their order.
"""

from collections.abc import Callable
from pathlib import Path
from random import Random

SOURCE = "program.cpp"
FRAME = Path(__file__).with_name("frame.h")

FEATURES = ("interpreter", "indirect", "exceptions", "threads", "helpers")
FEATURE_SHARE = 0.6

LOCALS = ("a", "b", "x", "y")
PLACES = (*LOCALS, "s->mode", "s->r[0]", "s->r[1]", "s->r[a & 3]", "*p", "global")
CONSTANTS = (0, 0, 1, 1, 2, 3, 7, 255, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
ATTRIBUTES = ("", "", "__attribute__((noinline)) ")
# A program asks these few questions again and again, so that its branches are correlated.
FAVOURITE_CONDITIONS = 4
NESTING = 2


def write(seed: int, folder: Path) -> list[str]:
    (folder / SOURCE).write_text(Writer(Random(seed)).program())
    return ["laneway-cxx", "-pthread", SOURCE]


class Writer:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.pick = random.choice
        chosen = [name for name in FEATURES if random.random() < FEATURE_SHARE]
        self.features = chosen or [self.pick(FEATURES)]
        self.functions = random.randint(2, 5)
        self.favourites = [self.comparison() for _ in range(FAVOURITE_CONDITIONS)]

    def program(self) -> str:
        names = [f"f{index}" for index in range(self.functions)]
        bodies = [self.statements(NESTING, most=4) for _ in names]
        if "interpreter" in self.features:
            bodies[self.random.randrange(self.functions)] = self.interpreter()
        threads = 3 if "threads" in self.features else 0
        return "\n".join(
            [
                f"#define THREADS {threads}",
                f"#define FUNCTIONS {', '.join(names)}",
                FRAME.read_text(),
                *map(self.function, names, bodies),
            ]
        )

    def function(self, name: str, body: str) -> str:
        return (
            f"{self.pick(ATTRIBUTES)}static u32 {name}(State *s, u32 a, u32 b) {{\n"
            f"u32 x = {self.constant()}, y = a ^ b, *p = &s->r[b & 3];\n"
            f"{body}\nreturn {self.expression(1)};\n}}\n"
        )

    def interpreter(self) -> str:
        """A loop over the input's bytecode, dispatched by a switch or by computed gotos."""
        handlers = [self.statements(1, most=2) for _ in range(self.random.randint(2, 6))]
        handlers.append(f"if ({self.condition()}) pc -= 1 + (b & 3);")
        start = f"u32 pc = a & 7, steps = {self.random.randint(5, 40)};"
        fetch = f"s->code[pc++ % sizeof s->code] % {len(handlers)}"
        if self.random.random() < 0.5:
            cases = "\n".join(f"case {op}: {{ {it} }} break;" for op, it in enumerate(handlers))
            return f"{start}\nwhile (--steps) switch ({fetch}) {{\n{cases}\n}}"
        labels = ", ".join(f"&&op{op}" for op in range(len(handlers)))
        step = f"if (!--steps) goto done; goto *labels[{fetch}];"
        blocks = "\n".join(f"op{op}: {{ {it} }} {step}" for op, it in enumerate(handlers))
        return f"{start}\nstatic void *const labels[] = {{{labels}}};\n{step}\n{blocks}\ndone:;"

    def statements(self, depth: int, most: int = 2) -> str:
        return "\n".join(self.statement(depth) for _ in range(self.random.randint(1, most)))

    def statement(self, depth: int) -> str:
        simple: list[Callable[[], str]] = [self.assignment, self.assignment, self.call, self.leave]
        nested: list[Callable[[int], str]] = [self.branch, self.branch, self.switch, self.loop]
        if "threads" in self.features:
            simple.append(self.sharing)
        if "helpers" in self.features:
            simple += [self.helper, self.helper]
        if "exceptions" in self.features:
            simple.append(self.throw)
            nested += [self.attempt, self.guarded]
        if depth > 0 and self.random.random() < 0.6:
            return self.pick(nested)(depth - 1)
        return self.pick(simple)()

    def assignment(self) -> str:
        place = self.pick(PLACES)
        forms = [
            f"{place} = {self.constant()};",
            f"{place} = {self.expression(2)};",
            f"{place} += {self.expression(1)}; note(s, {self.pick(PLACES)});",
            f"p = &{self.pick(['x', 's->mode', 's->r[0]', 'global'])}; ++{place};",
        ]
        return self.pick(forms)

    def call(self) -> str:
        callees = [f"f{self.random.randrange(self.functions)}"]
        if "indirect" in self.features:
            index = self.expression(1)
            callees += [f"table[{index} % COUNT]", f"objects[{index} % 3]->act", "s->callback"]
        result = self.pick(LOCALS)
        call = f"{self.pick(callees)}(s, {self.expression(1)}, {self.expression(0)})"
        if self.random.random() < 0.15:
            return f"if (s->fuel && {self.condition()}) {{ s->fuel--; return {call}; }}"
        test = f"if ({result} == {self.constant()}) {{ {self.assignment()} }}"
        return f"if (s->fuel) {{ s->fuel--; {result} = {call}; {test} }}"

    def helper(self) -> str:
        local, place, value = self.pick(LOCALS), self.pick(PLACES), self.expression(0)
        forms = [
            f"{{ Pair it = lookup(s, {value}); if (it.is_present) {local} = it.value; }}",
            f"{local} += weigh(s, {self.pick(LOCALS)});",
            f"{local} += strlen(s->text);",
            f"{local} += s->text[{value} & 3];",
            f"{local} = {value} % s->divisor;",
            f"bump(&{place});",
            f"set_mode(s, {value});",
            f"s->text[{value} & 3] = {place} & 3;",
            f"if ({self.condition()}) retext(s, {value});",
            f"memcpy(&s->r[{value} & 3], &global, sizeof global);",
        ]
        return self.pick(forms)

    def leave(self) -> str:
        return f"if ({self.condition()}) return {self.expression(0)};"

    def throw(self) -> str:
        thrown = self.pick(["Fault{x}", "Worse{{y}}", "a"])
        return f"if ({self.condition()} && (s->hash & 3) == 0) throw {thrown};"

    def sharing(self) -> str:
        return f"{self.pick(['add_atomically', 'add_under_lock'])}({self.expression(1)});"

    def branch(self, depth: int) -> str:
        other = f" else {{ {self.statements(depth)} }}" if self.random.random() < 0.5 else ""
        return f"if ({self.condition()}) {{ {self.statements(depth)} }}{other}"

    def switch(self, depth: int) -> str:
        labels = [f"case {value}" for value in self.random.sample(range(4), 2)] + ["default"]
        ends = ("break;", "break;", "")
        cases = "\n".join(f"{it}: {{ {self.statement(depth)} }} {self.pick(ends)}" for it in labels)
        return f"switch ({self.pick(PLACES)}{self.pick(['', ' & 3'])}) {{\n{cases}\n}}"

    def loop(self, depth: int) -> str:
        skip = f"if ({self.condition()}) {self.pick(['break', 'continue'])};"
        body = f"{self.statements(depth)} {skip} {self.assignment()}"
        return f"for (u32 n = {self.expression(1)} & 7; n; n--) {{ {body} }}"

    def attempt(self, depth: int) -> str:
        caught, value = self.pick([("Fault &e", "e.code"), ("u32 e", "e"), ("...", "1")])
        rethrow = self.pick(["", "", f"if ({self.condition()}) throw;"])
        handler = f"{self.pick(PLACES)} = {value}; {rethrow}"
        return f"try {{ {self.call()} {self.statements(depth)} }} catch ({caught}) {{ {handler} }}"

    def guarded(self, depth: int) -> str:
        return f"{{ Guard guard{{s, {self.expression(0)}}}; {self.statements(depth)} }}"

    def condition(self) -> str:
        first = self.pick(self.favourites) if self.random.random() < 0.6 else self.comparison()
        forms = [first, first, f"!{first}", f"({first} || {self.pick(self.favourites)})"]
        return self.pick(forms)

    def comparison(self) -> str:
        place, cast = self.pick(PLACES), self.pick(["", "", "(int)", "(unsigned char)"])
        other = self.pick([self.constant(), self.constant(), self.pick(PLACES)])
        operator = self.pick(["==", "!=", "<", ">="])
        bit = f"(({place} & {self.pick([1, 2, 4])}) != 0)"
        forms = [f"({cast}{place} {operator} {cast}{other})", bit]
        if "helpers" in self.features:
            bound, step = self.pick(PLACES), self.pick([0, 1, 1, 2])
            forms.append(f"(classes[{place} & 15] & {self.pick([1, 2, 6])})")
            forms.append(f"({cast}({place} + {step}) {operator} {cast}lesser({bound}, {other}))")
        return self.pick(forms)

    def expression(self, depth: int) -> str:
        if depth == 0:
            return self.pick([*PLACES, self.constant(), self.constant(), self.constant()])
        left, right = self.expression(depth - 1), self.expression(self.random.randrange(depth))
        forms = [f"({left} {operator} {right})" for operator in "+-*^&|"]
        forms += [f"({left} >> ({right} & 31))", f"({left} % ({right} | 1))", left]
        return self.pick([*forms, f"({self.condition()} ? {left} : {right})"])

    def constant(self) -> str:
        return f"{self.pick(CONSTANTS)}u"
