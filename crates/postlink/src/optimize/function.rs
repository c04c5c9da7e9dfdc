//! The four optimizations on one function, in order.

use super::cold::{self, ColdCalls};
use super::resize::{Resize, Saves};
use super::shelters::Shelters;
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
        let cold = cold::find(surroundings.round.analysis, body);
        let mut steps = vec![(without_dead.clone(), RegSet::EMPTY)];
        // The values that need no shelter have the first choice of homes.
        vacate_one_by_one(&mut steps, &saves, &ColdCalls::new());
        if !cold.is_empty() {
            vacate_one_by_one(&mut steps, &saves, &cold);
        }
        for (plan, vacated) in steps.into_iter().rev() {
            plans.extend(finish_frame(plan, &saves, vacated, &cold, surroundings));
        }
    }
    plans.push(without_dead);
    plans.retain(|plan| plan.changes.total() > 0);
    plans
}

/// Goes on from the last step, with one more callee-saved register vacated each time.
fn vacate_one_by_one(steps: &mut Vec<(Plan, RegSet)>, saves: &Saves, cold: &ColdCalls) {
    let (start, vacated) = &steps[steps.len() - 1];
    let mut live = start.code.liveness();
    let candidates = saves::candidates(&start.code, saves.registers(), &live, cold) - *vacated;
    for register in candidates.registers() {
        let (plan, vacated) = &steps[steps.len() - 1];
        if let Some(change) = saves::plan_vacating(&plan.code, &live, register, cold) {
            let mut plan = plan.clone();
            plan.changes.saves += 1;
            plan.taken |= change.homes;
            change.apply(&mut plan.code);
            live = plan.code.liveness();
            steps.push((plan, *vacated | RegSet::of(register)));
        }
    }
}

/// The plan with its new frame: with pushes around cold calls, and then without.
fn finish_frame<'a>(
    mut plan: Plan<'a>,
    saves: &Saves,
    vacated: RegSet,
    cold: &ColdCalls,
    surroundings: &Surroundings,
) -> Vec<Plan<'a>> {
    let (spills, homes) = spills::remove_spills(&mut plan.code, surroundings, saves.end());
    if spills == 0 && vacated.is_empty() {
        return Vec::new();
    }
    plan.changes.spills = spills;
    plan.taken |= homes;
    let finish = |&may_push: &bool| {
        let mut plan = plan.clone();
        let shelters = Shelters::new(&plan.code, cold, surroundings, may_push);
        plan.frame = Resize::apply(&mut plan.code, saves, vacated, &shelters)?;
        Some(plan)
    };
    let choices: &[bool] = if cold.is_empty() { &[false] } else { &[true, false] };
    choices.iter().filter_map(finish).collect()
}
