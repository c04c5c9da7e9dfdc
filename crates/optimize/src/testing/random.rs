use cranelift_entity::EntityRef;
use laneway_flow::{Block, Dominators, Order};
use proptest::prelude::*;
use proptest::test_runner::TestRng;

use super::builder::WORD;
use super::{BINARIES, Builder, Function, PREDICATES};
use crate::code::*;

const FLAG: Type = Type::Integer(1);

/// Functions in SSA form, with irreducible loops, switches, computed gotos and memory.
pub fn random_function() -> impl Strategy<Value = Function> {
    (3..12usize).prop_perturb(|block_count, mut rng| {
        let mut edges = Vec::new();
        for source in 0..block_count - 1 {
            edges.push((source, source + 1));
            for _ in 0..[0, 1, 1, 1, 2][pick(&mut rng, 5)] {
                let least = if pick(&mut rng, 4) == 0 { 1 } else { source + 1 };
                edges.push((source, least + pick(&mut rng, block_count - least)));
            }
        }
        let builder = Builder::new(block_count, &edges);
        Generator { dominators: Dominators::new(&builder.0.graph), builder, rng }.fill()
    })
}

fn pick(rng: &mut TestRng, count: usize) -> usize {
    rng.next_u32() as usize % count
}

struct Generator {
    builder: Builder,
    dominators: Dominators<Block>,
    rng: TestRng,
}

impl Generator {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[pick(&mut self.rng, choices.len())]
    }

    /// A value that is available at the current end of `block`.
    fn value(&mut self, block: Block, ty: Type) -> Value {
        let available =
            |d: &Definition| d.block.is_none_or(|b| self.dominators.dominates(b, block));
        let values = self.builder.0.values.iter().filter(|(_, d)| d.ty == ty && available(d));
        let values: Vec<_> = values.map(|(value, _)| value).collect();
        self.pick(&values)
    }

    fn fill(mut self) -> Function {
        for ty in [WORD, WORD, FLAG, Type::Pointer, Type::Pointer] {
            self.builder.argument(ty);
        }
        for _ in 0..3 {
            let constant = self.pick(&[0, 1, 2, 7, 8, 15]);
            self.builder.constant(constant);
        }
        let graph = self.builder.0.graph.clone();
        let mut phis = Vec::new();
        for &block in Order::new(&graph).nodes() {
            for _ in 0..graph.incoming(block).len().min(2) {
                let ty = self.pick(&[WORD, WORD, FLAG, Type::Pointer]);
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
        let (address, shape) = (self.value(block, Type::Pointer), Shape::new(0));
        match pick(&mut self.rng, 14) {
            0 => (WORD, Op::Binary(self.pick(&BINARIES), x, y)),
            1 | 2 => (WORD, Op::Binary(self.pick(&[Binary::Add, Binary::Xor]), x, y)),
            3 | 4 => (FLAG, Op::Compare(self.pick(&PREDICATES), x, y)),
            5 => (FLAG, Op::Binary(self.pick(&BINARIES[5..8]), flag, other_flag)),
            6 => (WORD, Op::Cast(self.pick(&[Cast::ZeroExtend, Cast::SignExtend]), flag)),
            7 => (WORD, Op::Select { condition: flag, if_true: x, if_false: y }),
            8 => (Type::Pointer, Op::Offset { base: address, offset: 1, in_bounds: false }),
            9..=11 => (WORD, Op::Load { address, shape }),
            12 => (Type::Other, Op::Store { address, shape, value: x }),
            _ if self.pick(&[true, false]) => (Type::Other, Op::Write),
            _ => (WORD, Op::Opaque),
        }
    }

    fn exit(&mut self, block: Block) {
        let (x, y) = (self.value(block, WORD), self.value(block, WORD));
        self.builder.0.blocks[block].copyable &= pick(&mut self.rng, 12) != 0;
        let outgoing = self.builder.0.graph.outgoing(block).to_vec();
        self.builder.0.blocks[block].exit = match (&outgoing[..], pick(&mut self.rng, 6)) {
            ([] | [_], _) => return,
            (_, 0) => Exit::Indirect,
            (&[if_true, if_false], 1 | 2) => {
                Exit::Branch { condition: self.value(block, FLAG), if_true, if_false }
            }
            ([_, _], 3 | 4) => {
                let predicate = self.pick(&PREDICATES);
                return self.builder.branch(block.index(), predicate, x, y);
            }
            (&[default, ref others @ ..], _) => {
                let cases = [1, 0, 15, 2].into_iter().zip(others.iter().copied().cycle()).collect();
                Exit::Switch { value: x, cases, default }
            }
        };
    }
}
