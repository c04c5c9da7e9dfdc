//! Back-substitution through one block (Figure 3.12), with the generators and kills of section 4.1.

use laneway_flow::Block;

use super::names::{Name, Names, Read, Term};
use crate::code::{Access, Code, Op, Place, Value, overlap};

/// How deep loads may nest in a name: two levels of indirection below the load itself.
const DEEPEST_LOADS: u32 = 3;

/// More tests than this in one block never cost less than the load.
const MOST_GUARDS: usize = 2;

/// How many blocks back an operand of a selection, or an inner load, is looked for.
const NEARBY_BLOCKS: usize = 4;

/// Selections within selections, as in the least of three values.
const DEEPEST_SEARCH: u32 = 2;

/// What already holds a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// An instruction that computes or loads it.
    Result(Value),
    /// A value that was stored, or that the name has shrunk to.
    Operand(Value),
    Constant(u64),
    /// One of two, as this selection chooses.
    Select(Value, Box<[Source; 2]>),
}

/// Why a thread ends without its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    /// A store or a call that may change what it reads.
    Write(Value),
    /// A call, a fence or an atomic or volatile access, after which any memory may differ.
    Barrier(Value),
    /// The instruction makes one of its operands.
    Operand(Value),
    FunctionEntry,
    /// Its name changed in more iterations than the window has, or grew too large.
    Renamed,
    /// The analysis ran out of its budget.
    Budget,
}

impl Obstacle {
    pub fn instruction(self) -> Option<Value> {
        match self {
            Self::Write(value) | Self::Barrier(value) | Self::Operand(value) => Some(value),
            _ => None,
        }
    }
}

/// Where a scan ended.
pub enum ScanEnd {
    Source(Source),
    Blocked(Obstacle),
    /// At the start of the block, under this name.
    Start(Name),
}

pub struct Scan {
    pub outcome: ScanEnd,
    /// The stores that it passed although they may alias, latest first, with its name at each.
    pub guards: Vec<(Value, Name)>,
    /// Whether it passed an instruction that may never go on to the next.
    pub may_not_return: bool,
}

pub struct Scanner<'a> {
    pub code: &'a dyn Code,
    pub names: Names<'a>,
    /// Whether a thread may change its name, as only those of the general graph do.
    pub renames: bool,
    /// Whether a load may pass a store that may alias, behind a test.
    pub guards: bool,
}

/// A place in a block: after so many of its instructions.
type Position = (Block, usize);

impl Scanner<'_> {
    pub fn scan(&mut self, at: Position, name: Name) -> Scan {
        self.scan_within(at, name, DEEPEST_SEARCH)
    }

    fn scan_within(&mut self, (block, end): Position, mut name: Name, depth: u32) -> Scan {
        let body = self.code.body();
        let (mut guards, mut may_not_return) = (Vec::new(), false);
        let mut earlier = body.blocks[block].instructions[..end].iter().enumerate().rev();
        let outcome = loop {
            if let Some(source) = self.at_hand(name) {
                break ScanEnd::Source(source);
            }
            let is_phi = |value: Value| matches!(body.values[value].op, Op::Phi(_));
            let Some((index, &value)) = earlier.next().filter(|it| !is_phi(*it.1)) else {
                break ScanEnd::Start(name);
            };
            may_not_return |= body.values[value].traits.may_not_return;
            match self.pass((block, index), value, name, depth) {
                ScanEnd::Start(before) if before == name || self.renames => name = before,
                ScanEnd::Start(_) => break ScanEnd::Blocked(Obstacle::Operand(value)),
                ScanEnd::Blocked(Obstacle::Write(_))
                    if depth == DEEPEST_SEARCH
                        && guards.len() < MOST_GUARDS
                        && self.can_guard(value, name) =>
                {
                    guards.push((value, name));
                }
                end => break end,
            }
        };
        Scan { outcome, guards, may_not_return }
    }

    fn at_hand(&self, name: Name) -> Option<Source> {
        match self.names[name].term {
            Term::Leaf(value) => Some(Source::Operand(value)),
            _ => self.names.as_constant(name).map(|it| Source::Constant(it.0)),
        }
    }

    /// Takes a name from after an instruction to before it.
    fn pass(&mut self, at: Position, value: Value, name: Name, depth: u32) -> ScanEnd {
        let reads = self.names[name].loads > 0;
        match self.code.body().values[value].op {
            ref op if op.synchronizes() && reads => {
                return ScanEnd::Blocked(Obstacle::Barrier(value));
            }
            ref op if op.writes() && self.may_affect(value, name) => {
                return ScanEnd::Blocked(Obstacle::Write(value));
            }
            Op::Store(access, stored) if reads => {
                return self.pass_store(value, access, stored, name);
            }
            ref op if op.writes() && reads => {
                let code = self.code;
                let kept = &mut |names: &mut Names<'_>, load, read| {
                    (!may_write(code, names, value, load, read)).then_some(load)
                };
                if self.names.change_loads(name, kept).is_none() {
                    return ScanEnd::Blocked(Obstacle::Write(value));
                }
            }
            _ if self.generates(at, value, name, depth) => {
                return ScanEnd::Source(Source::Result(value));
            }
            _ => {}
        }
        if !self.names[name].leaves.contains(&value) {
            return ScanEnd::Start(name);
        }
        self.pass_operand(at, value, name, depth)
            .unwrap_or(ScanEnd::Blocked(Obstacle::Operand(value)))
    }

    /// Whether the name is that of a pure call, whose result `writer` may change.
    fn may_affect(&mut self, writer: Value, name: Name) -> bool {
        let (Term::Call(_, arguments), Some(call)) =
            (self.names[name].term.clone(), self.names[name].like)
        else {
            return false;
        };
        let objects = Vec::from_iter(arguments.into_iter().map(|it| self.names.object(it)));
        self.code.may_affect(writer, call, &objects)
    }

    fn generates(&mut self, at: Position, value: Value, name: Name, depth: u32) -> bool {
        let result = match self.code.body().values[value].op {
            Op::Load(access) => self.names.content(value, access),
            Op::Call(_) => self.names.result(value),
            _ => Some(self.names.of(value)),
        };
        let Some(result) = result else { return false };
        let is_alike = match (&self.names[result].term, &self.names[name].term) {
            (Term::Load(theirs), Term::Load(ours)) => theirs.content == ours.content,
            (Term::Apply(theirs, ..), Term::Apply(ours, ..)) => theirs == ours,
            (theirs, ours) => std::mem::discriminant(theirs) == std::mem::discriminant(ours),
        };
        let Some(name) = is_alike.then(|| self.with_loaded_operands(at, name, depth)).flatten()
        else {
            return false;
        };
        match (&self.names[result].term, &self.names[name].term) {
            (Term::Load(theirs), Term::Load(ours)) => theirs.address == ours.address,
            _ => result == name,
        }
    }

    /// The name, with the loads within it replaced by the values that hold them here.
    fn with_loaded_operands(&mut self, at: Position, name: Name, depth: u32) -> Option<Name> {
        if !self.names.has_inner_loads(name) {
            return Some(name);
        }
        let mut parts = Vec::new();
        for part in self.names[name].term.parts() {
            parts.push(match self.names[part].term {
                Term::Load(_) => match self.nearby(at, part, depth.checked_sub(1)?)? {
                    Source::Result(value) | Source::Operand(value) => self.names.of(value),
                    _ => return None,
                },
                _ => self.with_loaded_operands(at, part, depth)?,
            });
        }
        let mut parts = parts.into_iter();
        self.names.with_parts(name, |_, _| parts.next())
    }

    /// The source of a value, if it lies on the only way here.
    fn nearby(&mut self, mut at: Position, mut name: Name, depth: u32) -> Option<Source> {
        let body = self.code.body();
        for _ in 0..NEARBY_BLOCKS {
            let at_start = match self.scan_within(at, name, depth).outcome {
                ScanEnd::Source(source) => return Some(source),
                ScanEnd::Blocked(_) => return None,
                ScanEnd::Start(name) => name,
            };
            let &[edge] = body.graph.incoming(at.0) else { return None };
            let block = body.graph.source(edge);
            name = self.names.before_edge(at_start, edge)?;
            at = (block, body.blocks[block].instructions.len());
        }
        None
    }

    fn pass_store(&mut self, store: Value, access: Access, stored: Value, name: Name) -> ScanEnd {
        let (code, address) = (self.code, self.names.of(access.address));
        let is_written = |read: Read| read.address == address && read.content == access.content;
        if matches!(self.names[name].term, Term::Load(read) if is_written(read)) {
            return ScanEnd::Source(Source::Operand(stored));
        }
        let before =
            self.names.change_loads(name, &mut |names, load, read| match is_written(read) {
                true => Some(names.of(stored)),
                false => (!may_write(code, names, store, load, read)).then_some(load),
            });
        before.map_or(ScanEnd::Blocked(Obstacle::Write(store)), ScanEnd::Start)
    }

    /// Goes on past the instruction that makes a leaf of the name.
    fn pass_operand(
        &mut self,
        at: Position,
        leaf: Value,
        name: Name,
        depth: u32,
    ) -> Option<ScanEnd> {
        let with = |names: &mut Names<'_>, by| {
            names.substitute(name, &|_, other| (other == leaf).then_some(by))
        };
        match self.code.body().values[leaf].op {
            Op::Load(access) => {
                let content = self.names.content(leaf, access)?;
                let before = with(&mut self.names, content)?;
                (self.names[before].loads <= DEEPEST_LOADS).then_some(ScanEnd::Start(before))
            }
            Op::Select { if_true, if_false, .. } if self.renames => {
                let mut side = |operand| {
                    let operand = self.names.of(operand);
                    let name = with(&mut self.names, operand)?;
                    self.nearby(at, name, depth.checked_sub(1)?)
                };
                let sides = [side(if_true)?, side(if_false)?];
                Some(ScanEnd::Source(Source::Select(leaf, sides.into())))
            }
            _ => None,
        }
    }

    /// A test is of use only if the two addresses are not known to overlap.
    fn can_guard(&mut self, store: Value, name: Name) -> bool {
        let (Op::Store(access, _), Term::Load(read)) =
            (&self.code.body().values[store].op, &self.names[name].term)
        else {
            return false;
        };
        let (read, written) = (read.address, self.names.of(access.address));
        self.guards
            && !self.names.has_inner_loads(name)
            && self.names.split_address(read).0 != self.names.split_address(written).0
    }
}

/// Whether `writer` may change what `load` reads. The leaves of a name hold their values wherever
/// a thread has that name, so alias analysis may be asked about them, in a loop too.
fn may_write(
    code: &dyn Code,
    names: &mut Names<'_>,
    writer: Value,
    load: Name,
    read: Read,
) -> bool {
    let (base, offset) = names.split_address(read.address);
    if let Op::Store(access, _) = code.body().values[writer].op {
        let written = names.of(access.address);
        let (written_base, written_offset) = names.split_address(written);
        if written_base == base {
            return overlap((written_offset, access.bytes), (offset, read.bytes));
        }
    }
    let span = matches!(names[base].term, Term::Leaf(_)).then_some((offset, read.bytes));
    code.may_write(writer, Place { object: names.object(base), span, like: names[load].like })
}
