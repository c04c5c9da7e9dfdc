//! One account of the code that all passes add.
//!
//! Passes run in turn, but the budget is not theirs in that order. Each first says what it expects
//! to offer, and an early pass gets only the room that the better offers of later ones leave.

use std::collections::BTreeMap;

use crate::cost::{CostModel, Worth};

#[derive(Clone, Debug)]
pub struct Ledger {
    allowance: u64,
    /// Negative if the passes have removed more than they added.
    spent: i64,
    /// By the place of their pass in the order of passes.
    expected: BTreeMap<usize, Vec<Worth>>,
}

/// What one pass may do.
pub(crate) struct Grant {
    /// One for each offer.
    pub accepted: Vec<bool>,
    /// The bytes that it may add, should the accepted offers take more than they said.
    pub room: u64,
}

impl Ledger {
    pub fn new(allowed_bytes: u64) -> Self {
        Self { allowance: allowed_bytes, spent: 0, expected: BTreeMap::new() }
    }

    pub fn expect(&mut self, pass: usize, offers: Vec<Worth>) {
        self.expected.insert(pass, offers);
    }

    /// All that the passes still to come are expected to offer.
    pub fn expected(&self) -> Vec<Worth> {
        self.expected.values().flatten().copied().collect()
    }

    /// Stops holding room for this pass and those before it.
    pub fn reach(&mut self, pass: usize) {
        self.expected.retain(|&later, _| later > pass);
    }

    /// Records what a pass really added, once its edits have been applied.
    pub fn charge(&mut self, bytes: i64) {
        self.spent += bytes;
    }

    pub fn spent(&self) -> i64 {
        self.spent
    }

    /// Ranks `offers` among those that are still expected, and accepts the best that fit. What was
    /// removed elsewhere makes no more room than there was at first.
    pub(crate) fn grant(&self, offers: &[Worth], model: &dyn CostModel) -> Grant {
        let all = Vec::from_iter(offers.iter().chain(self.expected.values().flatten()).copied());
        let mut left = self.allowance.saturating_sub(self.spent.max(0).cast_unsigned());
        let mut grant = Grant { accepted: vec![false; offers.len()], room: left };
        for index in model.rank(&all) {
            let bytes = all[index].added_bytes();
            let Some(less) = left.checked_sub(bytes) else { continue };
            left = less;
            match grant.accepted.get_mut(index) {
                Some(accepted) => *accepted = true,
                None => grant.room -= bytes,
            }
        }
        grant
    }
}

/// Divides an allowance among shards, each of which comes with its offers and its share of the work.
/// One price holds for all: the best offers that fit are granted, wherever they are. What is left goes by
/// work, for the offers that were not foreseen.
pub fn share_out(
    allowed_bytes: u64,
    shards: &[(&[Worth], f64)],
    model: &dyn CostModel,
) -> Vec<u64> {
    let offers = Vec::from_iter(shards.iter().flat_map(|it| it.0).copied());
    let mut accepted = Ledger::new(allowed_bytes).grant(&offers, model).accepted.into_iter();
    let granted = Vec::from_iter(shards.iter().map(|(offers, _)| {
        let own = offers.iter().zip(accepted.by_ref()).filter(|it| it.1);
        own.map(|it| it.0.added_bytes()).sum::<u64>()
    }));
    let left = (allowed_bytes - granted.iter().sum::<u64>()) as f64;
    let work = shards.iter().map(|it| it.1).sum::<f64>().max(1.0);
    shards.iter().zip(granted).map(|(it, granted)| granted + (left * it.1 / work) as u64).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cost::{Profit, Random, bytes};

    const MODEL: Profit = Profit { price: 0.0 };

    fn offer(saved: f64, added: u64) -> Worth {
        Worth { saved, added }
    }

    #[test]
    fn the_best_offers_that_fit_are_taken_until_the_room_is_spent() {
        let mut ledger = Ledger::new(bytes(100));
        let offers = [offer(100.0, 60), offer(900.0, 60), offer(10.0, 40), offer(1e6, 101)];
        assert_eq!(ledger.grant(&offers, &MODEL).accepted, [false, true, true, false]);
        ledger.charge(bytes(50).cast_signed());
        assert_eq!(ledger.grant(&offers, &MODEL).accepted, [false, false, true, false]);
    }

    #[test]
    fn an_early_pass_leaves_room_for_the_better_offers_of_a_later_one() {
        let mut ledger = Ledger::new(bytes(100));
        ledger.expect(7, vec![offer(900.0, 60), offer(1.0, 30)]);
        let offers = [offer(100.0, 60), offer(100.0, 30)];
        let grant = ledger.grant(&offers, &MODEL);
        assert_eq!((grant.accepted, grant.room), (vec![false, true], bytes(40)));
        ledger.reach(7);
        assert_eq!(ledger.grant(&offers, &MODEL).accepted, [true, true]);
    }

    #[test]
    fn shards_get_room_for_the_best_offers_of_all_and_the_rest_by_their_work() {
        let (one, other) = ([offer(100.0, 60), offer(900.0, 20)], [offer(600.0, 60)]);
        let room = |allowed| share_out(bytes(allowed), &[(&one, 3.0), (&other, 1.0)], &MODEL);
        assert_eq!(room(80), [20, 60].map(bytes));
        assert_eq!(room(180), [110, 70].map(bytes));
    }

    #[test]
    fn a_seed_fixes_which_offers_are_taken_and_they_still_fit() {
        let offers = Vec::from_iter((0..20).map(|it| offer(it.into(), 10)));
        let taken =
            |seed| Ledger::new(bytes(100)).grant(&offers, &Random::new(MODEL, seed)).accepted;
        assert_eq!(taken(1), taken(1));
        assert_ne!(taken(1), taken(2));
        assert_eq!(taken(1).into_iter().filter(|&it| it).count(), 10);
    }
}
