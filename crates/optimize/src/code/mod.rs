//! How the planners see a function: SSA values in a control-flow graph, and a few questions about
//! memory. Whatever is not described here is opaque, and nothing is concluded from it.

mod calls;
mod constants;
mod findings;
mod ids;
mod operators;
mod range;

use std::collections::BTreeMap;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Edge, Graph};

pub use self::calls::{
    Call, CallEffects, CallGraph, CallSite, Callee, Cloning, SplittableCall, Summary,
};
pub use self::constants::{Constant, Symbol};
pub use self::findings::{Findings, Routine};
pub use self::ids::{FunctionId, Revision, Shape, Value};
pub use self::operators::{Binary, Cast, Predicate};
pub use self::range::{Interval, Range};

/// In blocks. Our passes are about linear, but each change has LLVM's go over the function again, and
/// some of those are quadratic. So longer functions are left alone, and none grows longer.
pub const LONGEST_FUNCTION: usize = 15_000;

/// A function, and what is known about its memory.
pub trait Code: Sync {
    fn body(&self) -> &Body;

    /// Whether `writer` may change the bytes of `access`, a load or a store.
    fn may_clobber(&self, writer: Value, access: Value, distance: Distance) -> bool;

    /// Whether `writer` may change some bytes, whose object has its value when the writer runs.
    fn may_write(&self, writer: Value, place: Place) -> bool;

    /// Whether `reader` may read the bytes of `access`, with no back edge between them.
    fn may_read(&self, reader: Value, access: Value) -> bool;

    /// Whether `writer` may change the result of a pure call, if its arguments pointed into these
    /// objects.
    fn may_affect(&self, writer: Value, call: Value, objects: &[Option<Value>]) -> bool;

    /// Whether an instruction may free the object that a pointer is derived from.
    fn may_free(&self, instruction: Value, pointer: Value) -> bool;

    /// How many bytes at the pointer can be read at any time without a trap.
    fn readable_bytes(&self, pointer: Value) -> u64;

    /// What an [`Op::Symbol`] is the address of, if that never changes.
    fn symbol(&self, symbol: Value) -> Option<&Symbol>;
}

/// What is known of some bytes in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    /// The pointer that their address is derived from.
    pub object: Option<Value>,
    /// Their offset from it, and their length.
    pub span: Option<(i64, u32)>,
    /// A load that makes the same claim about their type.
    pub like: Option<Value>,
}

/// Whether two stretches of bytes, each an offset from one base and a length, have any in common.
pub fn overlap(first: (i64, u32), second: (i64, u32)) -> bool {
    let reaches =
        |(from, bytes): (i64, u32), to: i64| to.wrapping_sub(from).cast_unsigned() < bytes.into();
    reaches(first, second.0) || reaches(second, first.0)
}

/// What may lie between two instructions of one function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Distance {
    /// No back edge.
    Near,
    /// Back edges too, after which one SSA name is a different value.
    Far,
}

/// The functions of a program.
pub trait Program: Sync {
    /// The state of the module that this describes.
    fn revision(&self) -> Revision;

    fn call_graph(&self) -> &CallGraph;

    /// None if the function is cold, or must be left alone.
    fn function(&self, id: FunctionId) -> Option<&dyn Code>;

    /// [`Code::may_write`], if the writer and each part of the place may be of different functions
    /// or calls.
    fn may_write(&self, writer: Located, object: Option<Located>, like: Option<Located>) -> bool;
}

/// A value, and its function.
pub type Located = (FunctionId, Value);

/// The code of one function.
///
/// Every use is dominated by its definition, and the entry block has no predecessor.
#[derive(Clone, Debug)]
pub struct Body {
    pub graph: Graph,
    pub blocks: PrimaryMap<Block, BlockCode>,
    pub values: PrimaryMap<Value, Definition>,
    pub parameters: Vec<Value>,
    pub cloning: Cloning,
    /// Whether an access through a null pointer is undefined, as it is by default.
    pub null_is_invalid: bool,
    /// How many general and vector registers its processor has.
    pub registers: [u32; 2],
    pub may_use_vectors: bool,
    pub memory_copies: Vec<MemoryCopy>,
    /// For the instructions that had probes.
    pub findings: BTreeMap<Value, Findings>,
}

/// A `memcpy` or `memmove` of a constant length, or a vector that is loaded only to be stored.
#[derive(Clone, Copy, Debug)]
pub struct MemoryCopy {
    /// The call or the store.
    pub write: Value,
    pub source: Value,
    pub bytes: u64,
    /// What both addresses are known to be multiples of.
    pub alignment: u64,
    pub is_vector: bool,
}

#[derive(Clone, Debug)]
pub struct BlockCode {
    /// In order, phis first. An exit that is also a call comes last.
    pub instructions: Vec<Value>,
    pub exit: Exit,
    /// An estimate of the machine instructions in the block, its exit included.
    pub size: u32,
    /// False if a second copy of the block would be invalid.
    pub copyable: bool,
    /// Whether running the block leaves no trace in memory or anywhere else.
    pub effect_free: bool,
    pub call: Option<SplittableCall>,
}

#[derive(Clone, Debug)]
pub struct Definition {
    pub op: Op,
    pub ty: Type,
    /// None for arguments and constants.
    pub block: Option<Block>,
    /// A bound that holds wherever the value exists: breaking it is undefined, not just poison.
    pub bound: Option<Range>,
    /// An estimate of its machine instructions.
    pub size: u32,
    pub traits: Traits,
}

impl Definition {
    /// After a barrier, another thread may have.
    pub fn may_free(&self) -> bool {
        self.traits.frees || self.op.synchronizes()
    }

    /// Whether it gives the same result anywhere later, and cannot trap.
    pub fn is_delayable(&self) -> bool {
        match self.op {
            Op::Binary(Binary::UnsignedDiv | Binary::UnsignedRem, ..) => false,
            Op::Binary(..) | Op::Cast(..) | Op::Select { .. } | Op::Element { .. } => true,
            _ => false,
        }
    }

    /// For a division that may trap.
    pub fn divisor(&self) -> Option<Value> {
        self.traits.may_trap.then(|| self.op.operands().get(1).copied())?
    }
}

/// What matters to moving an instruction, or moving another past it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traits {
    /// Its time, in simple instructions.
    pub work: u8,
    /// It may trap although it touches no memory, as a division does.
    pub may_trap: bool,
    pub may_not_return: bool,
    pub frees: bool,
    /// It is a real call, which overwrites registers.
    pub calls: bool,
    /// It allocates a stack slot.
    pub is_slot: bool,
    /// It starts or ends the life of a slot, and is said to write it.
    pub is_marker: bool,
    /// It calls its own function, which can be inlined there.
    pub is_self_call: bool,
    pub routine: Option<Routine>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Type {
    /// At most 64 bits.
    Integer(u8),
    Pointer,
    Other,
}

impl Type {
    pub fn bits(self) -> Option<u8> {
        match self {
            Self::Integer(bits) => Some(bits),
            Self::Pointer => Some(64),
            Self::Other => None,
        }
    }
}

/// What a value computes. Arithmetic wraps: flags such as `nsw` only turn results into poison,
/// so whatever holds without them may be assumed with them.
#[derive(Clone, Debug)]
pub enum Op {
    Constant(u64),
    /// May differ at each use.
    Undefined,
    /// The address of a global, or another constant that only the linker knows.
    Symbol(Shape),
    /// One unknown value, computed without writing memory.
    Opaque,
    Phi(Vec<(Edge, Value)>),
    Binary(Binary, Value, Value),
    Compare(Predicate, Value, Value),
    Cast(Cast, Value),
    Select {
        condition: Value,
        if_true: Value,
        if_false: Value,
    },
    /// A pointer plus a constant. If `in_bounds`, the result is usable only if `base` is not null.
    Offset {
        base: Value,
        offset: i64,
        in_bounds: bool,
    },
    /// A pointer plus a multiple of a 64-bit index plus a constant.
    Element {
        base: Value,
        index: Value,
        scale: i64,
        offset: i64,
    },
    /// A member of a structure that is held in registers, as a pair of results is.
    Field(Value, u32),
    /// Such a structure, with another value for one member.
    WithField(Value, u32, Value),
    /// A constant one, with those members that are numbers.
    Structure(Vec<Option<u64>>),
    /// Its operand, or any one value if that is poison.
    Freeze(Value),
    /// Any other function of its operands alone.
    Pure(Shape, Vec<Value>),
    /// A load that is neither volatile nor atomic.
    Load(Access),
    /// A store that is neither volatile nor atomic.
    Store(Access, Value),
    /// Any call that is no [`Self::Pure`] function.
    Call(Box<Call>),
    /// Anything else that writes the memory that [`Code::may_clobber`] says.
    Write,
    /// A fence, an atomic or volatile access, or the place where an exception lands.
    Barrier,
}

impl Op {
    /// Whether it may show another thread's writes, so that no knowledge of memory survives it.
    pub fn synchronizes(&self) -> bool {
        match self {
            Self::Call(call) => call.effects.synchronizes,
            op => matches!(op, Self::Barrier),
        }
    }

    /// Whether it may write memory itself.
    pub fn writes(&self) -> bool {
        match self {
            Self::Call(call) => call.effects.writes,
            op => matches!(op, Self::Store(..) | Self::Write | Self::Barrier),
        }
    }

    /// What tells it from other calls, if it is a pure one.
    pub fn pure_call(&self) -> Option<(Shape, &Call)> {
        let Self::Call(call) = self else { return None };
        Some((call.effects.pure?, call))
    }

    /// Whether it has to run even if its result is known.
    pub(crate) fn is_irreplaceable(&self) -> bool {
        matches!(self, Self::Call(_) | Self::Write | Self::Barrier)
    }

    /// The same operation on other values. A phi keeps its inputs.
    pub(crate) fn renamed(&self, mut rename: impl FnMut(Value) -> Value) -> Self {
        let mut renamed = self.clone();
        let operands = match &mut renamed {
            Self::Binary(_, left, right)
            | Self::Compare(_, left, right)
            | Self::WithField(left, _, right) => vec![left, right],
            Self::Field(operand, _) | Self::Freeze(operand) => vec![operand],
            Self::Element { base, index, .. } => vec![base, index],
            Self::Cast(_, operand) | Self::Offset { base: operand, .. } => vec![operand],
            Self::Select { condition, if_true, if_false } => vec![condition, if_true, if_false],
            Self::Pure(_, operands) => operands.iter_mut().collect(),
            Self::Load(access) => vec![&mut access.address],
            Self::Store(access, value) => vec![&mut access.address, value],
            Self::Call(call) => call.operands_mut().collect(),
            _ => Vec::new(),
        };
        operands.into_iter().for_each(|operand| *operand = rename(*operand));
        renamed
    }

    /// Those that it names, which leaves out a phi's.
    pub(crate) fn operands(&self) -> Vec<Value> {
        let mut operands = Vec::new();
        self.renamed(|operand| *operands.push_mut(operand));
        operands
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub address: Value,
    /// The type of what is read or written.
    pub content: Shape,
    /// The claim that holds for its address at any time: what types may alias it.
    pub tag: Shape,
    pub bytes: u32,
}

#[derive(Clone, Debug)]
pub enum Exit {
    Jump,
    /// The two edges differ.
    Branch {
        condition: Value,
        if_true: Edge,
        if_false: Edge,
    },
    Switch {
        value: Value,
        cases: Vec<(u64, Edge)>,
        default: Edge,
        /// The value is never above this.
        largest: u64,
    },
    /// A computed goto. Reaching more than one copy of a target costs a test on the address. If it
    /// goes through a constant table, this has the index, and the edge of each entry.
    Indirect(Option<(Value, Vec<(u64, Edge)>)>),
    Return(Option<Value>),
    Unreachable,
    /// A call that may throw, or anything else that no analysis decides.
    Other,
}

impl Exit {
    /// The value that chooses the edge, if one does.
    pub fn selector(&self) -> Option<Value> {
        match *self {
            Self::Branch { condition: value, .. }
            | Self::Switch { value, .. }
            | Self::Indirect(Some((value, _))) => Some(value),
            _ => None,
        }
    }

    /// Its selector, or what it returns.
    pub fn operand(&self) -> Option<Value> {
        if let Self::Return(result) = *self { result } else { self.selector() }
    }

    /// The only edges that a selector in `range` can choose, sorted.
    pub(crate) fn edges_for(&self, range: Range) -> Vec<Edge> {
        let (cases, default) = match *self {
            Self::Branch { if_true, if_false, .. } => (&[(0, if_false), (1, if_true)][..], None),
            Self::Switch { ref cases, default, .. } => (&cases[..], Some(default)),
            Self::Indirect(Some((_, ref entries))) => (&entries[..], None),
            _ => unreachable!("the exit has a selector"),
        };
        let mut edges: Vec<_> = cases.iter().filter(|c| range.contains(c.0)).map(|c| c.1).collect();
        edges.extend(default.filter(|_| range.exceeds(edges.len())));
        edges.sort_unstable();
        edges.dedup();
        edges
    }
}

impl Body {
    /// An estimate of the function's machine instructions.
    pub fn size(&self) -> u64 {
        self.blocks.values().map(|block| u64::from(block.size)).sum()
    }

    pub fn findings(&self, instruction: Value) -> Findings {
        self.findings.get(&instruction).copied().unwrap_or_default()
    }

    pub fn exit_instruction(&self, block: Block) -> Value {
        *self.blocks[block].instructions.last().expect("a block ends in its exit")
    }

    /// The calls that do not synchronize.
    pub fn quiet_calls(&self) -> Vec<Value> {
        let is_quiet = |op: &Op| matches!(op, Op::Call(_)) && !op.synchronizes();
        self.values.iter().filter(|it| is_quiet(&it.1.op)).map(|it| it.0).collect()
    }

    /// The blocks from which it can still return.
    pub fn returning_blocks(&self) -> SecondaryMap<Block, bool> {
        let exits = self.blocks.iter().filter(|it| matches!(it.1.exit, Exit::Return(_)));
        let (mut pending, mut returning) =
            (Vec::from_iter(exits.map(|it| it.0)), SecondaryMap::new());
        while let Some(block) = pending.pop() {
            if !std::mem::replace(&mut returning[block], true) {
                pending.extend(self.graph.incoming(block).iter().map(|&it| self.graph.source(it)));
            }
        }
        returning
    }

    /// The call that `edge` returns from, if it does.
    pub fn call_before(&self, edge: Edge) -> Option<&SplittableCall> {
        self.blocks[self.graph.source(edge)].call.as_ref().filter(|call| call.returns == edge)
    }

    /// Whether the edge is taken when a call that may throw, and so ends its block, has returned.
    pub fn is_return_from_call(&self, edge: Edge) -> bool {
        let code = &self.blocks[self.graph.source(edge)];
        let is_call = |&it: &Value| matches!(&self.values[it].op, Op::Call(call) if call.callee != Callee::Assembly);
        self.graph.slot(edge) == 0 && code.instructions.last().is_some_and(is_call)
    }

    /// One for each of the callee's parameters.
    pub fn arguments(&self, call: &SplittableCall) -> &[Value] {
        let Op::Call(call) = &self.values[call.result].op else { unreachable!("it is a call") };
        &call.arguments
    }

    /// The pointer as a base and a constant number of bytes from it.
    pub(crate) fn split_offset(&self, mut pointer: Value) -> (Value, i64) {
        let mut sum = 0_i64;
        // Unreachable code may define a value by itself.
        for _ in 0..self.values.len() {
            let Op::Offset { base, offset, .. } = self.values[pointer].op else { break };
            (pointer, sum) = (base, sum.wrapping_add(offset));
        }
        (pointer, sum)
    }

    /// The phis of the edge's target, each with the value that it takes on that edge.
    pub fn phi_moves(&self, edge: Edge) -> impl Iterator<Item = (Value, Value)> {
        self.blocks[self.graph.target(edge)].instructions.iter().map_while(move |&phi| {
            let Op::Phi(inputs) = &self.values[phi].op else { return None };
            let input = inputs.iter().find(|input| input.0 == edge);
            Some((phi, input.expect("a phi has an input for each edge").1))
        })
    }
}
