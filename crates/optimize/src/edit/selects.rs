//! The edit that runs both arms of a branch, and selects the results of one (if-conversion).
//!
//! The arms exclude each other, so any merge of the two that keeps the order of each is right. A load
//! or a store gets a selected address: its own, and otherwise its partner's or that of a spare slot.

use laneway_flow::{Block, Edge};

use crate::code::{Body, Exit, Op, Type, Value};

/// Longer arms are never worth running in vain.
const LONGEST_ARM: usize = 24;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selection {
    Convert(Conversion),
    /// Keeps the code generator from making a branch of a select.
    Keep(Value),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conversion {
    /// The block that ends in the branch.
    pub head: Block,
    /// The edges by which the true and the false way reach the block where they meet.
    pub arrivals: [Edge; 2],
    /// The arms' instructions in their new order. Two in one step become one access.
    pub steps: Vec<[Option<Value>; 2]>,
}

impl Conversion {
    /// None unless the two ways meet after at most a block each, and all on them can run in vain.
    pub fn at(body: &Body, head: Block) -> Option<Self> {
        let Exit::Branch { if_true, if_false, .. } = body.blocks.get(head)?.exit else {
            return None;
        };
        let graph = &body.graph;
        let past_arm = |edge: Edge| {
            let arm = graph.target(edge);
            let is_arm = graph.incoming(arm).len() == 1 && body.blocks[arm].copyable;
            (is_arm && matches!(body.blocks[arm].exit, Exit::Jump)).then(|| graph.outgoing(arm)[0])
        };
        let ways = [
            [past_arm(if_true), past_arm(if_false)],
            [past_arm(if_true), Some(if_false)],
            [Some(if_true), past_arm(if_false)],
        ];
        let mut ways = ways.into_iter().filter_map(|[first, second]| Some([first?, second?]));
        let arrivals =
            ways.find(|[first, second]| graph.target(*first) == graph.target(*second))?;
        let arms = arrivals.map(|edge| match graph.source(edge) {
            arm if arm == head => &[][..],
            arm => body.blocks[arm].instructions.split_last().map_or(&[][..], |it| it.1),
        });
        let can_run = |arm: &&[Value]| {
            arm.len() <= LONGEST_ARM && arm.iter().all(|&it| can_run_in_vain(body, it))
        };
        let steps = arms.iter().all(can_run).then(|| merge(body, arms))?;
        let conversion = Self { head, arrivals, steps };
        // The processor has no select for other types.
        let is_selectable = conversion.selected(body).all(|it| body.values[it].ty != Type::Other);
        is_selectable.then_some(conversion)
    }

    /// The phis that take another value on each way.
    pub fn selected<'a>(&self, body: &'a Body) -> impl Iterator<Item = Value> + use<'a> {
        let [first, second] = self.arrivals.map(|edge| body.phi_moves(edge));
        first.zip(second).filter(|(a, b)| a.1 != b.1).map(|(a, _)| a.0)
    }
}

impl Selection {
    pub(super) fn holds(&self, body: &Body) -> bool {
        match self {
            Self::Convert(it) => Conversion::at(body, it.head).as_ref() == Some(it),
            Self::Keep(value) => {
                body.values.get(*value).is_some_and(|it| matches!(it.op, Op::Select { .. }))
            }
        }
    }

    /// The select or the branch.
    pub fn place(&self, body: &Body) -> Value {
        match self {
            Self::Convert(it) => body.exit_instruction(it.head),
            Self::Keep(value) => *value,
        }
    }
}

fn can_run_in_vain(body: &Body, value: Value) -> bool {
    let definition = &body.values[value];
    let is_plain = |it: &Value| body.values[*it].ty != Type::Other;
    let is_harmless = match definition.op {
        Op::Binary(..) | Op::Cast(..) | Op::Select { .. } => definition.is_delayable(),
        Op::Compare(..) | Op::Offset { .. } | Op::Element { .. } | Op::Freeze(_) => true,
        Op::Pure(..) => !definition.traits.may_trap && !definition.traits.calls,
        Op::Load(_) | Op::Store(..) => true,
        _ => false,
    };
    is_harmless
        && (is_plain(&value) || matches!(definition.op, Op::Store(..)))
        && definition.op.operands().iter().all(is_plain)
}

/// Pairs as many accesses as their orders allow, and prefers those of one address.
fn merge(body: &Body, [first, second]: [&[Value]; 2]) -> Vec<[Option<Value>; 2]> {
    let gain = |a: Value, b: Value| match (&body.values[a].op, &body.values[b].op) {
        (Op::Load(a), Op::Load(b)) | (Op::Store(a, _), Op::Store(b, _))
            if a.content == b.content =>
        {
            2 + u32::from(body.split_offset(a.address) == body.split_offset(b.address))
        }
        _ => 0,
    };
    // The most that the two rests can gain.
    let mut best = vec![vec![0; second.len() + 1]; first.len() + 1];
    for (i, &a) in first.iter().enumerate().rev() {
        for (j, &b) in second.iter().enumerate().rev() {
            best[i][j] = (best[i + 1][j + 1] + gain(a, b)).max(best[i + 1][j]).max(best[i][j + 1]);
        }
    }
    let (mut steps, mut i, mut j) = (Vec::new(), 0, 0);
    loop {
        let step = match (first.get(i).copied(), second.get(j).copied()) {
            (None, None) => return steps,
            (Some(a), Some(_)) if best[i][j] == best[i + 1][j] => [Some(a), None],
            (Some(_), Some(b)) if best[i][j] == best[i][j + 1] => [None, Some(b)],
            (a, b) => [a, b],
        };
        (i, j) = (i + usize::from(step[0].is_some()), j + usize::from(step[1].is_some()));
        steps.push(step);
    }
}
