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
    pub validated: bool,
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
}

/// The figures by which the winner was chosen. They favour it, so only `--verbose` shows them.
impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { noise, method, .. } = self;
        writeln!(
            f,
            "Race      each build's figure over the original's, with noise of {:.1}%, by {method}",
            100.0 * noise
        )?;
        for TimedCandidate { candidate, against_original, rounds } in &self.candidates {
            let remark = match &*candidate.variant {
                _ if candidate.control => " (without laneway's passes)",
                "default" => " (with laneway's passes)",
                _ => "",
            };
            let name = &candidate.variant;
            let rounds = if *rounds == 1 { "1 round".into() } else { format!("{rounds} rounds") };
            writeln!(f, "          {against_original:.3} in {rounds}: {name}{remark}")?;
        }
        for NamedDuel { holder, challenger, duel } in &self.duels {
            let result = if duel.won { "replaced it" } else { "did not prove faster" };
            writeln!(
                f,
                "          {challenger} ran again, at {:.3} of {holder}, and {result}",
                duel.ratio
            )?;
        }
        match self.untried.join(", ") {
            none if none.is_empty() => Ok(()),
            names => writeln!(f, "          no time for {names}; --race-time SECONDS gives more"),
        }
    }
}
