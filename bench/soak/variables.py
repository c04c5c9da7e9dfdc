"""Random C whose work is moving values between local variables, as parsers and list walks do.

A function is a row of *phases*. Each takes working copies of a value, and runs a loop or a state
machine that advances, swaps, restores or keeps them. So phis take other phis, and a value lives on
beside its changed copies. Flags and a state remember how earlier branches went, which gives the
passes a reason to copy the blocks before a loop, its first turn, and the ways out of it.

Nothing is undefined: values are unsigned, indexes are masked, and every loop burns fuel.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

SOURCE = "program.c"
FRAME = Path(__file__).with_name("variables.h")

# Starting the tools costs as much as optimizing four of them.
FUNCTIONS = 2
FLAGS = ("seen", "open", "done")
STATES = 3
# The chance that a statement holds others, by how many levels may still follow.
NESTED_SHARES = (0, 0.15)
# The other writes hit any variable, so that the original of a copy may change too.
WORKING_SHARE = 0.8


def write(seed: int, folder: Path) -> list[str]:
    random = Random(seed)
    names = [f"f{index}" for index in range(FUNCTIONS)]
    functions = [Writer(random).function(name) for name in names]
    parts = [f"#define FUNCTIONS {', '.join(names)}", FRAME.read_text(), *functions]
    (folder / SOURCE).write_text("\n".join(parts))
    return ["laneway-cc", SOURCE]


@dataclass(frozen=True)
class Scope:
    # How many levels of statements may still nest.
    depth: int
    # The variables that its statements mostly write.
    working: Sequence[str]
    jumps: Sequence[str]


class Writer:
    """Writes one function."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.pick = random.choice
        self.variables = [f"v{index}" for index in range(random.randint(4, 7))]

    def function(self, name: str) -> str:
        variables = ", ".join(f"{it} = fresh()" for it in self.variables)
        flags = ", ".join(f"{it} = a >> {bit} & 1" for bit, it in enumerate(FLAGS))
        scope = Scope(len(NESTED_SHARES), self.variables, ["goto out;"])
        phases = "\n".join(self.phase(scope) for _ in range(self.random.randint(2, 3)))
        notes = " ".join(f"note({it});" for it in self.variables)
        return (
            f"static u32 {name}(u32 a, u32 b) {{\n"
            f"{self.pick(['u32', 'u64'])} {variables};\n"
            f"int fuel = b + 4, state = b % {STATES}, {flags};\n"
            f"{phases}\nout:\n{notes}\nreturn state;\n}}\n"
        )

    def phase(self, outer: Scope) -> str:
        source, *copies = self.random.sample(self.variables, self.random.randint(2, 4))
        before = self.pick([self.branch(replace(outer, depth=1)), ""])
        # LLVM would thread a jump through less work than this, and leave us nothing to copy.
        work = f"{source} = {self.successor(source)}; {self.trace()} {self.trace()}"
        start = " ".join(f"{it} = {source};" for it in copies)
        inner = Scope(outer.depth - 1, copies, ["break;", "break;", "continue;", "goto out;"])
        body = self.pick([self.turn, self.machine, self.machine])(inner)
        more = f"{self.question()} && fuel-- > 0"
        loops = [
            f"while ({more}) {{\n{body}\n}}",
            f"if ({self.condition()}) do {{\n{body}\n}} while ({more});",
            f"if ({self.condition()}) do {{\n{body}\n}} while ({more});",
        ]
        report = f"note({source});"
        after = self.pick([report, f"if ({source} != {copies[0]}) {{ {self.memo()} {report} }}"])
        return f"{before}\n{work} {start} state = 0;\n{self.pick(loops)}\n{after}"

    def turn(self, scope: Scope) -> str:
        """The body of a loop whose first turn is special."""
        first = f"if (state == 0) {{ {self.move(scope)} {self.trace()} }}"
        return f"{self.statements(scope)}\n{first} state = 1;"

    def machine(self, scope: Scope) -> str:
        """Each state chooses the next, so the way through one turn decides the next turn's."""
        targets = ["1", "2", "1 + (fresh() & 1)"]
        cases = "\n".join(
            f"case {state}: state = {self.pick(targets)}; {self.statement(scope)} break;"
            for state in range(STATES)
        )
        return f"switch (state) {{\n{cases}\n}}"

    def statements(self, scope: Scope) -> str:
        return "\n".join(self.statement(scope) for _ in range(self.random.randint(1, 2)))

    def statement(self, scope: Scope) -> str:
        if self.random.random() < NESTED_SHARES[scope.depth]:
            nested: list[Callable[[Scope], str]] = [self.branch, self.branch, self.phase]
            return f"{{ {self.pick(nested)(scope)} }}"
        if self.random.random() < 0.15:
            return f"if ({self.question()}) {{ {self.memo()} {self.pick(scope.jumps)} }}"
        return f"{self.move(scope)} {self.pick([self.trace(), self.memo()])}"

    def branch(self, outer: Scope) -> str:
        scope = replace(outer, depth=outer.depth - 1)
        taken = f"{self.statement(scope)} {self.memo()} {self.trace()}"
        other = self.pick(["", f" else {{ {self.statement(scope)} }}"])
        return f"if ({self.condition()}) {{ {taken} }}{other}"

    def move(self, scope: Scope) -> str:
        x = self.pick(scope.working if self.random.random() < WORKING_SHARE else self.variables)
        y, z = self.random.sample([it for it in self.variables if it != x], 2)
        successor = self.successor(x)
        forms = [
            f"{x} = {y};",
            f"{x} = {successor};",
            f"{x} = {successor};",
            f"{y} = {x}; {x} = {successor};",
            f"{{ u64 t = {x}; {x} = {y}; {y} = t; }}",
            f"{x} = {y}; {y} = {z};",
        ]
        return self.pick(forms)

    def successor(self, variable: str) -> str:
        return self.pick(["fresh()", f"cells[{variable} & 15]", f"{variable} + 1"])

    def trace(self) -> str:
        """An effect that shows in the output."""
        variable = self.pick(self.variables)
        return self.pick([f"note({variable});", f"cells[{variable} & 15] = fresh();"])

    def memo(self) -> str:
        return f"{self.pick(FLAGS)} = {self.random.randrange(2)};"

    def condition(self) -> str:
        x, y = self.random.sample(self.variables, 2)
        flag = f"{self.pick(['', '!'])}{self.pick(FLAGS)}"
        # The parameters never change, so one comparison of them can decide another.
        order = self.pick([" < ", " <= "]).join(self.random.sample(["a", "b"], 2))
        others = ["state == 0", "fuel > 0", f"{x} != {y}", order, self.question()]
        return self.pick([flag, flag, *others])

    def question(self) -> str:
        """A condition that no path decides."""
        x = self.pick(self.variables)
        return self.pick([f"({x} & 3)", f"(cells[{x} & 15] & 6)", "(fresh() & 1)"])
