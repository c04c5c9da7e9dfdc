//! How the planners see a function: SSA values in a control-flow graph, and a few questions about
//! memory. Whatever is not described here is opaque, and nothing is concluded from it.

use cranelift_entity::{PrimaryMap, entity_impl};
use laneway_flow::{Block, Edge, Graph};
pub use laneway_paths::FunctionId;

use crate::Range;

/// A function, and what is known about its memory.
pub trait Code {
    fn body(&self) -> &Body;

    /// Whether `writer` may change the bytes of `access`, a load or a store.
    fn may_clobber(&self, writer: Value, access: Value, distance: Distance) -> bool;

    /// Whether `writer` may change some bytes, whose object has its value when the writer runs.
    fn may_write(&self, writer: Value, place: Place) -> bool;

    /// How many bytes at the pointer can be read at any time without a trap.
    fn readable_bytes(&self, pointer: Value) -> u64;
}

/// What is known of some bytes in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    /// The pointer that their address is derived from.
    pub object: Option<Value>,
    /// They lie within so many bytes from it.
    pub end: Option<u32>,
    /// A load that makes the same claim about their type.
    pub like: Option<Value>,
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
pub trait Program {
    /// None if the function must be left alone.
    fn function(&self, id: FunctionId) -> Option<&dyn Code>;

    /// [`Code::may_clobber`], for instructions of different functions or calls.
    fn may_clobber(&self, writer: (FunctionId, Value), access: (FunctionId, Value)) -> bool;
}

/// An instruction, an argument or a constant.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Value(u32);
entity_impl!(Value, "v");

/// Tells apart, across a program, symbols, the types of accesses, and operations not modelled.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shape(u32);
entity_impl!(Shape, "shape");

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
}

/// What callers may do with a function's body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cloning {
    /// It cannot be copied, or another body may replace it at load time.
    Forbidden,
    /// A clone needs a frame of its own.
    Called,
    /// Its author asked for a call, which only split exits are a reason to override.
    InlinedForExits,
    Inlined,
}

/// A direct call that ends its block, and returns to a block with no other way in and no phis.
#[derive(Clone, Debug)]
pub struct Call {
    pub callee: FunctionId,
    pub result: Value,
    /// One for each of the callee's parameters.
    pub arguments: Vec<Value>,
    /// The block's other edge, if it has one, is taken by exceptions.
    pub returns: Edge,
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
    pub call: Option<Call>,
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

/// What matters to moving an instruction, or moving another past it.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Traits {
    /// Its time, in simple instructions.
    pub work: u8,
    /// It computes without memory, but not from all operands: a division.
    pub traps: bool,
    /// Execution may never get past it.
    pub halts: bool,
    pub frees: bool,
    /// It is a real call, which overwrites registers.
    pub calls: bool,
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
    /// Any other function of its operands alone.
    Pure(Shape, Vec<Value>),
    /// A load that is neither volatile nor atomic.
    Load(Access),
    /// A store that is neither volatile nor atomic.
    Store(Access, Value),
    /// Writes the memory that [`Code::may_clobber`] says, such as most calls.
    Write,
    /// No knowledge of memory survives it: fences, atomics, calls that may synchronize.
    Barrier,
}

impl Op {
    /// The same operation on other values. A phi keeps its inputs.
    pub(crate) fn renamed(&self, mut rename: impl FnMut(Value) -> Value) -> Self {
        let mut renamed = self.clone();
        let operands = match &mut renamed {
            Self::Binary(_, left, right) | Self::Compare(_, left, right) => vec![left, right],
            Self::Element { base, index, .. } => vec![base, index],
            Self::Cast(_, operand) | Self::Offset { base: operand, .. } => vec![operand],
            Self::Select { condition, if_true, if_false } => vec![condition, if_true, if_false],
            Self::Pure(_, operands) => operands.iter_mut().collect(),
            Self::Load(access) => vec![&mut access.address],
            Self::Store(access, value) => vec![&mut access.address, value],
            _ => Vec::new(),
        };
        operands.into_iter().for_each(|operand| *operand = rename(*operand));
        renamed
    }

    /// Those that it names, which leaves out a phi's and a call's.
    pub(crate) fn operands(&self) -> Vec<Value> {
        let mut operands = Vec::new();
        self.renamed(|operand| *operands.push_mut(operand));
        operands
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub address: Value,
    /// Accesses of one shape have the same type, and make the same claims about aliasing.
    pub shape: Shape,
    /// The type alone.
    pub content: Shape,
    /// The claim that holds for its address at any time: what types may alias it.
    pub tag: Shape,
    pub bytes: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    UnsignedDiv,
    UnsignedRem,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    SignedShiftRight,
}

impl Binary {
    pub fn commutes(self) -> bool {
        matches!(self, Self::Add | Self::Mul | Self::And | Self::Or | Self::Xor)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Cast {
    ZeroExtend,
    SignExtend,
    Truncate,
}

/// A comparison of integers or pointers, as the set of orderings that make it true.
///
/// Two values are equal, or else below or above as unsigned and less or greater as signed: five
/// orderings. So a predicate also serves as what is known of a pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Predicate(u8);

impl Predicate {
    const BELOW_LESS: u8 = 0b00010;
    const BELOW_GREATER: u8 = 0b00100;
    const ABOVE_LESS: u8 = 0b01000;
    const ABOVE_GREATER: u8 = 0b10000;

    pub const ANY: Self = Self(0b11111);
    pub const EQUAL: Self = Self(0b00001);
    pub const BELOW: Self = Self(Self::BELOW_LESS | Self::BELOW_GREATER);
    pub const LESS: Self = Self(Self::BELOW_LESS | Self::ABOVE_LESS);
    pub const ABOVE: Self = Self::BELOW.swapped();
    pub const GREATER: Self = Self::LESS.swapped();
    pub const NOT_EQUAL: Self = Self::EQUAL.negated();
    pub const BELOW_OR_EQUAL: Self = Self::ABOVE.negated();
    pub const ABOVE_OR_EQUAL: Self = Self::BELOW.negated();
    pub const LESS_OR_EQUAL: Self = Self::GREATER.negated();
    pub const GREATER_OR_EQUAL: Self = Self::LESS.negated();

    pub const fn negated(self) -> Self {
        Self(self.0 ^ Self::ANY.0)
    }

    /// The same comparison with its operands exchanged.
    pub const fn swapped(self) -> Self {
        const fn moved(set: u8, from: u8, to: u8) -> u8 {
            if set & from != 0 { to } else { 0 }
        }
        Self(
            self.0 & Self::EQUAL.0
                | moved(self.0, Self::BELOW_LESS, Self::ABOVE_GREATER)
                | moved(self.0, Self::ABOVE_GREATER, Self::BELOW_LESS)
                | moved(self.0, Self::BELOW_GREATER, Self::ABOVE_LESS)
                | moved(self.0, Self::ABOVE_LESS, Self::BELOW_GREATER),
        )
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn implies(self, other: Self) -> bool {
        self.and(other) == self
    }

    /// The outcome of `test` on a pair that satisfies `self`, if there is only one.
    pub fn decides(self, test: Self) -> Option<bool> {
        match (self.implies(test), self.implies(test.negated())) {
            (true, _) => Some(true),
            (_, true) => Some(false),
            _ => None,
        }
    }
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
    },
    /// A computed goto. Reaching more than one copy of a target costs a test on the address. If it
    /// goes through a constant table, this has the index, and the edge of each entry.
    Indirect(Option<(Value, Vec<(u64, Edge)>)>),
    Return(Option<Value>),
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

    /// The call that `edge` returns from, if it does.
    pub fn call_before(&self, edge: Edge) -> Option<&Call> {
        self.blocks[self.graph.source(edge)].call.as_ref().filter(|call| call.returns == edge)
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
