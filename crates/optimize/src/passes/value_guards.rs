//! Value profiles (Bodík, section 9.2): where an argument, a load or a divisor nearly always has one
//! value, a *guard* tests for it. The guard itself changes nothing. Its outcome is a fact, for which
//! the copying that follows makes lanes.
//!
//! ```text
//!   h = key % size;      =>      if (size == 1021) h = key % 1021;
//!                                else h = key % size;
//! ```

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Digraph};
use rustc_hash::FxHashSet;

use crate::code::{Body, FunctionId, Op, Type, Value};
use crate::cost::Worth;
use crate::edit::{Change, ValueGuard};
use crate::facts::DIVISION_INSTRUCTIONS;
use crate::planner::{Bid, Bids, Planner, Proposal, all_items};
use crate::profile::{Flow, Observation};
use crate::report::Counter;
use crate::round::Round;
use crate::split::Flaw;

pub const VALUES_GUARDED: Counter = Counter::changes("values_guarded");

/// A comparison and a branch.
const GUARD_INSTRUCTIONS: u64 = 2;

/// Lanes seldom collect all that a constant could save, and another input may have another value.
const EXPECTED_SHARE: f64 = 0.5;

/// A guard that fails more often than this allows is mispredicted too often.
const USUAL_SHARE: f64 = 0.98;

/// Larger numbers tend to be addresses, times, seeds or keys, which the next run does not share and
/// the executable should not hold. A divisor may have twice the bits.
const LARGEST_CONSTANT_BITS: u32 = 16;

/// How many values that follow from one are looked at.
const MOST_CONSEQUENCES: usize = 64;

/// Counting values takes a build of its own. It is made only if the guards could save as much as so
/// many added instructions cost.
const LEAST_PROMISE: u64 = 10_000;

/// A value that is worth watching, and the instruction before which it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Site {
    pub function: FunctionId,
    pub value: Value,
    pub before: Value,
}

/// The values to count in training.
pub fn sites(round: &Round<'_>) -> Result<Vec<Site>, Flaw> {
    let found = round.each_function(|function| candidates(round, function))?.concat();
    let saved = found.iter().map(|it| it.1.saved).sum();
    let is_promising = round.model.pays(Worth { saved, added: LEAST_PROMISE });
    Ok(found.into_iter().filter(|_| is_promising).map(|it| it.0).collect())
}

pub struct ValueGuards;

impl Planner for ValueGuards {
    type Item = ValueGuard;

    fn bids(round: &Round<'_>) -> Result<Bids<ValueGuard>, Flaw> {
        let of_function = |function| {
            let (body, seen) = (round.code(function)?.body(), &round.profile.of(function).values);
            let bid = |(Site { value, before, .. }, worth): (Site, Worth)| {
                let &(_, Observation { usual, hits, runs }) =
                    seen.iter().find(|it| it.0 == before)?;
                let (definition, unused) =
                    (&body.values[before], 64 - body.values[value].ty.bits()?);
                let magnitude = ((usual << unused).cast_signed() >> unused).unsigned_abs();
                let bits = LARGEST_CONSTANT_BITS << u32::from(definition.divisor() == Some(value));
                let is_usual = hits as f64 >= USUAL_SHARE * runs as f64 && magnitude >> bits == 0;
                let item = ValueGuard {
                    value,
                    before,
                    constant: usual,
                    weights: [hits, runs.saturating_sub(hits)],
                };
                let bid = Bid { pass: round.pass, function, block: definition.block?, worth, item };
                (runs > 0 && round.model.prefers(is_usual, usual)).then_some(bid)
            };
            let candidates =
                if seen.is_empty() { Vec::new() } else { candidates(round, function)? };
            Ok(Bids::from(Vec::from_iter(candidates.into_iter().filter_map(bid))))
        };
        Ok(round.each_function(of_function)?.into_iter().collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<ValueGuard>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, VALUES_GUARDED, Change::ValueGuards)
    }
}

/// The sites at which a guard would pay if it always held. No two are before one instruction.
fn candidates(round: &Round<'_>, function: FunctionId) -> Result<Vec<(Site, Worth)>, Flaw> {
    let (body, flow) = (round.code(function)?.body(), &round.profile.of(function).flow);
    let (users, entry) = (Users::new(body), body.graph.entry());
    let last = |block: Block| body.blocks[block].instructions.last().copied();
    let mut found = Vec::new();
    found.extend(
        body.parameters.iter().filter_map(|&it| Some((it, last(entry)?, users.worth(it, flow)))),
    );
    for (block, code) in &body.blocks {
        for pair in code.instructions.windows(2) {
            let definition = &body.values[pair[0]];
            if let Some(divisor) = definition.divisor() {
                let saved = flow.blocks[block] * DIVISION_INSTRUCTIONS;
                found.push((divisor, pair[0], Worth { saved, added: code.size.into() }));
            } else if let Op::Load(_) = definition.op {
                found.push((pair[0], pair[1], users.worth(pair[0], flow)));
            }
        }
    }
    let net = |(value, before, worth): (Value, Value, Worth)| {
        let tests = flow.blocks[body.values[before].block?] * GUARD_INSTRUCTIONS as f64;
        let worth = Worth { saved: worth.saved * EXPECTED_SHARE - tests, ..worth };
        let pays = round.model.pays(worth) && worth.saved + tests > 0.0;
        let site = (Site { function, value, before }, Worth { added: GUARD_INSTRUCTIONS, ..worth });
        (pays
            && matches!(body.values[value].ty, Type::Integer(_))
            && ValueGuard::fits(body, value, before))
        .then_some(site)
    };
    let mut found = Vec::from_iter(found.into_iter().filter_map(net));
    found.sort_by(|a, b| b.1.saved.total_cmp(&a.1.saved));
    let mut taken = FxHashSet::default();
    found.retain(|(site, _)| taken.insert(site.before));
    Ok(found)
}

struct Users<'a> {
    body: &'a Body,
    instructions: SecondaryMap<Value, Vec<Value>>,
    exits: SecondaryMap<Value, Vec<Block>>,
}

impl<'a> Users<'a> {
    fn new(body: &'a Body) -> Self {
        let mut users =
            Self { body, instructions: SecondaryMap::new(), exits: SecondaryMap::new() };
        for (block, code) in &body.blocks {
            code.exit.selector().into_iter().for_each(|it| users.exits[it].push(block));
            for &user in &code.instructions {
                body.values[user]
                    .op
                    .operands()
                    .into_iter()
                    .for_each(|it| users.instructions[it].push(user));
            }
        }
        users
    }

    /// What would go if `value` were a constant, and the size of the blocks that it would go from.
    fn worth(&self, value: Value, flow: &Flow) -> Worth {
        let values = &self.body.values;
        let (mut known, mut savings) = (vec![value], Vec::new());
        for index in 0..MOST_CONSEQUENCES {
            let Some(&value) = known.get(index) else { break };
            savings.extend(self.exits[value].iter().map(|&block| (block, 1.0)));
            for &user in &self.instructions[value] {
                let (definition, Some(block)) = (&values[user], values[user].block) else {
                    continue;
                };
                let is_known =
                    |it: &Value| known.contains(it) || matches!(values[*it].op, Op::Constant(_));
                match definition.op {
                    Op::Select { condition, .. } if condition == value => {
                        savings.push((block, 1.0))
                    }
                    Op::Binary(..) | Op::Compare(..) | Op::Cast(..) | Op::Freeze(_)
                        if !known.contains(&user)
                            && definition.op.operands().iter().all(is_known) =>
                    {
                        savings.push((block, definition.size.into()));
                        known.push(user);
                    }
                    _ => {}
                }
            }
        }
        // Code with no branch on a value may be so written to take the same time for every secret.
        if known.iter().all(|&it| self.exits[it].is_empty()) {
            savings.clear();
        }
        let blocks = FxHashSet::from_iter(savings.iter().map(|it| it.0));
        Worth {
            saved: savings.iter().map(|&(block, saving)| flow.blocks[block] * saving).sum(),
            added: blocks.into_iter().map(|block| u64::from(self.body.blocks[block].size)).sum(),
        }
    }
}
