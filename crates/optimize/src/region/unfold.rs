//! Writes out the code of a region, once its blocks and edges are numbered.

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Edge, Graph};
use rustc_hash::FxHashMap;

use super::outline::Role;
use super::{Instance, InstanceId, Origin};
use crate::code::*;

struct Unfolding<'a> {
    instances: &'a PrimaryMap<InstanceId, Instance<'a>>,
    origins: &'a PrimaryMap<Block, Origin>,
    /// One value stands for a symbol in all instances.
    symbols: FxHashMap<Shape, Value>,
    body: Body,
}

pub fn body(
    instances: &PrimaryMap<InstanceId, Instance<'_>>,
    origins: &PrimaryMap<Block, Origin>,
    graph: Graph,
) -> Body {
    let bodies = || instances.values().map(|instance| instance.code.body());
    let body = Body {
        graph,
        blocks: PrimaryMap::new(),
        values: PrimaryMap::new(),
        parameters: Vec::new(),
        cloning: Cloning::Forbidden,
        null_is_invalid: bodies().all(|body| body.null_is_invalid),
        registers: bodies().next().expect("the root").registers,
        may_use_vectors: false,
        memory_copies: Vec::new(),
        findings: Default::default(),
    };
    let mut unfolding = Unfolding { instances, origins, symbols: FxHashMap::default(), body };
    for instance in instances.values() {
        for (value, definition) in &instance.code.body().values {
            if let Op::Symbol(symbol) = definition.op {
                unfolding.symbols.entry(symbol).or_insert(instance.value(value));
            }
        }
    }
    instances.values().for_each(|instance| unfolding.define_values(instance));
    origins.keys().for_each(|block| unfolding.define_block(block));
    instances.values().for_each(|instance| unfolding.connect(instance));
    unfolding.body
}

impl Unfolding<'_> {
    fn value(&self, instance: &Instance<'_>, value: Value) -> Value {
        match instance.code.body().values[value].op {
            Op::Symbol(symbol) => self.symbols[&symbol],
            _ => instance.value(value),
        }
    }

    /// The region's edge into the same block as `edge`. None if the outline cuts its source off.
    fn edge(&self, instance: &Instance<'_>, edge: Edge) -> Option<Edge> {
        let graph = &instance.code.body().graph;
        let (source, target) = (graph.source(edge), instance.blocks[graph.target(edge)]?);
        let from_source = |&edge: &Edge| {
            let origin = self.origins[self.body.graph.source(edge)];
            origin.block == source && origin.instance == self.origins[target].instance
        };
        let direct = self.body.graph.edge_between(instance.blocks[source]?, target);
        direct.or_else(|| self.body.graph.incoming(target).iter().copied().find(from_source))
    }

    fn define_values(&mut self, instance: &Instance<'_>) {
        for definition in instance.code.body().values.values() {
            let op = match &definition.op {
                Op::Phi(inputs) => Op::Phi(
                    (inputs.iter())
                        .filter_map(|&(edge, input)| {
                            Some((self.edge(instance, edge)?, self.value(instance, input)))
                        })
                        .collect(),
                ),
                op => op.renamed(|operand| self.value(instance, operand)),
            };
            let block = definition.block.and_then(|block| instance.blocks[block]);
            self.body.values.push(Definition { op, block, ..*definition });
        }
    }

    fn define_block(&mut self, block: Block) {
        let origin = self.origins[block];
        let instance = &self.instances[origin.instance];
        let original = &instance.code.body().blocks[origin.block];
        let mut code =
            BlockCode { instructions: Vec::new(), exit: Exit::Jump, call: None, ..*original };
        // Each copy of a callee's entry begins a clone of its own.
        code.copyable |= instance.parent.is_some() || origin.is_unwinding;
        if origin.is_unwinding || instance.outline.roles[origin.block] == Role::StartsOver {
            let ty = self
                .call_of(instance)
                .map_or(Type::Other, |(caller, call)| caller.code.body().values[call.result].ty);
            code.size = if origin.is_unwinding { 0 } else { instance.call_size() };
            let unknown = Definition {
                op: Op::Barrier,
                ty,
                block: Some(block),
                bound: None,
                size: code.size,
                traits: Traits {
                    may_not_return: true,
                    frees: true,
                    calls: true,
                    ..Traits::default()
                },
            };
            code.instructions.push(self.body.values.push(unknown));
        } else {
            let unfolded =
                original.call.as_ref().filter(|_| instance.children.contains_key(&origin.block));
            let staying = original
                .instructions
                .iter()
                .filter(|&&it| unfolded.is_none_or(|call| call.result != it));
            code.instructions.extend(staying.map(|&value| instance.value(value)));
            code.exit = self.exit(instance, &original.exit);
        }
        self.body.blocks.push(code);
    }

    fn exit(&self, instance: &Instance<'_>, exit: &Exit) -> Exit {
        let edge = |edge| self.edge(instance, edge).expect("a kept block has all its successors");
        let cases =
            |cases: &[(u64, Edge)]| cases.iter().map(|&(case, to)| (case, edge(to))).collect();
        let value = |value| self.value(instance, value);
        match *exit {
            Exit::Branch { condition, if_true, if_false } => Exit::Branch {
                condition: value(condition),
                if_true: edge(if_true),
                if_false: edge(if_false),
            },
            Exit::Switch { value: subject, cases: ref own, default, largest } => Exit::Switch {
                value: value(subject),
                cases: cases(own),
                default: edge(default),
                largest,
            },
            Exit::Indirect(ref table) => Exit::Indirect(
                table.as_ref().map(|(index, entries)| (value(*index), cases(entries))),
            ),
            Exit::Return(result) if instance.parent.is_none() => Exit::Return(result.map(value)),
            Exit::Return(_) | Exit::Jump => Exit::Jump,
            Exit::Unreachable => Exit::Unreachable,
            Exit::Other => Exit::Other,
        }
    }

    fn call_of<'b>(
        &'b self,
        instance: &Instance<'_>,
    ) -> Option<(&'b Instance<'b>, &'b SplittableCall)> {
        let caller = &self.instances[instance.parent?];
        Some((caller, caller.code.body().blocks[*instance.chain.last()?].call.as_ref()?))
    }

    /// Turns the parameters of a callee, and the result of its call, into phis.
    fn connect(&mut self, instance: &Instance<'_>) {
        let Some((caller, call)) = self.call_of(instance) else { return };
        let (body, graph) = (instance.code.body(), &self.body.graph);
        let entry = instance.block(Block::from_u32(0));
        let pass = |(&parameter, &argument)| {
            (
                entry,
                instance.value(parameter),
                vec![(graph.incoming(entry)[0], self.value(caller, argument))],
            )
        };
        let mut phis: Vec<_> =
            body.parameters.iter().zip(caller.code.body().arguments(call)).map(pass).collect();

        let site = caller.block(caller.code.body().graph.target(call.returns));
        let result = |&edge: &Edge| {
            let (exit, origin) = (graph.source(edge), self.origins[graph.source(edge)].block);
            match body.blocks[origin].exit {
                _ if instance.outline.roles[origin] == Role::StartsOver => {
                    Some((edge, self.body.blocks[exit].instructions[0]))
                }
                Exit::Return(result) => Some((edge, self.value(instance, result?))),
                _ => None,
            }
        };
        let results = graph.incoming(site).iter().map(result).collect::<Option<_>>();
        phis.extend(results.map(|results| (site, caller.value(call.result), results)));

        for (block, phi, inputs) in phis {
            let definition = &mut self.body.values[phi];
            (definition.op, definition.block, definition.size) = (Op::Phi(inputs), Some(block), 0);
            self.body.blocks[block].instructions.insert(0, phi);
        }
    }
}
