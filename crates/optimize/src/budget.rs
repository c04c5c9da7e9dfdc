//! One budget for all passes: it ranks their offers by executed work saved per byte added.

use fastrand::Rng;

/// The average x86-64 instruction, which turns estimated sizes into bytes.
const BYTES_PER_INSTRUCTION: u64 = 4;

/// A small program may grow as if it had this many instructions: even doubled, it fits the
/// first-level instruction cache.
const SMALLEST_PROGRAM: u64 = 4_000;

/// An added instruction has to save this share of all executed instructions. Below it, the cost
/// in the instruction cache and the branch predictor is likely to exceed the gain.
pub(crate) const LEAST_SHARE_PER_INSTRUCTION: f64 = 2e-7;

/// What a change gains and costs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Worth {
    /// Executed instructions saved on the training workload.
    pub saved: f64,
    /// Instructions added to the program.
    pub added: u64,
}

impl Worth {
    pub fn added_bytes(self) -> u64 {
        self.added * BYTES_PER_INSTRUCTION
    }

    /// What is left of the saving once the added code is paid for.
    pub fn net(self, price: f64) -> f64 {
        self.saved - price * self.added as f64
    }

    pub(crate) fn saved_per_byte(self) -> f64 {
        self.saved / self.added_bytes().max(1) as f64
    }
}

impl std::ops::AddAssign for Worth {
    fn add_assign(&mut self, other: Self) {
        self.saved += other.saved;
        self.added += other.added;
    }
}

/// How much code may still be added, and at what price.
#[derive(Clone, Debug)]
pub struct Budget {
    room: u64,
    price: f64,
    /// For testing: it ranks the offers in place of their worth.
    random: Option<Rng>,
}

impl Budget {
    /// For a program of `size` instructions that executed `executed` in training.
    pub fn new(size: u64, executed: f64, growth_percent: f64) -> Self {
        Self {
            room: (size.max(SMALLEST_PROGRAM) as f64 * growth_percent / 100.0) as u64,
            price: executed * LEAST_SHARE_PER_INSTRUCTION,
            random: None,
        }
    }

    /// For testing: a price of up to a million times less, and offers taken by chance.
    pub fn randomized(self, seed: u64) -> Self {
        let mut random = Rng::with_seed(!seed);
        Self { price: self.price * 1e-6_f64.powf(random.f64()), random: Some(random), ..self }
    }

    /// The executed instructions that each added one has to save to be worth offering.
    pub fn price(&self) -> f64 {
        self.price
    }

    /// Accepts the best offers that fit, and tells for each whether it was accepted.
    pub fn spend(&mut self, offers: &[Worth]) -> Vec<bool> {
        let mut ranking: Vec<_> = (0..offers.len()).collect();
        ranking.sort_by(|&a, &b| offers[b].saved_per_byte().total_cmp(&offers[a].saved_per_byte()));
        if let Some(random) = &mut self.random {
            random.shuffle(&mut ranking);
            ranking.truncate(random.usize(offers.len().div_ceil(2)..=offers.len()));
        }
        let mut accepted = vec![false; offers.len()];
        for index in ranking {
            if let Some(left) = self.room.checked_sub(offers[index].added) {
                self.room = left;
                accepted[index] = true;
            }
        }
        accepted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_offers_that_fit_are_taken() {
        let offer = |saved, added| Worth { saved, added };
        let mut budget = Budget::new(10_000, 1e9, 1.0);
        let offers = [offer(100.0, 60), offer(900.0, 60), offer(10.0, 40), offer(1e6, 101)];
        assert_eq!(budget.spend(&offers), [false, true, true, false]);
        assert_eq!(budget.spend(&[offer(1e9, 1)]), [false]);
    }

    #[test]
    fn a_seed_fixes_which_offers_are_taken_and_they_still_fit() {
        let offers = Vec::from_iter((0..20).map(|it| Worth { saved: it.into(), added: 10 }));
        let taken = |seed| Budget::new(10_000, 1e9, 1.0).randomized(seed).spend(&offers);
        assert_eq!(taken(1), taken(1));
        assert_ne!(taken(1), taken(2));
        assert_eq!(taken(1).into_iter().filter(|&it| it).count(), 10);
    }
}
