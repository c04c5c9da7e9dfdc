//! Chooses how a switch is lowered, from the counts of the copy that the splits have left.
//!
//! LLVM tests a likely *case* before it jumps through the table. A scanner's switch has a likely
//! *target*, which many cases share; an interpreter's has none, and never fails its range check.

use std::collections::BTreeMap;

use laneway_flow::Block;

use crate::Worth;

/// With fewer targets besides the default, LLVM tests bits and makes no table.
const FEWEST_TARGETS: usize = 4;

/// A test that fails more often than this allows would be mispredicted as well as the jump.
const LIKELY_SHARE: f64 = 0.6;

/// A switch that only picks a value becomes a load, which is never mispredicted. A test is better
/// only if it nearly always holds, since what follows then need not wait for the load.
const CERTAIN_SHARE: f64 = 0.98;

/// A subtraction, a comparison, a test of a bit and two branches, in place of an indirect jump.
const SHORTCUT: Worth = Worth { saved: 2.0, added: 6 };

/// A default that is taken more often is reached sooner by the range check.
const RARE_SHARE: f64 = 0.02;

/// The range check's comparison and branch.
const RANGE_CHECK_INSTRUCTIONS: f64 = 2.0;

const LARGEST_TABLE: u64 = 256;

pub struct Switch {
    /// Values are unsigned.
    pub cases: BTreeMap<u64, Block>,
    pub default: Block,
    /// How often each target was taken.
    pub runs: BTreeMap<Block, f64>,
    /// The operand is never above this.
    pub largest: u64,
    /// Whether its cases differ in nothing but the values that they give to phis.
    pub only_picks_values: bool,
}

/// A test of one bit that leads to `target` ahead of the switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shortcut {
    pub target: Block,
    /// The values from `low` to `low + span` are tested. Of the others, all go to `target` if it is
    /// the default, and none otherwise.
    pub low: u64,
    pub span: u64,
    /// Bit `n` says whether `low + n` goes to `target`.
    pub mask: u64,
}

impl Switch {
    /// `price` is what an added instruction has to save. Without one, any legal change is made.
    pub fn shortcut(&self, price: Option<f64>) -> Option<Shortcut> {
        let (&target, &runs) = self.runs.iter().max_by(|a, b| a.1.total_cmp(b.1))?;
        let is_listed = |to| (to == target) != (target == self.default);
        let listed = || self.cases.iter().filter(|it| is_listed(*it.1)).map(|it| *it.0);
        let low = listed().min()?;
        let span = Some(listed().max()? - low).filter(|&span| span < u64::BITS.into())?;
        let hits = (0..=span).filter(|bit| self.target(low + bit) == target);
        let mask: u64 = hits.map(|bit| 1 << bit).sum();

        let is_likely = if self.only_picks_values && target != self.default {
            runs > CERTAIN_SHARE * (self.total() - self.runs[&self.default])
        } else {
            runs > LIKELY_SHARE * self.total()
        };
        let worth = Worth { saved: SHORTCUT.saved * runs, ..SHORTCUT };
        let pays = |price| self.has_table() && is_likely && worth.net(price) > 0.0;
        let is_one_range = mask == 0 || u64::from(mask.count_ones()) == span + 1;
        (!is_one_range && price.is_none_or(pays)).then_some(Shortcut { target, low, span, mask })
    }

    /// The values to list as cases of the default's target, so that the table needs no range check.
    pub fn missing_cases(&self, price: Option<f64>) -> Option<Vec<u64>> {
        let all = (self.largest < LARGEST_TABLE).then_some(0..=self.largest)?;
        let missing = Vec::from_iter(all.filter(|value| !self.cases.contains_key(value)));
        let saved = RANGE_CHECK_INSTRUCTIONS * self.total();
        let worth = Worth { saved, added: missing.len() as u64 };
        let is_rare = self.runs[&self.default] < RARE_SHARE * self.total();
        let pays = |price| self.has_table() && is_rare && worth.net(price) > 0.0;
        (!missing.is_empty() && price.is_none_or(pays)).then_some(missing)
    }

    fn target(&self, value: u64) -> Block {
        *self.cases.get(&value).unwrap_or(&self.default)
    }

    fn total(&self) -> f64 {
        self.runs.values().sum()
    }

    fn has_table(&self) -> bool {
        self.runs.len() > FEWEST_TARGETS
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    /// Target 0 is the default.
    fn switch(cases: impl IntoIterator<Item = (u64, u32)>, runs: &[f64]) -> Switch {
        Switch {
            cases: cases.into_iter().map(|(value, to)| (value, Block::from_u32(to))).collect(),
            default: Block::from_u32(0),
            runs: (0..).map(Block::from_u32).zip(runs.iter().copied()).collect(),
            largest: 255,
            only_picks_values: false,
        }
    }

    const SCANNER: [(u64, u32); 6] = [(5, 1), (6, 2), (7, 3), (22, 4), (24, 4), (25, 4)];

    #[test]
    fn only_a_likely_target_is_tested_first() {
        let likely = switch(SCANNER, &[10.0, 10.0, 0.0, 0.0, 80.0]);
        let expected = Shortcut { target: Block::from_u32(4), low: 22, span: 3, mask: 0b1101 };
        assert_eq!(likely.shortcut(Some(1.0)), Some(expected));
        assert_eq!(likely.shortcut(Some(100.0)), None);
        assert_eq!(Switch { only_picks_values: true, ..likely }.shortcut(Some(1.0)), None);
        assert_eq!(switch(SCANNER, &[20.0, 20.0, 10.0, 10.0, 40.0]).shortcut(Some(1.0)), None);
    }

    #[test]
    fn only_a_range_check_that_seldom_fails_is_dropped() {
        let missing =
            |default| switch(SCANNER, &[default, 1e3, 1e3, 0.0, 0.0]).missing_cases(Some(1.0));
        assert_eq!(missing(1.0).map(|values| values.len()), Some(250));
        assert_eq!(missing(500.0), None);
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn a_shortcut_takes_exactly_its_targets_values(
            cases in prop::collection::vec((0..80_u64, 0..4_u32), 1..12),
            runs in prop::array::uniform4(0.0..9.0),
            base in prop::sample::select(vec![0, u64::MAX - 79]),
        ) {
            let switch = switch(cases.into_iter().map(|(value, to)| (base + value, to)), &runs);
            if let Some(Shortcut { target, low, span, mask }) = switch.shortcut(None) {
                for value in (0..200).map(|step| base.wrapping_add(step)) {
                    let bit = value.wrapping_sub(low);
                    let taken = if bit <= span { mask >> bit & 1 == 1 } else { target == switch.default };
                    prop_assert_eq!(taken, switch.target(value) == target);
                }
            }
        }
    }
}
