//! A function as the verifier reads it. An *identity* is any number that tells one thing from all
//! others, and is the same in every reading of a module.

use cranelift_entity::{PrimaryMap, entity_impl};
use laneway_flow::{Block, Graph};

/// An instruction, by its place in its function.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(u32);
entity_impl!(Id, "instruction ");

#[derive(Clone)]
pub struct Function {
    pub identity: u64,
    pub parameter_count: u32,
    pub blocks: PrimaryMap<Block, BasicBlock>,
    pub instructions: PrimaryMap<Id, Instruction>,
}

#[derive(Clone)]
pub struct BasicBlock {
    pub identity: u64,
    /// Whether its address is taken.
    pub is_label: bool,
    /// The phis come first, and the terminator last.
    pub instructions: Vec<Id>,
    /// In the terminator's order, with repeats.
    pub successors: Vec<Block>,
}

#[derive(Clone)]
pub struct Instruction {
    pub identity: u64,
    pub block: Block,
    /// Equal for two instructions if they do the same to the same operands.
    pub operation: u64,
    /// A bit for each flag or annotation that can make its result poison.
    pub promises: u32,
    pub kind: Kind,
    pub effect: Effect,
    /// Whether running it a second time could be noticed.
    pub is_observable: bool,
    pub is_volatile: bool,
    /// Whether it may throw, or never come back.
    pub may_stop: bool,
    /// The width of its result, if that is a pointer or an integer of up to 64 bits.
    pub bits: Option<u8>,
    /// Without blocks. A call's last is its callee.
    pub operands: Vec<Operand>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Result(Id),
    Parameter(u32),
    /// A null pointer is one too.
    Integer {
        bits: u8,
        value: u64,
    },
    /// The address of the block with this identity.
    Label(u64),
    /// A constant that is computed from such addresses, and so changes when a block is deleted.
    FromLabels(u64),
    /// Any other constant, plus a number.
    Constant {
        identity: u64,
        bits: u8,
        offset: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// Its result depends on its operands alone, and it may run anywhere.
    None,
    /// The same, but it may trap.
    Trap,
    /// It writes no memory.
    Read,
    Write,
    /// Another thread's writes may be seen after it.
    Synchronize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The block that each operand comes from.
    Phi(Vec<Block>),
    Arithmetic(Arithmetic),
    /// `offset`, plus each operand times its scale.
    Address {
        offset: u64,
        scales: Vec<Scale>,
    },
    /// Gives its first operand, in a way that LLVM cannot see through.
    Hide,
    Freeze,
    /// A field of a structure.
    Extract(u32),
    Load(Access),
    /// Its operands are the value and the address.
    Store(Access),
    /// Allocates a stack slot.
    Slot,
    /// Starts or ends the life of one.
    Marker,
    Call,
    Jump,
    Branch,
    /// The value that leads to each successor after the default. Empty if they are too wide.
    Switch(Vec<u64>),
    ComputedGoto,
    /// The fields of its operand, if that is a pair that was put together here.
    Return(Option<[Operand; 2]>),
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scale {
    pub bytes: u64,
    /// Whether the index has its sign extended first.
    pub is_narrow: bool,
}

/// What a load or a store moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub type_identity: u64,
    pub bytes: u64,
}

/// Operations on pointers and on integers of up to 64 bits. A select may choose anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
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
    Compare(Comparison),
    ZeroExtend,
    SignExtend,
    Truncate,
    PointerToInteger,
    Select,
}

/// The outcomes for which a comparison is true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Comparison {
    pub is_signed: bool,
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
}

impl Comparison {
    pub const EQUAL: Self = Self { is_signed: false, less: false, equal: true, greater: false };
    pub const BELOW: Self = Self { is_signed: false, less: true, equal: false, greater: false };
}

impl std::ops::Index<Id> for Function {
    type Output = Instruction;

    fn index(&self, id: Id) -> &Instruction {
        &self.instructions[id]
    }
}

impl Function {
    pub(crate) fn entry(&self) -> Block {
        Block::from_u32(0)
    }

    pub(crate) fn terminator(&self, block: Block) -> Id {
        *self.blocks[block].instructions.last().expect("every block has a terminator")
    }

    pub(crate) fn phis(&self, block: Block) -> impl Iterator<Item = Id> {
        self.blocks[block].instructions.iter().copied().take_while(|&id| self[id].is_phi())
    }

    /// The instruction that gives the operand, if one does.
    pub(crate) fn definition(&self, operand: Operand) -> Option<&Instruction> {
        if let Operand::Result(id) = operand { Some(&self[id]) } else { None }
    }

    pub fn graph(&self) -> Graph {
        let edges = self.blocks.values().enumerate().flat_map(|(source, block)| {
            block.successors.iter().map(move |target| (source, target.as_u32() as usize))
        });
        Graph::new(self.blocks.len(), edges)
    }
}

impl Instruction {
    /// For a call that an analysis says does not synchronize. Volatile copies of memory have the
    /// callee of plain ones, and stay as they are.
    pub fn trust_to_be_quiet(&mut self) {
        if self.effect == Effect::Synchronize && !self.is_volatile {
            self.effect = if self.is_observable { Effect::Write } else { Effect::Read };
        }
    }

    pub(crate) fn is_phi(&self) -> bool {
        matches!(self.kind, Kind::Phi(_))
    }

    /// What a phi takes when its block is entered from `source`.
    pub(crate) fn input(&self, source: Block) -> Option<Operand> {
        let Kind::Phi(sources) = &self.kind else { return None };
        Some(self.operands[sources.iter().position(|&it| it == source)?])
    }

    /// Whether it may stand in for `original`, given the same operands.
    pub(crate) fn does_the_same_as(&self, original: &Self) -> bool {
        self.operation == original.operation
            && (self.is_phi() || self.operands.len() == original.operands.len())
    }

    pub(crate) fn promises_more_than(&self, original: &Self) -> bool {
        self.promises & !original.promises != 0
    }
}
