//! What the race found, as the summary tells it.

use std::fmt;

use serde::Serialize;

use super::candidates::Candidate;
use crate::run::{Duel, Method, RaceResult};

#[derive(Serialize)]
pub struct Timing {
    /// The time of what was written, over the original's and over the fastest control's.
    against_original: f64,
    against_control: f64,
    /// The same for the fastest candidate with our passes, whether or not it was written.
    passes_against_control: Option<f64>,
    noise: f64,
    method: Method,
    /// Those that the original ran in the heat, and every candidate that was not dropped.
    rounds: usize,
    too_short: bool,
    /// False if the training workload had to serve for choosing too.
    validated: bool,
    /// The fastest first.
    candidates: Vec<TimedCandidate>,
    pub duels: Vec<NamedDuel>,
    /// What the budget did not allow.
    pub untried: Vec<String>,
}

#[derive(Serialize)]
struct TimedCandidate {
    #[serde(flatten)]
    candidate: Candidate,
    against_original: f64,
    rounds: usize,
}

#[derive(Serialize)]
pub struct NamedDuel {
    pub holder: String,
    pub challenger: String,
    #[serde(flatten)]
    pub duel: Duel,
}

impl Timing {
    /// It is complete after [`Self::won_by`].
    pub fn new(
        candidates: &[Candidate],
        heat: &RaceResult,
        validated: bool,
        untried: Vec<&str>,
    ) -> Self {
        let mut timing = Self {
            against_original: 1.0,
            against_control: 1.0,
            passes_against_control: None,
            noise: heat.noise,
            method: heat.method,
            rounds: heat.rounds,
            too_short: heat.too_short,
            validated,
            candidates: Vec::new(),
            duels: Vec::new(),
            untried: untried.into_iter().map(String::from).collect(),
        };
        for (candidate, standing) in candidates.iter().zip(&heat.standings) {
            timing.add(candidate, standing.ratio, standing.rounds);
        }
        timing
    }

    pub fn add(&mut self, candidate: &Candidate, against_original: f64, rounds: usize) {
        let candidate = candidate.clone();
        self.candidates.push(TimedCandidate { candidate, against_original, rounds });
        self.candidates.sort_by(|a, b| a.against_original.total_cmp(&b.against_original));
    }

    /// None stands for the original.
    pub fn won_by(self, winner: Option<&Candidate>) -> Self {
        let best = |is_wanted: &dyn Fn(&Candidate) -> bool| {
            self.candidates.iter().find(|it| is_wanted(&it.candidate)).map(|it| it.against_original)
        };
        let written = winner.and_then(|winner| best(&|it| it.executable == winner.executable));
        let (written, control) =
            (written.unwrap_or(1.0), best(&|it| it.control).expect("a control races"));
        Self {
            against_original: written,
            against_control: written / control,
            passes_against_control: best(&|it| !it.control).map(|ours| ours / control),
            ..self
        }
    }

    /// `has_changes` says whether our passes found anything to change.
    pub fn write(
        &self,
        f: &mut fmt::Formatter<'_>,
        written: &Candidate,
        has_changes: bool,
    ) -> fmt::Result {
        let Self { against_original, against_control, noise, method, .. } = self;
        self.write_race(f)?;
        writeln!(
            f,
            "Time      {against_original:.3} of the original's, {against_control:.3} of the \
             control's (noise {:.1}%; {method})",
            noise * 100.0
        )?;
        let mut note = |text: &str| writeln!(f, "          {text}");
        match self.passes_against_control {
            _ if written.is_original() => note(&format!(
                "No candidate proved as fast as the original, so the original was written. The best \
                 of them took {:.3} of its time.",
                self.candidates[0].against_original
            ))?,
            Some(_) if !has_changes => {
                note("laneway's passes did not help: they found nothing to change.")?
            }
            Some(ratio) if written.control => note(&format!(
                "laneway's passes did not help ({ratio:.3} of the control's time), so the control \
                 was written."
            ))?,
            Some(_) if *against_control > 1.0 - noise => {
                note("The gain of laneway's passes is within the noise: they may not have helped.")?
            }
            _ => {}
        }
        if self.too_short {
            note("The workload is too short to time well: give one that runs for about a second.")?;
        }
        if !self.validated {
            note(
                "The training workload served for timing too; --validate CMD gives a second one.",
            )?;
        }
        Ok(())
    }

    fn write_race(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.candidates.len();
        write!(f, "Race      {count} candidate{}: ", if count == 1 { "" } else { "s" })?;
        let victory = |NamedDuel { holder, challenger, duel }: &NamedDuel| {
            duel.won.then(|| format!("{challenger} took {:.3} of the time of {holder}", duel.ratio))
        };
        match Vec::from_iter(self.duels.iter().filter_map(victory)).join(", and ") {
            none if none.is_empty() => writeln!(f, "nothing proved faster than the default")?,
            victories => writeln!(f, "{victories}")?,
        }
        match self.untried.join(", ") {
            none if none.is_empty() => Ok(()),
            names => writeln!(f, "          no time for {names}; --race-time SECONDS gives more"),
        }
    }
}
