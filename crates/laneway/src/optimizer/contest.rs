//! Chooses what to write, and never by noise.
//!
//! The default candidate *holds* the title, and loses it only in a duel. The heat merely names the
//! challengers: its two fastest finishers, the original, and the combination of the variants that did well.
//! A tuned heap that gains little must then beat the winner of the same contest with the heap kept.
//! Last, the best candidate meets the original in fresh rounds, which give the verdict.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;

use super::candidates::{Candidate, DEFAULT_VARIANT, ORIGINAL};
use super::pipeline::Run;
use super::race_budget::RaceBudget;
use super::timing::{NamedDuel, Timing};
use super::verdict::{self, Verdict};
use crate::passes::{Heap, Variant};
use crate::run::{Duel, Finding, Race, RaceResult, Rules, TOO_SHORT};

/// A variant goes into the combination if the heat gave it at most this much of the default's time.
const PROMISING: f64 = 0.995;

/// The heat's second challenges only with at most this much of the default's time, since each duel is one
/// more chance for luck.
const CLEAR_LEAD: f64 = 0.98;

/// A layout alone can make up for this factor, and what it gives with one heap says little of another.
const REACH_OF_LAYOUTS: f64 = 1.1;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Runner {
    Original,
    /// By its place among the candidates.
    Candidate(usize),
}

impl Runner {
    fn place(self) -> Option<usize> {
        match self {
            Self::Original => None,
            Self::Candidate(place) => Some(place),
        }
    }
}

const DEFAULT: usize = 0;

/// The last candidate that held the title.
struct Champion {
    candidate: Candidate,
    /// Its time over the original's.
    ratio: f64,
    /// False if it has lost to the original.
    holds: bool,
}

/// A race under way, and its record.
struct Arena {
    race: Race,
    budget: RaceBudget,
    timing: Timing,
}

impl Run<'_> {
    /// Returns the winner, unless that is the original.
    pub fn contest(
        &mut self,
        mut budget: RaceBudget,
    ) -> Result<(Timing, Verdict, Option<Candidate>)> {
        let (workloads, options) = (self.request.timed_workloads(), self.request.racing);
        let (run, cpu_time) = self.checker.times(workloads);
        (budget.run, budget.check) = (run, self.checker.time_to_check());
        let rules = Rules { metric: options.direction(), rounds: options.rounds, deadline: None };
        let end = budget.deadline;
        budget.deadline = end.map(|end| {
            end - rules.time_for_verdict(run, end.saturating_duration_since(Instant::now()))
        });
        let untried = if cpu_time < TOO_SHORT { Vec::new() } else { self.widen(&mut budget)? };

        let field = self.candidates.clone();
        let Self { checker, progress, .. } = self;
        let (race, heat) = progress.step("Timing", || {
            let mut race =
                Race::new(checker, workloads, Rules { deadline: budget.deadline, ..rules })?;
            race.heat(checker, &executables(&field)).map(|heat| (race, heat))
        })?;
        let validated = !self.request.validate.is_empty() || options.metric.is_some();
        let timing = Timing::new(&field, &heat, validated, untried);
        let mut arena = Arena { race, budget, timing };
        let mut champion = self.crown(&field, &heat, &mut arena)?;
        let heaps = Vec::from_iter(field.iter().map(|it| it.heap));
        if let Some(kept) = kept_heap_within_reach(&heaps, &heat, champion.ratio)
            && let Some(rival) = self.crown_with_kept_heap(&field[kept], &field, &mut arena)?
            && rival.holds
            && !self.tuned_heap_prevails(&champion, &rival, &mut arena)?
        {
            champion = rival;
        }

        let (Arena { mut race, mut timing, .. }, Champion { candidate: best, holds, .. }) =
            (arena, champion);
        let judgement = self.progress.step("Timing the best build against the original", || {
            race.judge(&mut self.checker, &best.executable, verdict::needed_ratio(options), end)
        })?;
        // What is written never contradicts the verdict.
        let wins = judgement.finding == Finding::Faster || holds && !judgement.is_slower();
        if let Some(ratio) = judgement.ratio.filter(|_| wins != holds) {
            let (ours, original) = (best.variant.clone(), ORIGINAL.to_owned());
            let (holder, challenger, ratio) = if wins {
                (original, ours, ratio.value)
            } else {
                (ours, original, 1.0 / ratio.value)
            };
            let duel = Duel { ratio, rounds: judgement.rounds, won: true };
            timing.duels.push(NamedDuel { holder, challenger, duel });
        }
        let verdict = Verdict::new(judgement, &best.variant, options);
        let winner = wins.then_some(best);
        Ok((timing.won_by(winner.as_ref()), verdict, winner))
    }

    /// Holds the duels that follow the heat of `field`, whose first candidate starts with the title.
    fn crown(
        &mut self,
        field: &[Candidate],
        heat: &RaceResult,
        arena: &mut Arena,
    ) -> Result<Champion> {
        let candidate_of = |runner: Runner| runner.place().map(|place| &field[place]);
        let mut best = DEFAULT;
        let holder = defend(heat, |holder, challenger| {
            best = holder.place().unwrap_or(best);
            let duel = self.duel(candidate_of(holder), candidate_of(challenger), arena)?;
            Ok(duel.is_some_and(|it| it.won))
        })?;
        let names = Vec::from_iter(field.iter().map(|it| last_change(&it.variant)));
        let (model, layouts) = combination(&names, heat);
        // The kept heap meets the layouts in a field of its own.
        if !layouts.is_empty()
            && field[model].heap.is_tuned() == field[DEFAULT].heap.is_tuned()
            && let Some(combined) = self.combine(&field[model], &layouts, arena)?
            && let Some(duel) = self.duel(candidate_of(holder), Some(&combined), arena)?
        {
            let ratio = ratio(heat, holder) * duel.ratio;
            arena.timing.add(&combined, ratio, duel.rounds);
            if duel.won {
                return Ok(Champion { candidate: combined, ratio, holds: true });
            }
        }
        let place = holder.place().unwrap_or(best);
        let (candidate, ratio) = (field[place].clone(), heat.standings[place].ratio);
        Ok(Champion { candidate, ratio, holds: holder != Runner::Original })
    }

    /// Races `kept` in the layouts that `tuned` has, as `--heap keep` would.
    fn crown_with_kept_heap(
        &mut self,
        kept: &Candidate,
        tuned: &[Candidate],
        arena: &mut Arena,
    ) -> Result<Option<Champion>> {
        let mut field = vec![kept.clone()];
        let variants = tuned.iter().filter_map(|it| Variant::named(&it.variant));
        for variant in variants.filter(|it| it.is_layout()) {
            let name = format!("{}+{}", kept.variant, variant.name);
            if arena.budget.deadline.is_some() && !arena.budget.affords(variant.change, field.len())
            {
                arena.timing.untried.push(name);
                continue;
            }
            let layout = kept.recipe.layout.with(variant.name);
            field.extend(self.enter(&name, |run| run.lay_out(kept, layout))?);
        }
        if field.len() == 1 {
            return Ok(None);
        }
        let heat = self.progress.step("Timing with the heap kept", || {
            arena.race.heat(&mut self.checker, &executables(&field))
        })?;
        for (candidate, standing) in field.iter().zip(&heat.standings).skip(1) {
            arena.timing.add(candidate, standing.ratio, standing.rounds);
        }
        self.crown(&field, &heat, arena).map(Some)
    }

    /// It changes memory use and hardening, so it is the challenger.
    fn tuned_heap_prevails(
        &mut self,
        tuned: &Champion,
        kept: &Champion,
        arena: &mut Arena,
    ) -> Result<bool> {
        if !tuned.holds || !tuned.candidate.heap.is_tuned() {
            return Ok(false);
        }
        let duel = self.duel(Some(&kept.candidate), Some(&tuned.candidate), arena)?;
        Ok(duel.map_or(tuned.ratio < kept.ratio, |it| it.won))
    }

    fn combine(
        &mut self,
        model: &Candidate,
        layouts: &[&'static str],
        arena: &mut Arena,
    ) -> Result<Option<Candidate>> {
        let own = Some(&*model.variant).filter(|&it| it != DEFAULT_VARIANT);
        let name = Vec::from_iter(own.into_iter().chain(layouts.iter().copied())).join("+");
        if !arena.budget.affords_combining() {
            arena.timing.untried.push(name);
            return Ok(None);
        }
        let layout = layouts.iter().fold(model.recipe.layout.clone(), |all, it| all.with(it));
        self.enter(&name, |run| run.lay_out(model, layout))
    }

    /// None stands for the original.
    fn duel(
        &mut self,
        holder: Option<&Candidate>,
        challenger: Option<&Candidate>,
        arena: &mut Arena,
    ) -> Result<Option<Duel>> {
        let [(holder, held), (challenger, challenging)] = [holder, challenger].map(|it| match it {
            None => (ORIGINAL.to_owned(), self.checker.original().to_owned()),
            Some(it) => (it.variant.clone(), it.executable.clone()),
        });
        let step = format!("Timing {challenger} against {holder}");
        let duel = (self.progress)
            .step(&step, || arena.race.duel(&mut self.checker, &held, &challenging))?;
        match duel {
            Some(duel) => arena.timing.duels.push(NamedDuel { holder, challenger, duel }),
            None => arena.timing.untried.push(format!("{challenger} against {holder}")),
        }
        Ok(duel)
    }
}

fn executables(field: &[Candidate]) -> Vec<&Path> {
    field.iter().map(|it| &*it.executable).collect()
}

/// Of a variant such as `kept-heap+packed`.
fn last_change(variant: &str) -> &str {
    variant.rsplit_once('+').map_or(variant, |it| it.1)
}

/// The place of the variant that keeps a heap which the default tunes, if some layout could take it
/// past `best`.
fn kept_heap_within_reach(heaps: &[Heap], heat: &RaceResult, best: f64) -> Option<usize> {
    let place = heaps.iter().position(|it| !it.is_tuned()).filter(|&it| it != DEFAULT)?;
    (heat.standings[place].ratio <= REACH_OF_LAYOUTS * best).then_some(place)
}

fn ratio(heat: &RaceResult, runner: Runner) -> f64 {
    match runner {
        Runner::Original => 1.0,
        Runner::Candidate(place) => heat.standings[place].ratio,
    }
}

/// The heat's two fastest finishers and the original each challenge a holder that they were ahead of, the
/// faster first. Returns the last holder.
fn defend(
    heat: &RaceResult,
    mut is_beaten: impl FnMut(Runner, Runner) -> Result<bool>,
) -> Result<Runner> {
    let by_time = |a: &Runner, b: &Runner| ratio(heat, *a).total_cmp(&ratio(heat, *b));
    let finishers =
        (0..heat.standings.len()).filter(|&it| heat.standings[it].rounds == heat.rounds);
    let mut finishers = Vec::from_iter(finishers.map(Runner::Candidate));
    finishers.sort_by(by_time);
    let leads_clearly =
        |it: &&Runner| ratio(heat, **it) <= CLEAR_LEAD * heat.standings[DEFAULT].ratio;
    let leaders = finishers.first().into_iter().chain(finishers.get(1).filter(leads_clearly));
    let mut challengers = Vec::from_iter(leaders.copied().chain([Runner::Original]));
    challengers.sort_by(by_time);
    let mut holder = Runner::Candidate(DEFAULT);
    for challenger in challengers {
        if by_time(&challenger, &holder).is_lt() && is_beaten(holder, challenger)? {
            holder = challenger;
        }
    }
    Ok(holder)
}

/// The candidate with the best module, and the layouts that did well. There are none if that would be
/// a candidate which has run already.
fn combination(names: &[&str], heat: &RaceResult) -> (usize, Vec<&'static str>) {
    let time = |place: usize| heat.standings[place].ratio;
    let layout = |place: usize| Variant::named(names[place]).filter(|it| it.is_layout());
    let promising = || (0..names.len()).filter(|&it| time(it) <= PROMISING * time(DEFAULT));
    let modules = promising().filter(|&it| layout(it).is_none());
    let model = modules.min_by(|&a, &b| time(a).total_cmp(&time(b))).unwrap_or(DEFAULT);
    let layouts = Vec::from_iter(promising().filter_map(layout).map(|it| it.name));
    (model, if model == DEFAULT && layouts.len() == 1 { Vec::new() } else { layouts })
}

#[cfg(test)]
mod tests {
    use super::Runner::{Candidate, Original};
    use super::*;
    use crate::run::{Method, Standing};

    fn heat(ratios: &[f64]) -> RaceResult {
        RaceResult {
            method: Method::PairedCpuTime,
            baseline_seconds: 1.0,
            noise: 0.01,
            rounds: 9,
            too_short: false,
            standings: ratios.iter().map(|&ratio| Standing { ratio, rounds: 9 }).collect(),
        }
    }

    /// The challengers in their order, and the winner, if only these win duels.
    fn outcome(heat: &RaceResult, strong: &[Runner]) -> (Vec<Runner>, Runner) {
        let mut challengers = Vec::new();
        let winner = defend(heat, |_, it| Ok(strong.contains(challengers.push_mut(it))));
        (challengers, winner.unwrap())
    }

    #[test]
    fn only_a_duel_displaces_the_default() {
        assert_eq!(outcome(&heat(&[0.9, 0.95]), &[Candidate(1)]), (vec![], Candidate(0)));
        let mut close = heat(&[0.9, 0.89, 0.88]);
        assert_eq!(outcome(&close, &[]), (vec![Candidate(2)], Candidate(0)));
        assert_eq!(outcome(&close, &[Candidate(2)]).1, Candidate(2));
        close.standings[2].rounds = 3;
        assert_eq!(outcome(&close, &[]).0, [Candidate(1)]);
    }

    #[test]
    fn a_lucky_leader_does_not_shut_out_a_clear_second() {
        let (heat, leader, second) = (heat(&[0.85, 0.82, 0.8, 0.83]), Candidate(2), Candidate(1));
        assert_eq!(outcome(&heat, &[second]), (vec![leader, second], second));
        assert_eq!(outcome(&heat, &[leader, second]), (vec![leader], leader));
    }

    #[test]
    fn the_original_challenges_a_holder_that_was_behind_it() {
        let (slow, mixed) = (heat(&[1.05, 1.02]), heat(&[1.05, 0.98]));
        assert_eq!(outcome(&slow, &[Original]), (vec![Original], Original));
        assert_eq!(outcome(&slow, &[]), (vec![Original, Candidate(1)], Candidate(0)));
        assert_eq!(outcome(&mixed, &[Candidate(1)]), (vec![Candidate(1)], Candidate(1)));
        assert_eq!(outcome(&mixed, &[Original]), (vec![Candidate(1), Original], Original));
    }

    #[test]
    fn the_best_module_is_combined_with_the_layouts_that_did_well() {
        let names = ["default", "control", "few-tables", "packed", "plain-inlining"];
        let combined = |ratios: [f64; 5]| combination(&names, &heat(&ratios));
        assert_eq!(combined([0.9, 0.95, 0.88, 0.89, 0.9]), (0, vec!["few-tables", "packed"]));
        assert_eq!(combined([0.9, 0.89, 0.9, 0.88, 0.87]), (4, vec!["packed"]));
        assert!(combined([0.9, 0.95, 0.8, 0.9, 0.9]).1.is_empty());
    }

    #[test]
    fn the_layouts_of_the_kept_heap_are_combined_too() {
        let names = ["kept-heap", "kept-heap+few-tables", "kept-heap+packed"].map(last_change);
        assert_eq!(combination(&names, &heat(&[0.9, 0.8, 0.8])), (0, vec!["few-tables", "packed"]));
    }

    #[test]
    fn the_kept_heap_gets_its_own_contest_only_if_tuning_gains_little() {
        let tuned = [Heap::Mimalloc, Heap::SmallPages, Heap::Kept];
        assert_eq!(kept_heap_within_reach(&tuned, &heat(&[0.9, 0.9, 0.95]), 0.9), Some(2));
        assert_eq!(kept_heap_within_reach(&tuned, &heat(&[0.7, 0.9, 0.95]), 0.7), None);
        assert_eq!(kept_heap_within_reach(&[Heap::Kept; 2], &heat(&[0.9, 0.9]), 0.9), None);
    }
}
