//! Applies plans to test functions, as the real applier does to LLVM's.

use cranelift_entity::{EntityRef, SecondaryMap};
use laneway_flow::{Block, Digraph, Edge, Graph};

use super::Function;
use crate::code::*;
use crate::plan::Plan;

/// The function with the plan's graph. The copies of a block share its values, so this is not quite
/// SSA: a value is whatever its latest copy made.
pub fn unfolded(body: &Body, plan: &Plan) -> Function {
    let ends = plan
        .copies()
        .flat_map(|from| plan.successors(from).map(move |to| (from.index(), to.index())));
    let graph = Graph::new(plan.node_count(), ends);
    let mut copies: SecondaryMap<Edge, Vec<Edge>> = SecondaryMap::new();
    let mut blocks = cranelift_entity::PrimaryMap::new();
    for copy in plan.copies() {
        let own = graph.outgoing(Block::new(copy.index()));
        let edge = |edge| own[body.graph.slot(edge)];
        body.graph.outgoing(plan.block(copy)).iter().for_each(|&it| copies[it].push(edge(it)));
        let mut code = body.blocks[plan.block(copy)].clone();
        match &mut code.exit {
            Exit::Branch { if_true, if_false, .. } => {
                (*if_true, *if_false) = (edge(*if_true), edge(*if_false))
            }
            Exit::Switch { cases, default, .. } => {
                cases.iter_mut().for_each(|case| case.1 = edge(case.1));
                *default = edge(*default);
            }
            Exit::Indirect(Some((_, cases))) => {
                cases.iter_mut().for_each(|case| case.1 = edge(case.1))
            }
            _ => {}
        }
        code.call.iter_mut().for_each(|call| call.returns = edge(call.returns));
        blocks.push(code);
    }
    let mut values = body.values.clone();
    for definition in values.values_mut() {
        if let Op::Phi(inputs) = &mut definition.op {
            let each =
                |&(edge, input): &(Edge, Value)| copies[edge].iter().map(move |&it| (it, input));
            *inputs = inputs.iter().flat_map(each).collect();
        }
    }
    Function { body: Body { graph, blocks, values, ..body.clone() } }
}
