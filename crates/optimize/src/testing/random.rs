use cranelift_entity::EntityRef;
use laneway_flow::{Block, Dominators, Order};
use proptest::prelude::*;
use proptest::test_runner::TestRng;

use super::builder::word_at;
use super::{BINARIES, Builder, FLAG, Function, Functions, PAIR, PREDICATES, WORD};
use crate::code::*;

const FUNCTIONS: usize = 3;
const PARAMETERS: [Type; 5] = [WORD, WORD, FLAG, Type::Pointer, Type::Pointer];

/// Functions in SSA form, with irreducible loops, switches, computed gotos, memory, recursion and
/// calls that throw.
pub fn random_program() -> impl Strategy<Value = Functions> {
    Just(()).prop_perturb(|(), mut rng| {
        Functions((0..FUNCTIONS).map(|id| random_function(id, &mut rng)).collect())
    })
}

fn random_function(id: usize, rng: &mut TestRng) -> Function {
    let block_count = 3 + pick(rng, 9);
    let mut edges = Vec::new();
    for source in 0..block_count - 1 {
        edges.push((source, source + 1));
        for _ in 0..[0, 0, 1, 1, 1, 2, 4][pick(rng, 7)] {
            let least = if pick(rng, 6) == 0 { 1 } else { source + 1 };
            edges.push((source, least + pick(rng, block_count - least)));
        }
    }
    let builder = Builder::new(block_count, &edges);
    Generator { id, dominators: Dominators::new(&builder.0.graph), builder, rng }.fill()
}

fn pick(rng: &mut TestRng, count: usize) -> usize {
    rng.next_u32() as usize % count
}

struct Generator<'a> {
    id: usize,
    builder: Builder,
    dominators: Dominators<Block>,
    rng: &'a mut TestRng,
}

impl Generator<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[pick(self.rng, choices.len())]
    }

    /// A value that is available at the current end of `block`.
    fn value(&mut self, block: Block, ty: Type) -> Value {
        let body = &self.builder.0;
        // The result of a call exists only once it has returned.
        let home = |value: Value| {
            let block = body.values[value].block?;
            let call = body.blocks[block].call.as_ref().filter(|call| call.result == value);
            Some(call.map_or(block, |call| body.graph.target(call.returns)))
        };
        let available =
            |value| home(value).is_none_or(|home| self.dominators.dominates(home, block));
        let values = body
            .values
            .iter()
            .filter(|&(value, it)| it.ty == ty && !it.op.writes() && available(value));
        let values: Vec<_> = values.map(|(value, _)| value).collect();
        self.pick(&values)
    }

    fn fill(mut self) -> Function {
        for ty in PARAMETERS {
            self.builder.parameter(ty);
        }
        self.builder.global(0);
        let members = [self.pick(&[0, 1]), self.pick(&[7, 15])];
        self.builder.pair(members);
        self.builder.0.cloning = self.pick(&[Cloning::Called, Cloning::Inlined]);
        for _ in 0..3 {
            let constant = self.pick(&[0, 1, 2, 7, 8, 15]);
            self.builder.constant(constant);
        }
        let graph = self.builder.0.graph.clone();
        let mut phis = Vec::new();
        for &block in Order::new(&graph).nodes() {
            for _ in 0..if graph.incoming(block).len() > 1 { 2 } else { 0 } {
                let ty =
                    self.pick(&[WORD, WORD, WORD, FLAG, FLAG, Type::Pointer, Type::Pointer, PAIR]);
                phis.push((block, ty, self.builder.push(block.index(), ty, Op::Phi(Vec::new()))));
            }
            for _ in 0..self.pick(&[0, 1, 2, 4]) {
                let (ty, op) = self.instruction(block);
                self.builder.push(block.index(), ty, op);
            }
            self.exit(block);
        }
        for (block, ty, phi) in phis {
            let input = |&edge| (edge, self.value(graph.source(edge), ty));
            self.builder.0.values[phi].op =
                Op::Phi(graph.incoming(block).iter().map(input).collect());
        }
        self.builder.finish()
    }

    fn instruction(&mut self, block: Block) -> (Type, Op) {
        let (x, y) = (self.value(block, WORD), self.value(block, WORD));
        let (flag, other_flag) = (self.value(block, FLAG), self.value(block, FLAG));
        let address = self.value(block, Type::Pointer);
        match pick(self.rng, 19) {
            0 => (WORD, Op::Binary(self.pick(&BINARIES), x, y)),
            1 | 2 => (WORD, Op::Binary(self.pick(&[Binary::Add, Binary::Xor]), x, y)),
            3 | 4 => (FLAG, Op::Compare(self.pick(&PREDICATES), x, y)),
            5 => (FLAG, Op::Binary(self.pick(&BINARIES[5..8]), flag, other_flag)),
            6 => (WORD, Op::Cast(self.pick(&[Cast::ZeroExtend, Cast::SignExtend]), flag)),
            7 => (WORD, Op::Select { condition: flag, if_true: x, if_false: y }),
            8 => (Type::Pointer, Op::Offset { base: address, offset: 1, in_bounds: false }),
            9..=11 => (WORD, Op::Load(word_at(address))),
            12 => (Type::Other, Op::Store(word_at(address), x)),
            13 => (PAIR, Op::WithField(self.value(block, PAIR), self.pick(&[0, 1]), x)),
            14 => (WORD, Op::Field(self.value(block, PAIR), self.pick(&[0, 1]))),
            15 => (WORD, Op::Freeze(x)),
            16 => (FLAG, Op::Cast(Cast::Truncate, x)),
            17 => (WORD, Op::Binary(self.pick(&BINARIES[5..]), x, y)),
            _ if self.pick(&[true, false]) => (Type::Other, Op::Write),
            _ => (WORD, Op::Opaque),
        }
    }

    fn exit(&mut self, block: Block) {
        let (x, y) = (self.value(block, WORD), self.value(block, WORD));
        let outgoing = self.builder.0.graph.outgoing(block).to_vec();
        if self.id == 0 && pick(self.rng, 12) == 0 {
            self.builder.0.blocks[block].copyable = false;
            self.builder.0.cloning = Cloning::Forbidden;
        }
        let graph = &self.builder.0.graph;
        let may_call =
            matches!(outgoing[..], [to] | [to, _] if graph.incoming(graph.target(to)).len() == 1);
        if may_call && pick(self.rng, 2 * outgoing.len()) == 0 {
            let recursive = self.id + 1 == FUNCTIONS || pick(self.rng, 6) == 0;
            let callee = if recursive {
                self.id
            } else {
                self.id + 1 + pick(self.rng, FUNCTIONS - self.id - 1)
            };
            let arguments = PARAMETERS.map(|ty| self.value(block, ty));
            if !recursive || pick(self.rng, 3) == 0 {
                self.builder.call(block.index(), callee, &arguments);
                return;
            }
        }
        self.builder.0.blocks[block].exit = match (&outgoing[..], pick(self.rng, 7)) {
            ([], _) => Exit::Return(Some(x)),
            ([_], _) => Exit::Jump,
            (_, 0) => Exit::Indirect(None),
            (_, 6) => {
                Exit::Indirect(Some((x, (0..16).zip(outgoing.iter().copied().cycle()).collect())))
            }
            (&[if_true, if_false], 1 | 2) => {
                Exit::Branch { condition: self.value(block, FLAG), if_true, if_false }
            }
            ([_, _], 3 | 4) => {
                let predicate = self.pick(&PREDICATES);
                return self.builder.branch(block.index(), predicate, x, y);
            }
            (&[default, ref others @ ..], _) => {
                let cases = [1, 0, 15, 2].into_iter().zip(others.iter().copied().cycle()).collect();
                Exit::Switch { value: x, cases, default, largest: 15 }
            }
        };
    }
}
