//! Judges the race's winner against the original, in rounds that had no part in choosing it.

use anyhow::Result;
use serde::Serialize;

use super::figure::Figure;
use super::statistics::Averages;
use super::{Method, SMALLEST_GAIN};

/// The chance that the truth lies beyond one end of an interval.
const RISK: f64 = 0.025;
/// "No faster" means that a gain of this much is ruled out.
const NEGLIGIBLE_GAIN: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case", tag = "outcome", content = "reason")]
pub enum Finding {
    Faster,
    NoFaster,
    Inconclusive(Doubt),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Doubt {
    Noise,
    /// The figures move in steps that could hide the difference, or make it up.
    Coarse,
    /// Every run worked until a whole second, so a faster program may just have done more.
    FixedDuration,
    TooShort,
    NoTime,
}

#[derive(Clone, Copy, Debug)]
pub struct Judgement {
    pub finding: Finding,
    /// The winner's figure over the original's, with its 95% interval. None without rounds.
    pub ratio: Option<Figure>,
    pub rounds: usize,
    pub method: Method,
}

/// The rounds up to the first look at the figures, and up to the second if that one left a doubt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Looks {
    pub first: usize,
    pub second: usize,
}

impl Judgement {
    pub fn without_rounds(doubt: Doubt, method: Method) -> Self {
        Self { finding: Finding::Inconclusive(doubt), ratio: None, rounds: 0, method }
    }

    /// `needed` is a ratio that the user asks for. `ratio_in` runs a round.
    pub(super) fn reach(
        method: Method,
        looks: Looks,
        needed: Option<f64>,
        mut ratio_in: impl FnMut(usize) -> Result<Figure>,
    ) -> Result<Self> {
        // Two looks give luck two chances.
        let risk = if looks.second > looks.first { RISK / 2.0 } else { RISK };
        let mut ratios = Vec::new();
        let mut look = |rounds: usize| {
            while ratios.len() < rounds {
                ratios.push(ratio_in(ratios.len())?);
            }
            anyhow::Ok(Self::of(&ratios, risk, method))
        };
        let first = look(looks.first)?;
        let straddles =
            |(ratio, needed): (Figure, f64)| (ratio.least..ratio.most).contains(&needed);
        match first.finding {
            Finding::Inconclusive(Doubt::Noise) => look(looks.second),
            Finding::Faster if first.ratio.zip(needed).is_some_and(straddles) => look(looks.second),
            _ => Ok(first),
        }
    }

    fn of(ratios: &[Figure], risk: f64, method: Method) -> Self {
        let averages = |part: fn(&Figure) -> f64| Averages::of(ratios.iter().map(part));
        let values = averages(|it| it.value);
        let (least, most) = (averages(|it| it.least).low(risk), averages(|it| it.most).high(risk));
        let noise = values.high(risk) / values.low(risk);
        let finding = if most < 1.0 - SMALLEST_GAIN {
            Finding::Faster
        } else if ratios.iter().all(|it| it.value == 1.0) {
            Finding::Inconclusive(Doubt::Coarse)
        } else if ratios.iter().all(|it| it.is_clocked) {
            Finding::Inconclusive(Doubt::FixedDuration)
        } else if least > 1.0 - NEGLIGIBLE_GAIN {
            Finding::NoFaster
        } else if most / least > noise * noise {
            // Noise is less than half of the interval.
            Finding::Inconclusive(Doubt::Coarse)
        } else {
            Finding::Inconclusive(Doubt::Noise)
        };
        let ratio = Some(Figure::between(least, values.middle(), most));
        Self { finding, ratio, rounds: ratios.len(), method }
    }

    pub fn is_slower(&self) -> bool {
        self.finding == Finding::NoFaster
            && self.ratio.is_some_and(|it| it.least > 1.0 + SMALLEST_GAIN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judge(needed: Option<f64>, mut ratio: impl FnMut() -> Figure) -> Judgement {
        let looks = Looks { first: 10, second: 30 };
        Judgement::reach(Method::PairedCpuTime, looks, needed, |_| Ok(ratio())).unwrap()
    }

    /// Of 400 races of an executable whose true ratio is known.
    fn judgements(truth: f64, spread: f64, needed: Option<f64>) -> Vec<Judgement> {
        let mut random = fastrand::Rng::with_seed(1);
        let mut ratio = || Figure::exact(truth * (spread * (random.f64() - random.f64())).exp());
        (0..400).map(|_| judge(needed, &mut ratio)).collect()
    }

    fn count(truth: f64, spread: f64, finding: Finding) -> usize {
        judgements(truth, spread, None).iter().filter(|it| it.finding == finding).count()
    }

    #[test]
    fn a_verdict_repeats_and_noise_seldom_makes_one() {
        assert!(count(0.96, 0.05, Finding::Faster) >= 396);
        assert!(count(1.0, 0.01, Finding::NoFaster) >= 396);
        assert!(count(1.0, 0.3, Finding::Faster) <= 10);
        assert!(count(0.99, 0.3, Finding::Inconclusive(Doubt::Noise)) >= 370);
    }

    #[test]
    fn the_interval_holds_the_truth_although_a_close_gate_gets_more_rounds() {
        let all = judgements(0.9, 0.05, Some(0.9));
        let holds = |it: &&Judgement| it.ratio.is_some_and(|it| it.least <= 0.9 && 0.9 <= it.most);
        assert!(all.iter().filter(holds).count() >= 380);
        assert!(all.iter().filter(|it| it.rounds == 30).count() >= 380);
        assert!(judgements(0.9, 0.05, Some(0.99)).iter().all(|it| it.rounds == 10));
    }

    #[test]
    fn a_clock_that_moves_in_steps_gives_no_verdict() {
        let waiting = |work, wall| Figure::between(work, wall, wall);
        let clocked = |wall| Figure { is_clocked: true, ..Figure::exact(wall) };
        for (winner, original, doubt) in [
            (waiting(0.2, 1.003), waiting(0.3, 1.0), Doubt::Coarse),
            (waiting(0.99, 1.0), waiting(0.995, 2.0), Doubt::Coarse),
            (Figure::exact(1000.0), Figure::exact(1000.0), Doubt::Coarse),
            (clocked(1.003), clocked(1.002), Doubt::FixedDuration),
        ] {
            assert_eq!(judge(None, || winner / original).finding, Finding::Inconclusive(doubt));
        }
    }
}
