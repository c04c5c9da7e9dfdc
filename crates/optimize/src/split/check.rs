//! The plan checker. It shares no code with the planners, and trusts nothing that they did.
//!
//! If the entry is a copy of the entry, and every copy has a copy of each of its block's
//! successors, then each execution of the function is exactly one path through the plan, and that
//! path runs the same instructions.

use cranelift_entity::{EntityRef, SecondaryMap};
use laneway_flow::{Block, Edge, Path};

use super::{Copy, Counts, Plan};
use crate::code::{Body, Exit, Op, Type, Value};

/// What to replace in one copy, once the plan has been applied.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Folds {
    /// The only edge that the copy leaves by.
    pub decided: Option<Edge>,
    pub constants: Vec<(Value, u64)>,
}

/// A plan that the checker accepted, with its folds and its counts. The applier takes nothing else.
#[derive(Clone, Debug)]
pub struct Rewrite {
    plan: Plan,
    folds: SecondaryMap<Copy, Folds>,
    counts: Counts,
}

/// Why a plan is wrong.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("the plan does not start at the entry block")]
    WrongEntry,
    #[error("{0} is a copy of no block")]
    UnknownBlock(Copy),
    #[error("{0} does not have the successors of its block {1}")]
    WrongSuccessors(Copy, Block),
    #[error("{0} must not be copied")]
    Uncopyable(Block),
    #[error("{0} is decided for {1}, which is not a way out of its branch")]
    WrongDecision(Copy, Edge),
    #[error("{0} replaces {1}, which is not an integer that it computes without effects")]
    WrongConstant(Copy, Value),
    #[error("the counts of {0} are for other edges")]
    WrongCounts(Copy),
}

impl Rewrite {
    pub fn checked(
        body: &Body,
        plan: Plan,
        folds: SecondaryMap<Copy, Folds>,
        counts: Counts,
    ) -> Result<Self, Flaw> {
        check_cover(body, &plan)?;
        for (copy, node) in &plan.copies {
            check_folds(body, copy, node.block, &folds[copy])?;
            if counts.edges.get(copy).map(Vec::len) != Some(node.successors.len()) {
                return Err(Flaw::WrongCounts(copy));
            }
        }
        Ok(Self { plan, folds, counts })
    }

    /// Changes nothing but the counts.
    pub fn unchanged(body: &Body, paths: &[Path]) -> Result<Self, Flaw> {
        let plan = Plan::unsplit(&body.graph);
        let counts = Counts::replay(&plan, &body.graph, paths);
        Self::checked(body, plan, SecondaryMap::new(), counts)
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn folds(&self, copy: Copy) -> &Folds {
        &self.folds[copy]
    }

    pub fn counts(&self) -> &Counts {
        &self.counts
    }
}

fn check_cover(body: &Body, plan: &Plan) -> Result<(), Flaw> {
    let block_of = |copy: Copy| plan.copies.get(copy).map(|node| node.block);
    if block_of(Copy::new(0)) != Some(Block::new(0)) {
        return Err(Flaw::WrongEntry);
    }
    let mut seen: SecondaryMap<Block, bool> = SecondaryMap::new();
    for (copy, node) in &plan.copies {
        let code = body.blocks.get(node.block).ok_or(Flaw::UnknownBlock(copy))?;
        let expected = body.graph.outgoing(node.block).iter().map(|&e| Some(body.graph.target(e)));
        if !node.successors.iter().map(|&next| block_of(next)).eq(expected) {
            return Err(Flaw::WrongSuccessors(copy, node.block));
        }
        if std::mem::replace(&mut seen[node.block], true) && !code.copyable {
            return Err(Flaw::Uncopyable(node.block));
        }
    }
    Ok(())
}

fn check_folds(body: &Body, copy: Copy, block: Block, folds: &Folds) -> Result<(), Flaw> {
    if let Some(edge) = folds.decided {
        let branches = matches!(body.blocks[block].exit, Exit::Branch { .. } | Exit::Switch { .. });
        if !branches || !body.graph.outgoing(block).contains(&edge) {
            return Err(Flaw::WrongDecision(copy, edge));
        }
    }
    for &(value, _) in &folds.constants {
        let replaceable = body.values.get(value).is_some_and(|definition| {
            definition.block == Some(block)
                && matches!(definition.ty, Type::Integer(_))
                && !matches!(definition.op, Op::Write | Op::Barrier)
        });
        if !replaceable {
            return Err(Flaw::WrongConstant(copy, value));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::split::plan::Node;
    use crate::testing::correlated_branches;

    fn flaw(tamper: impl Fn(&mut Body, &mut Plan, &mut SecondaryMap<Copy, Folds>)) -> Option<Flaw> {
        let mut body = correlated_branches().body;
        let (mut plan, mut folds) = (Plan::unsplit(&body.graph), SecondaryMap::new());
        tamper(&mut body, &mut plan, &mut folds);
        let counts = Counts::replay(&plan, &body.graph, &[]);
        Rewrite::checked(&body, plan, folds, counts).err()
    }

    #[test]
    fn each_kind_of_flaw_is_found() {
        let (entry, next, first) = (Copy::new(0), Copy::new(1), Block::new(0));
        assert_eq!(flaw(|_, _, _| {}), None);
        assert_eq!(
            flaw(|_, plan, _| plan.copies[entry].block = Block::new(1)),
            Some(Flaw::WrongEntry)
        );

        let wrong_successors = Some(Flaw::WrongSuccessors(entry, first));
        assert_eq!(flaw(|_, plan, _| plan.copies[entry].successors.reverse()), wrong_successors);
        assert_eq!(flaw(|_, plan, _| plan.copies[entry].successors.truncate(1)), wrong_successors);
        assert_eq!(
            flaw(|_, plan, _| plan.copies[entry].successors[0] = Copy::new(99)),
            wrong_successors
        );

        let copy_again = |body: &mut Body, plan: &mut Plan, _: &mut _| {
            let node: Node = plan.copies[next].clone();
            body.blocks[node.block].copyable = false;
            plan.copies.push(node);
        };
        assert!(matches!(flaw(copy_again), Some(Flaw::Uncopyable(_))));

        let foreign_edge = Edge::new(3);
        assert_eq!(
            flaw(|_, _, folds| folds[entry].decided = Some(foreign_edge)),
            Some(Flaw::WrongDecision(entry, foreign_edge))
        );
        let argument = Value::new(0);
        assert_eq!(
            flaw(|_, _, folds| folds[entry].constants.push((argument, 1))),
            Some(Flaw::WrongConstant(entry, argument))
        );
    }
}
