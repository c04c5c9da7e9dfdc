//! Moving a variable (a callee-saved register or a stack slot) into caller-saved registers.
//!
//! A *web* is one value of the variable: the lines that write it and read it, and those that it is
//! live across. Each web may go to a different register. A variable moves only if all its webs do.

use std::collections::BTreeMap;

use cranelift_entity::EntityRef;
use iced_x86::{Encoder, Instruction, Mnemonic, Register};
use laneway_flow::Block;

use crate::abi;
use crate::body::LineId;
use crate::cfg::End;
use crate::code::{Code, Liveness};
use crate::effects::register_operand;
use crate::partition::Partition;
use crate::regset::{Effect, RegSet};

/// Stands for the variable in a liveness problem. Any callee-saved register would do.
const TOKEN: RegSet = RegSet::new(&[Register::RBX]);

/// What a line does with a variable.
#[derive(Clone, Copy, Default)]
pub struct Access {
    pub reads: bool,
    pub writes: bool,
    /// Writes all of it.
    pub replaces: bool,
    /// The access cannot be redirected: it is a callee's, say.
    pub is_fixed: bool,
}

pub trait Variable {
    fn access(&self, code: &Code, line: LineId) -> Access;

    /// The caller-saved registers that can hold the variable, best first.
    fn homes(&self) -> &'static [Register];

    /// The instruction with the variable in `home`.
    fn redirect(&self, instruction: &Instruction, home: Register) -> Option<Instruction>;

    /// Whether its home may be saved and restored around this call.
    fn may_shelter_at(&self, _call: LineId) -> bool {
        false
    }
}

/// What it takes to put a web in one home.
struct Lodging {
    edits: Vec<(LineId, Instruction)>,
    /// The calls that kill the home while the web is live.
    shelters: Vec<LineId>,
}

#[derive(Default)]
struct Web {
    /// Each line, what it does with the value, and whether the value is live after it.
    lines: Vec<(LineId, Access, bool)>,
    is_fixed: bool,
}

/// The edits that move a variable.
pub struct Move {
    edits: Vec<(LineId, Instruction)>,
    shelters: Vec<(LineId, Register)>,
    /// The registers that it now occupies.
    pub homes: RegSet,
    pub crosses_call: bool,
}

impl Move {
    pub fn plan(code: &Code, live: &Liveness, variable: &impl Variable) -> Option<Self> {
        let (edits, shelters) = (Vec::new(), Vec::new());
        let mut plan = Self { edits, shelters, homes: RegSet::EMPTY, crosses_call: false };
        for web in find_webs(code, variable).filter(|web| web.accesses().next().is_some()) {
            if web.is_fixed {
                return None;
            }
            let homes = variable.homes().iter();
            let options =
                homes.filter_map(|&home| Some((home, web.lodging(code, live, variable, home)?)));
            let (home, Lodging { edits, shelters }) = options.min_by_key(|(_, it)| {
                let left = it.edits.iter().filter(|(_, edited)| !is_needless(edited));
                (left.count(), it.shelters.len())
            })?;
            plan.edits.extend(edits);
            plan.shelters.extend(shelters.into_iter().map(|call| (call, home)));
            plan.homes |= RegSet::of(home);
            plan.crosses_call |= web.lines.iter().any(|&(line, _, is_live)| {
                is_live && crate::effects::is_call(&code.lines[line].instruction)
            });
        }
        Some(plan)
    }

    pub fn apply(self, code: &mut Code) {
        self.shelters.iter().for_each(|&(call, home)| code.shelter(call, RegSet::of(home)));
        for (line, instruction) in self.edits {
            match is_needless(&instruction) {
                true => code.delete(line),
                false => code.replace(line, instruction),
            }
        }
    }
}

impl Web {
    fn accesses(&self) -> impl Iterator<Item = LineId> {
        let own = self.lines.iter().filter(|(_, a, _)| (a.reads || a.writes) && !a.is_fixed);
        own.map(|&(line, ..)| line)
    }

    /// Puts the web in `home`, unless that register is needed for something else.
    ///
    /// Two values clash if one is written while the other is live. A copy from one to the other is
    /// no clash: it turns into a copy of the register to itself.
    fn lodging(
        &self,
        code: &Code,
        live: &Liveness,
        variable: &impl Variable,
        home: Register,
    ) -> Option<Lodging> {
        let holds_home = |set: RegSet| set.merged().overlaps(RegSet::of(home));
        let redirect = |line: LineId| variable.redirect(&code.lines[line].instruction, home);
        let mut shelters = Vec::new();
        for &(line, access, is_live) in &self.lines {
            let writes_home = holds_home(code.lines[line].effect().may_def);
            let clashes = access.writes && holds_home(live[line])
                || (access.writes || is_live) && writes_home;
            let holds_result =
                || holds_home(live[line] - abi::scratched_by(code.lines[line].outside));
            if clashes && variable.may_shelter_at(line) && !holds_result() {
                shelters.push(line);
            } else if clashes && !((access.reads || access.writes) && is_needless(&redirect(line)?))
            {
                return None;
            }
        }
        let mut encoder = Encoder::new(64);
        let edit = |line: LineId| {
            let edited = redirect(line)?;
            // `ah` to `dh` cannot go with a REX prefix, for one.
            encoder.encode(&edited, edited.ip()).ok().map(|_| (line, edited))
        };
        Some(Lodging { edits: self.accesses().map(edit).collect::<Option<_>>()?, shelters })
    }
}

fn find_webs(code: &Code, variable: &impl Variable) -> impl Iterator<Item = Web> {
    let body = code.body;
    let accesses: Vec<Access> = code.lines.keys().map(|line| variable.access(code, line)).collect();
    let before = |line: LineId, after: RegSet| {
        let Access { reads, replaces, .. } = accesses[line.index()];
        let [uses, must_def] = [reads, replaces].map(|it| if it { TOKEN } else { RegSet::EMPTY });
        Effect { uses, must_def, may_def: must_def }.live_before(after)
    };
    let live = code.solve_backward(before);
    let is_live_before = |line: LineId| !before(line, live[line]).is_empty();

    let mut partition = Partition::new(code.lines.len());
    // Where the value comes from the caller, or from the unwinder.
    let mut arrivals = vec![body.first_line(Block::new(0))];
    for &block in body.order.nodes() {
        let end = &body.cfg.ends[block];
        let within = body.lines_of(block).zip(body.lines_of(block).skip(1));
        let across = end.successors().map(|next| (body.last_line(block), body.first_line(next)));
        for (from, to) in within.chain(across).filter(|&(_, to)| is_live_before(to)) {
            partition.join(from, to);
        }
        if let End::Call { landing_pad: Some(pad), .. } = *end {
            arrivals.push(body.first_line(pad));
        }
    }

    let mut webs: BTreeMap<LineId, Web> = BTreeMap::new();
    for line in body.reachable_lines() {
        let (access, is_live) = (accesses[line.index()], !live[line].is_empty());
        if is_live || access.reads || access.writes {
            let web = webs.entry(partition.leader(line)).or_default();
            web.lines.push((line, access, is_live));
            web.is_fixed |= access.is_fixed;
        }
    }
    for line in arrivals.into_iter().filter(|&line| is_live_before(line)) {
        webs.entry(partition.leader(line)).or_default().is_fixed = true;
    }
    webs.into_values()
}

/// Whether the instruction copies a whole register to itself.
fn is_needless(instruction: &Instruction) -> bool {
    let Some(target) = register_operand(instruction, 0) else { return false };
    register_operand(instruction, 1) == Some(target)
        && match instruction.mnemonic() {
            Mnemonic::Mov => target.is_gpr64(),
            mnemonic => mnemonic == Mnemonic::Movaps,
        }
}

/// The caller-saved general registers. Those that need no prefix come first.
pub const GENERAL_HOMES: &[Register] = {
    use Register::*;
    &[RAX, RCX, RDX, RSI, RDI, R8, R9, R10, R11]
};

/// The lowest `size` bytes of a 64-bit register.
pub fn low_part(register: Register, size: usize) -> Option<Register> {
    let number = register.number() as u32;
    match size {
        1 if number < 4 => Some(Register::AL + number),
        1 => Some(Register::SPL + (number - 4)),
        2 => Some(Register::AX + number),
        4 => Some(Register::EAX + number),
        8 => Some(register),
        _ => None,
    }
}
