"""Faults to plant in laneway's source. `PLANTED` stands for whether the fault is switched on."""

from dataclasses import dataclass
from enum import StrEnum


class Guard(StrEnum):
    """What is meant to catch a fault."""

    VERIFIER = "the verifier"
    TRAP = "--trap-folded"
    OUTPUT = "the output, with the verifier off"


@dataclass(frozen=True)
class Edit:
    name: str
    file: str
    # Occurs once in the file.
    old: str
    new: str


@dataclass(frozen=True)
class Fault:
    description: str
    # They are switched on together.
    edits: tuple[Edit, ...]
    guard: Guard
    # One of the soak's.
    mode: str


COPIER = "crates/llvm/shim/apply.cpp"
PATCHER = "crates/llvm/src/edit/patch.rs"
MEMORY = "crates/optimize/src/facts/memory.rs"
FACTS = "crates/optimize/src/facts/mod.rs"
SUMMARIES = "crates/optimize/src/view/summaries.rs"
BITS = "crates/optimize/src/code/range/bits.rs"
SCAN = "crates/optimize/src/values/scan.rs"


def swap(name: str, file: str, before: str, right: str, wrong: str) -> Edit:
    """The expression `right`, which follows `before`, becomes `wrong`."""
    if file.endswith(".rs"):
        choice = f"(if PLANTED {{ {wrong} }} else {{ {right} }})"
    else:
        choice = f"(PLANTED ? {wrong} : {right})"
    return Edit(name, file, before + right, before + choice)


def insert(name: str, file: str, place: str, statements: str) -> Edit:
    """The statements run ahead of those at `place`."""
    condition = "PLANTED" if file.endswith(".rs") else "(PLANTED)"
    return Edit(name, file, place, f"if {condition} {{ {statements} }} {place}")


def for_verifier(description: str, edit: Edit) -> Fault:
    return Fault(description, (edit,), Guard.VERIFIER, "stress")


def for_traps(description: str, edit: Edit) -> Fault:
    return Fault(description, (edit,), Guard.TRAP, "stress-trap-folded")


HALF_REPAIRED = insert(
    "half-repaired",
    COPIER,
    "std::vector<unique_value> Placeholders;",
    """for (Instruction *Original : Copied) {
      SSAUpdater Updater;
      Updater.Initialize(Original->getType(), Original->getName());
      for (const size_t Copy : CopiesOf[Original->getParent()])
        Updater.AddAvailableValue(Blocks[Copy], inCopy(Original, Copy));
      for (Use *Operand : to_vector(make_pointer_range(Original->uses()))) {
        const auto *User = cast<Instruction>(Operand->getUser());
        if (isa<PHINode>(User) || User->getParent() != Original->getParent())
          Updater.RewriteUse(*Operand);
      }
    }
    return;""",
)
NO_VERIFIER = insert(
    "no-verifier",
    "crates/llvm/src/verifier/mod.rs",
    "let Err(fault) = self.timed(",
    "return Ok(after);",
)
REPAIR = "SSA is repaired one value at a time"

FAULTS = (
    Fault(REPAIR, (HALF_REPAIRED,), Guard.VERIFIER, "default"),
    Fault(REPAIR, (HALF_REPAIRED, NO_VERIFIER), Guard.OUTPUT, "default"),
    for_verifier(
        "A phi takes its first input on every edge",
        swap("first-input", COPIER, "(Input)}] = ", "Input", "Phi.getOperandUse(0)"),
    ),
    for_verifier(
        "An edge leads to the original of its copy",
        swap(
            "original-target",
            COPIER,
            "const size_t Target = ",
            "Edges.at(Exit->getSuccessor(Slot)).target",
            "OriginalCopy.at(Exit->getSuccessor(Slot))",
        ),
    ),
    for_verifier(
        "A copy loses its stores",
        insert(
            "lost-stores",
            COPIER,
            "EliminateUnreachableBlocks(Body);",
            """for (auto &Map : Clones)
              for (auto [Source, Clone] : Map)
                if (Source->getOpcode() == Instruction::Store) Clone->eraseFromParent();""",
        ),
    ),
    for_verifier(
        "A copied addition promises not to overflow",
        insert(
            "no-overflow",
            COPIER,
            "Clones[Copy][&Source] = &Clone;",
            "if (Clone.getOpcode() == Instruction::Add) Clone.setHasNoSignedWrap();",
        ),
    ),
    for_verifier(
        "A decided select takes its other side",
        swap("other-side", COPIER, "getContext(), ", "Known.value != 0", "Known.value == 0"),
    ),
    for_verifier(
        "A constant is off by one bit",
        swap("other-constant", COPIER, "Result->getType(), ", "Known.value", "Known.value ^ 1"),
    ),
    for_verifier(
        "Every exit of a clone returns the first tag",
        swap("first-tag", COPIER, "*ClonedFrom, ", "Plan[Copy].tag", "0"),
    ),
    for_verifier(
        "A reused value comes from another edge",
        swap("other-edge", PATCHER, "edge, ", "self.carrier(input)", "self.carrier(inputs[0].1)"),
    ),
    for_verifier(
        "A reused constant is off by one bit",
        swap("other-carrier", PATCHER, "=> LLVMConstInt(ty, ", "constant", "constant ^ 1"),
    ),
    for_traps(
        "A result keeps the known bits of its first operand",
        insert("lost-bits", BITS, "let low = common &", "return self.only(all);"),
    ),
    for_traps(
        "An ordering is noted the wrong way round",
        swap("unswapped", FACTS, "(right, left), ", "known.swapped()", "known"),
    ),
    for_traps(
        "Ranges outlive their iteration",
        insert("stale-facts", FACTS, "self.ranges.retain(&keep);", "return;"),
    ),
    for_traps(
        "A store leaves the facts about memory alone",
        insert("stale-cell", MEMORY, "facts.memory.retain_mut(|cell, content|", "return;"),
    ),
    for_traps(
        "A reused load passes stores that may alias",
        insert("no-alias", SCAN, "let span = matches!(names[base]", "return false;"),
    ),
    for_traps(
        "A summary leaves out what the function's callees write",
        insert("no-callees", SUMMARIES, "roots.add_call(&mut own.writes,", "continue;"),
    ),
    for_verifier(
        "A reused load passes calls",
        swap("no-barrier", SCAN, "ref op if op.synchronizes() && ", "reads", "false"),
    ),
)
