//! Chooses what to write, and never by noise.
//!
//! The default candidate *holds* the title, and loses it only in a duel. The heat merely names the
//! challengers: its fastest finisher, the original, and the combination of the variants that did well.
//! Last, the best candidate meets the original in fresh rounds, which give the verdict.

use std::time::Instant;

use anyhow::Result;

use super::candidates::{Candidate, ORIGINAL};
use super::pipeline::Run;
use super::race_budget::RaceBudget;
use super::timing::{NamedDuel, Timing};
use super::verdict::{self, Verdict};
use crate::passes::Variant;
use crate::run::{Duel, Finding, Race, RaceResult, Rules, TOO_SHORT};

/// A variant goes into the combination if the heat gave it at most this much of the default's time.
const PROMISING: f64 = 0.995;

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

        let Self { checker, candidates, progress, .. } = self;
        let (mut race, heat) = progress.step("Timing", || {
            let mut race =
                Race::new(checker, workloads, Rules { deadline: budget.deadline, ..rules })?;
            let entrants = Vec::from_iter(candidates.iter().map(|it| &*it.executable));
            race.heat(checker, &entrants).map(|heat| (race, heat))
        })?;
        let validated = !self.request.validate.is_empty() || options.metric.is_some();
        let mut timing = Timing::new(candidates, &heat, validated, untried);

        // The last candidate that held the title.
        let mut best = DEFAULT;
        let mut holder = defend(&heat, |holder, challenger| {
            best = holder.place().unwrap_or(best);
            Ok(self.duel(&mut race, holder, challenger, &mut timing)?.is_some_and(|it| it.won))
        })?;
        let names = Vec::from_iter(self.candidates.iter().map(|it| &*it.variant));
        let (model, layouts) = combination(&names, &heat);
        if !layouts.is_empty() && self.combine(model, &layouts, &budget, &mut timing)? {
            let place = self.candidates.len() - 1;
            let challenger = Runner::Candidate(place);
            if let Some(duel) = self.duel(&mut race, holder, challenger, &mut timing)? {
                timing.add(&self.candidates[place], ratio(&heat, holder) * duel.ratio, duel.rounds);
                holder = if duel.won { challenger } else { holder };
            }
        }
        let best = self.candidates[holder.place().unwrap_or(best)].clone();
        let judgement = self.progress.step("Timing the best build against the original", || {
            race.judge(&mut self.checker, &best.executable, verdict::needed_ratio(options), end)
        })?;
        // What is written never contradicts the verdict.
        let holds = holder != Runner::Original;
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

    /// Returns whether it has added a candidate.
    fn combine(
        &mut self,
        model: usize,
        layouts: &[&'static str],
        budget: &RaceBudget,
        timing: &mut Timing,
    ) -> Result<bool> {
        let own = (model != DEFAULT).then(|| &*self.candidates[model].variant);
        let name = Vec::from_iter(own.into_iter().chain(layouts.iter().copied())).join("+");
        if !budget.affords_combining() {
            timing.untried.push(name);
            return Ok(false);
        }
        let model = self.candidates[model].clone();
        let layout = layouts.iter().fold(model.recipe.layout.clone(), |all, it| all.with(it));
        self.enter(&name, |run| run.lay_out(&model, layout))
    }

    fn duel(
        &mut self,
        race: &mut Race,
        holder: Runner,
        challenger: Runner,
        timing: &mut Timing,
    ) -> Result<Option<Duel>> {
        let [(holder, held), (challenger, challenging)] = [holder, challenger].map(|it| match it {
            Runner::Original => (ORIGINAL.to_owned(), self.checker.original().to_owned()),
            Runner::Candidate(place) => {
                let Candidate { variant, executable, .. } = &self.candidates[place];
                (variant.clone(), executable.clone())
            }
        });
        let step = format!("Timing {challenger} against {holder}");
        let duel =
            self.progress.step(&step, || race.duel(&mut self.checker, &held, &challenging))?;
        match duel {
            Some(duel) => timing.duels.push(NamedDuel { holder, challenger, duel }),
            None => timing.untried.push(format!("{challenger} against {holder}")),
        }
        Ok(duel)
    }
}

fn ratio(heat: &RaceResult, runner: Runner) -> f64 {
    match runner {
        Runner::Original => 1.0,
        Runner::Candidate(place) => heat.standings[place].ratio,
    }
}

/// The heat's fastest finisher and the original each challenge a holder that they were ahead of, the
/// faster first. Returns the last holder.
fn defend(
    heat: &RaceResult,
    mut is_beaten: impl FnMut(Runner, Runner) -> Result<bool>,
) -> Result<Runner> {
    let by_time = |a: &Runner, b: &Runner| ratio(heat, *a).total_cmp(&ratio(heat, *b));
    let finishers =
        (0..heat.standings.len()).filter(|&it| heat.standings[it].rounds == heat.rounds);
    let leader = finishers.map(Runner::Candidate).min_by(by_time);
    let mut challengers = Vec::from_iter(leader.into_iter().chain([Runner::Original]));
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
}
