use cranelift_entity::{EntityRef, PrimaryMap};
use laneway_flow::{Block, Edge, Graph};

use crate::code::*;

/// Narrow integers wrap and collide often.
pub const WORD: Type = Type::Integer(4);

/// A function whose stores may alias unless they differ only in a constant offset.
#[derive(Debug)]
pub struct Function {
    pub body: Body,
}

impl Code for Function {
    fn body(&self) -> &Body {
        &self.body
    }

    fn may_clobber(&self, writer: Value, access: Value) -> bool {
        let place = |value: Value| match self.body.values[value].op {
            Op::Load { address, .. } | Op::Store { address, .. } => {
                match self.body.values[address].op {
                    Op::Offset { base, offset, .. } => Some((base, offset)),
                    _ => Some((address, 0)),
                }
            }
            _ => None,
        };
        place(writer).zip(place(access)).is_none_or(|(a, b)| a.0 != b.0 || a.1 == b.1)
    }
}

pub struct Builder(pub Body);

impl Builder {
    pub fn new(block_count: usize, edges: &[(usize, usize)]) -> Self {
        let graph = Graph::new(block_count, edges.iter().copied());
        let code = |block: Block| BlockCode {
            instructions: Vec::new(),
            exit: if graph.outgoing(block).len() == 1 { Exit::Jump } else { Exit::Other },
            size: 1,
            copyable: block.index() != 0,
        };
        let blocks = graph.blocks().map(code).collect();
        Self(Body { graph, blocks, values: PrimaryMap::new(), null_is_invalid: false })
    }

    pub fn argument(&mut self, ty: Type) -> Value {
        self.0.values.push(Definition { op: Op::Opaque, ty, block: None, bound: None, size: 0 })
    }

    pub fn constant(&mut self, constant: u64) -> Value {
        let value = self.argument(WORD);
        self.0.values[value].op = Op::Constant(constant);
        value
    }

    pub fn push(&mut self, block: usize, ty: Type, op: Op) -> Value {
        let block = Block::new(block);
        let size = u32::from(!matches!(op, Op::Phi(_)));
        let value =
            self.0.values.push(Definition { op, ty, block: Some(block), bound: None, size });
        self.0.blocks[block].instructions.push(value);
        self.0.blocks[block].size += size;
        value
    }

    pub fn edge(&self, source: usize, target: usize) -> Edge {
        self.0.graph.edge_between(Block::new(source), Block::new(target)).unwrap()
    }

    /// Ends the block with a comparison. Its first edge is the true one.
    pub fn branch(&mut self, block: usize, predicate: Predicate, left: Value, right: Value) {
        let condition = self.push(block, Type::Integer(1), Op::Compare(predicate, left, right));
        let &[if_true, if_false] = self.0.graph.outgoing(Block::new(block)) else { panic!() };
        self.0.blocks[Block::new(block)].exit = Exit::Branch { condition, if_true, if_false };
    }

    pub fn finish(self) -> Function {
        Function { body: self.0 }
    }
}

/// `if (y < 8) b1; b2; if (x < 4) b3; b4; if (x < 8) b5; b6`, with `x` the first argument: only the
/// second test says anything of the third.
pub fn correlated_branches() -> Function {
    let edges = [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 4), (4, 5), (4, 6), (5, 6)];
    let mut builder = Builder::new(7, &edges);
    let (x, y) = (builder.argument(WORD), builder.argument(WORD));
    let (four, eight) = (builder.constant(4), builder.constant(8));
    builder.branch(0, Predicate::BELOW, y, eight);
    builder.branch(2, Predicate::BELOW, x, four);
    builder.branch(4, Predicate::BELOW, x, eight);
    builder.finish()
}
