//! The four optimizations on one function, in order.

use super::resize::{Resize, Saves};
use super::{Changes, Surroundings, dead, saves, spills};
use crate::body::Body;
use crate::code::Code;
use crate::regset::RegSet;

/// One way to improve a function.
#[derive(Clone)]
pub struct Plan<'a> {
    pub code: Code<'a>,
    pub frame: Resize,
    pub changes: Changes,
    /// Registers that it may kill, though the old code may not have.
    pub taken: RegSet,
}

/// The plans that change something, best first. The later ones are for when the earlier do not fit.
pub fn plans<'a>(body: &'a Body<'a>, surroundings: &Surroundings) -> Vec<Plan<'a>> {
    let mut code = surroundings.code(body);
    let changes = dead::delete_dead(&mut code, surroundings);
    let without_dead = Plan { code, frame: Resize::default(), changes, taken: RegSet::EMPTY };
    let mut plans = Vec::new();
    if let Some(saves) = Saves::of(body) {
        for (plan, vacated) in vacate_one_by_one(without_dead.clone(), &saves).into_iter().rev() {
            plans.extend(finish_frame(plan, &saves, vacated, surroundings));
        }
    }
    plans.push(without_dead);
    plans.retain(|plan| plan.changes.total() > 0);
    plans
}

/// The plan with no callee-saved register vacated, then with one more each time.
fn vacate_one_by_one<'a>(start: Plan<'a>, saves: &Saves) -> Vec<(Plan<'a>, RegSet)> {
    let mut live = start.code.liveness();
    let candidates = saves::candidates(&start.code, saves.registers(), &live);
    let mut steps = vec![(start, RegSet::EMPTY)];
    for register in candidates.registers() {
        let (plan, vacated) = &steps[steps.len() - 1];
        if let Some(change) = saves::plan_vacating(&plan.code, &live, register) {
            let mut plan = plan.clone();
            plan.changes.saves += 1;
            plan.taken |= change.homes;
            change.apply(&mut plan.code);
            live = plan.code.liveness();
            steps.push((plan, *vacated | RegSet::of(register)));
        }
    }
    steps
}

fn finish_frame<'a>(
    mut plan: Plan<'a>,
    saves: &Saves,
    vacated: RegSet,
    surroundings: &Surroundings,
) -> Option<Plan<'a>> {
    let (spills, homes) = spills::remove_spills(&mut plan.code, surroundings, saves.end());
    if spills == 0 && vacated.is_empty() {
        return None;
    }
    plan.changes.spills = spills;
    plan.taken |= homes;
    let callees_keep_out = surroundings.calls_that_reach_frame(plan.code.body).is_empty();
    plan.frame = Resize::apply(&mut plan.code, saves, vacated, callees_keep_out)?;
    Some(plan)
}
