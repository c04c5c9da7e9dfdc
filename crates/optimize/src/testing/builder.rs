use cranelift_entity::{EntityRef, PrimaryMap};
use laneway_flow::{Block, Edge, Graph};

use super::function;
use crate::code::*;

/// Narrow integers wrap and collide often.
pub const WORD: Type = Type::Integer(4);
pub const FLAG: Type = Type::Integer(1);
/// Two words, which the interpreter holds as the bytes of one number.
pub const PAIR: Type = Type::Other;

/// A function whose stores may alias unless they differ only in a constant offset.
#[derive(Debug)]
pub struct Function {
    pub body: Body,
}

impl Code for Function {
    fn body(&self) -> &Body {
        &self.body
    }

    fn may_clobber(&self, writer: Value, access: Value, distance: Distance) -> bool {
        let place = |value: Value| match self.body.values[value].op {
            Op::Load(access) | Op::Store(access, _) => match self.body.values[access.address].op {
                Op::Offset { base, offset, .. } => Some((base, offset)),
                _ => Some((access.address, 0)),
            },
            _ => None,
        };
        distance == Distance::Far
            || place(writer).zip(place(access)).is_none_or(|(a, b)| a.0 != b.0 || a.1 == b.1)
    }

    fn may_write(&self, _: Value, _: Place) -> bool {
        true
    }

    fn may_read(&self, reader: Value, access: Value) -> bool {
        let op = &self.body.values[reader].op;
        op.is_irreplaceable()
            || matches!(op, Op::Load(_)) && self.may_clobber(reader, access, Distance::Near)
    }

    fn may_affect(&self, _: Value, _: Value, _: &[Option<Value>]) -> bool {
        true
    }

    fn may_free(&self, instruction: Value, _: Value) -> bool {
        self.body.values[instruction].may_free()
    }

    fn symbol(&self, _: Value) -> Option<&Symbol> {
        None
    }

    /// Globals are the only memory that is sure to be there.
    fn readable_bytes(&self, pointer: Value) -> u64 {
        matches!(self.body.values[pointer].op, Op::Symbol(_)).into()
    }
}

/// Function 0 is where a run begins.
#[derive(Debug)]
pub struct Functions(pub Vec<Function>);

pub struct Linked<'a>(&'a Functions, CallGraph);

impl Functions {
    pub fn body(&self, id: FunctionId) -> &Body {
        &self.0[id.0 as usize].body
    }

    pub fn linked(&self) -> Linked<'_> {
        let mut graph = CallGraph::default();
        for (caller, Function { body }) in (0..).map(function).zip(&self.0) {
            let calls = body.blocks.iter().filter_map(|(block, code)| {
                Some(CallSite {
                    caller,
                    block,
                    callee: code.call.as_ref()?.callee,
                    is_result_tested: false,
                })
            });
            graph.add(caller, Summary::default(), calls.collect());
        }
        Linked(self, graph)
    }
}

impl Program for Linked<'_> {
    fn revision(&self) -> Revision {
        Revision(0)
    }

    fn call_graph(&self) -> &CallGraph {
        &self.1
    }

    fn function(&self, id: FunctionId) -> Option<&dyn Code> {
        Some(&self.0.0[id.0 as usize])
    }

    fn may_write(&self, _: Located, _: Option<Located>, _: Option<Located>) -> bool {
        true
    }
}

pub struct Builder(pub Body);

impl Builder {
    pub fn new(block_count: usize, edges: &[(usize, usize)]) -> Self {
        let graph = Graph::new(block_count, edges.iter().copied());
        let code = |block: Block| BlockCode {
            instructions: Vec::new(),
            exit: if graph.outgoing(block).len() == 1 { Exit::Jump } else { Exit::Return(None) },
            size: 1,
            copyable: block.index() != 0,
            effect_free: true,
            call: None,
        };
        let (blocks, values) = (graph.blocks().map(code).collect(), PrimaryMap::new());
        Self(Body {
            graph,
            blocks,
            values,
            parameters: Vec::new(),
            cloning: Cloning::Inlined,
            null_is_invalid: false,
            registers: [16, 16],
            may_use_vectors: true,
            memory_copies: Vec::new(),
            findings: Default::default(),
        })
    }

    fn operand(&mut self, ty: Type, op: Op) -> Value {
        let traits = Traits::default();
        self.0.values.push(Definition { op, ty, block: None, bound: None, size: 0, traits })
    }

    pub fn parameter(&mut self, ty: Type) -> Value {
        let value = self.operand(ty, Op::Opaque);
        self.0.parameters.push(value);
        value
    }

    pub fn constant(&mut self, constant: u64) -> Value {
        self.integer(WORD, constant)
    }

    pub fn integer(&mut self, ty: Type, constant: u64) -> Value {
        self.operand(ty, Op::Constant(constant))
    }

    pub fn pair(&mut self, members: [u64; 2]) -> Value {
        self.operand(PAIR, Op::Structure(members.map(Some).into()))
    }

    pub fn null(&mut self) -> Value {
        self.operand(Type::Pointer, Op::Constant(0))
    }

    pub fn global(&mut self, number: usize) -> Value {
        self.operand(Type::Pointer, Op::Symbol(Shape::new(number)))
    }

    pub fn push(&mut self, block: usize, ty: Type, op: Op) -> Value {
        let code = &mut self.0.blocks[Block::new(block)];
        let size = u32::from(!matches!(op, Op::Phi(_)));
        code.effect_free &= !op.writes() && !matches!(op, Op::Opaque);
        code.size += size;
        let may_trap = matches!(op, Op::Binary(Binary::UnsignedDiv | Binary::UnsignedRem, ..));
        let calls = op.is_irreplaceable();
        let work = if may_trap || matches!(op, Op::Binary(Binary::Mul, ..)) { 2 } else { 1 };
        let value = self.0.values.push(Definition {
            traits: Traits {
                work,
                may_trap,
                may_not_return: calls,
                frees: calls,
                calls,
                ..Traits::default()
            },
            op,
            ty,
            block: Some(Block::new(block)),
            bound: None,
            size,
        });
        code.instructions.push(value);
        value
    }

    pub fn load(&mut self, block: usize, address: Value) -> Value {
        self.push(block, WORD, Op::Load(word_at(address)))
    }

    pub fn store(&mut self, block: usize, address: Value, value: Value) {
        self.push(block, Type::Other, Op::Store(word_at(address), value));
    }

    /// `inputs` pairs each predecessor with its value.
    pub fn phi(&mut self, block: usize, inputs: &[(usize, Value)]) -> Value {
        let ty = self.0.values[inputs[0].1].ty;
        let inputs = inputs.iter().map(|&(from, value)| (self.edge(from, block), value)).collect();
        self.push(block, ty, Op::Phi(inputs))
    }

    /// Gives a phi the input that could not be named when it was made.
    pub fn close_loop(&mut self, phi: Value, from: usize, value: Value) {
        let edge = self.edge(from, self.0.values[phi].block.unwrap().index());
        let Op::Phi(inputs) = &mut self.0.values[phi].op else { panic!() };
        inputs.push((edge, value));
    }

    pub fn edge(&self, source: usize, target: usize) -> Edge {
        self.0.graph.edge_between(Block::new(source), Block::new(target)).unwrap()
    }

    pub fn exit(&mut self, block: usize, exit: Exit) {
        self.0.blocks[Block::new(block)].exit = exit;
    }

    /// Ends the block with a comparison. Its first edge is the true one.
    pub fn branch(&mut self, block: usize, predicate: Predicate, left: Value, right: Value) {
        let condition = self.push(block, FLAG, Op::Compare(predicate, left, right));
        let &[if_true, if_false] = self.0.graph.outgoing(Block::new(block)) else { panic!() };
        self.exit(block, Exit::Branch { condition, if_true, if_false });
    }

    /// Ends the block with a call, which returns by its first edge.
    pub fn call(&mut self, block: usize, callee: usize, arguments: &[Value]) -> Value {
        let effects = CallEffects { synchronizes: true, writes: true, pure: None };
        let call = Call {
            callee: Callee::Direct(function(callee)),
            arguments: arguments.to_vec(),
            effects,
        };
        let result = self.push(block, WORD, Op::Call(call.into()));
        let outgoing = self.0.graph.outgoing(Block::new(block));
        let code = &mut self.0.blocks[Block::new(block)];
        code.exit = if outgoing.len() == 1 { Exit::Jump } else { Exit::Other };
        code.call = Some(SplittableCall {
            callee: function(callee),
            result,
            returns: outgoing[0],
            suits_caller: true,
        });
        result
    }

    pub fn finish(self) -> Function {
        Function { body: self.0 }
    }

    pub fn program(self) -> Functions {
        Functions(vec![self.finish()])
    }
}

pub fn word_at(address: Value) -> Access {
    let shape = Shape::new(0);
    Access { address, content: shape, tag: shape, bytes: 1 }
}

/// `if (y < 8) b1; b2; if (x < 4) b3; b4; if (x < 8) b5; b6`, with `x` the first parameter: only
/// the second test says anything of the third.
pub fn correlated_branches() -> Functions {
    let edges = [(0, 1), (0, 2), (1, 2), (2, 3), (2, 4), (3, 4), (4, 5), (4, 6), (5, 6)];
    let mut builder = Builder::new(7, &edges);
    let (x, y) = (builder.parameter(WORD), builder.parameter(WORD));
    let (four, eight) = (builder.constant(4), builder.constant(8));
    builder.branch(0, Predicate::BELOW, y, eight);
    builder.branch(2, Predicate::BELOW, x, four);
    builder.branch(4, Predicate::BELOW, x, eight);
    builder.program()
}
