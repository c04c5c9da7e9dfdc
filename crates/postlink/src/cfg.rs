//! A function's control-flow graph, as the dataflow sees it. A call ends a block.

use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use laneway_flow::{Block, Digraph};
use smallvec::SmallVec;

use crate::regset::Effect;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FunctionId(u32);
entity_impl!(FunctionId, "f");

#[derive(Clone, Copy, Debug)]
pub enum Callee {
    Function(FunctionId),
    /// Code outside the program, or behind a pointer, and what is assumed of it.
    Unknown(Effect),
}

/// How control leaves a block.
#[derive(Clone, Debug)]
pub enum End {
    /// To any of these blocks. With none, execution stops here.
    Jump(SmallVec<[Block; 2]>),
    Return,
    /// `next` is missing if the call never returns.
    Call {
        callee: Callee,
        next: Option<Block>,
        landing_pad: Option<Block>,
    },
    /// A conditional tail call goes on to `otherwise` when it is not taken.
    TailCall {
        callee: Callee,
        otherwise: Option<Block>,
    },
}

impl End {
    pub fn callee(&self) -> Option<Callee> {
        match *self {
            Self::Call { callee, .. } | Self::TailCall { callee, .. } => Some(callee),
            Self::Jump(_) | Self::Return => None,
        }
    }

    pub fn leaves_function(&self) -> bool {
        matches!(self, Self::Return | Self::TailCall { .. })
    }

    pub fn successors(&self) -> impl Iterator<Item = Block> {
        let (many, few): (&[Block], _) = match self {
            Self::Jump(targets) => (targets, [None, None]),
            Self::Return => (&[], [None, None]),
            Self::Call { next, landing_pad, .. } => (&[], [*landing_pad, *next]),
            Self::TailCall { otherwise, .. } => (&[], [*otherwise, None]),
        };
        many.iter().copied().chain(few.into_iter().flatten())
    }
}

/// Block 0 is the entry.
#[derive(Clone, Debug)]
pub struct Cfg {
    pub ends: PrimaryMap<Block, End>,
}

impl Digraph for Cfg {
    type Node = Block;

    fn node_count(&self) -> usize {
        self.ends.len()
    }

    fn entry(&self) -> Block {
        Block::new(0)
    }

    fn successors(&self, block: Block) -> impl Iterator<Item = Block> {
        self.ends[block].successors()
    }
}
