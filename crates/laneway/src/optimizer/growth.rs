//! Holds the passes to their budget in the executable, where the ledger's estimates cannot.
//!
//! LLVM unrolls, aligns and spills after our passes have run, so only the control can show what they
//! added. If that is too much, they run again with less room.

use serde::Serialize;

use super::candidates::Candidate;
use crate::passes::table::Group;
use crate::passes::{ModelName, Recipe};

/// The passes may add this much more than their budget.
const TOLERANCE: f64 = 1.2;

/// Another attempt aims at this share of the budget, so that it seldom needs a third.
const AIM: f64 = 0.9;

/// The ledger's estimates are taken to be too low by at most this factor.
const LARGEST_ERROR: f64 = 3.0;

/// After so many, the passes are left out.
const MOST_ATTEMPTS: usize = 4;

/// The code of one candidate, beside that of the control. The two are compared in one layout.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Growth {
    pub control_bytes: u64,
    pub added_bytes: i64,
    pub allowed_bytes: u64,
    /// What the race added by choosing another layout.
    pub layout_bytes: i64,
}

impl Growth {
    pub fn of(candidate: &Candidate, control: &Candidate) -> Self {
        let control_bytes = control.code_bytes;
        Self {
            control_bytes,
            added_bytes: candidate.code_bytes.cast_signed() - control_bytes.cast_signed(),
            allowed_bytes: candidate.recipe.allowed_bytes(control_bytes),
            layout_bytes: 0,
        }
    }

    /// For the same code in another layout.
    pub fn laid_out_as(self, candidate: &Candidate) -> Self {
        let before = self.control_bytes.cast_signed() + self.added_bytes;
        Self { layout_bytes: candidate.code_bytes.cast_signed() - before, ..self }
    }

    /// The share of what was added that would have fitted, if it is too much.
    fn fitting_share(self) -> Option<f64> {
        let (added, allowed) = (self.added_bytes as f64, self.allowed_bytes as f64);
        (added > TOLERANCE * allowed).then(|| allowed / added)
    }
}

/// Builds for testing are held to the ledger alone: they add checks, or changes that do not pay.
pub fn is_measured(recipe: &Recipe) -> bool {
    recipe.groups().any(|group| group != Group::Postlink)
        && recipe.cost_model == ModelName::Profit
        && !recipe.trap_folded
        && !recipe.is_limited()
}

/// Whether only a control can tell. The ledger was `charged` that much for the candidate.
pub fn may_be_too_much(recipe: &Recipe, charged: i64, candidate: &Candidate) -> bool {
    LARGEST_ERROR * charged as f64 > recipe.allowed_bytes(candidate.code_bytes) as f64
}

/// The recipe to try next, if this attempt has grown too much. The ledger was `charged` that much.
pub fn tightened(
    recipe: &Recipe,
    growth: Option<Growth>,
    charged: i64,
    attempt: usize,
) -> Option<Recipe> {
    let share = growth?.fitting_share();
    let room = (charged as f64 * share.filter(|_| is_measured(recipe))? * AIM) as u64;
    Some(if room > 0 && attempt < MOST_ATTEMPTS {
        Recipe { ledger_bytes: Some(room), ..recipe.clone() }
    } else {
        recipe.keeping(|row| row.group.is_none_or(|group| group == Group::Postlink))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::passes::PassOptions;

    #[test]
    fn too_much_growth_leaves_less_room_and_at_last_none() {
        let recipe = PassOptions::default().recipe();
        let next = |added_bytes, attempt| {
            let growth = Growth {
                control_bytes: 10_000,
                added_bytes,
                allowed_bytes: 1_000,
                layout_bytes: 0,
            };
            tightened(&recipe, Some(growth), 800, attempt)
        };
        assert_eq!(next(1_200, 1), None);
        assert_eq!(next(2_000, 1).unwrap().ledger_bytes, Some(360));
        assert!(!is_measured(&next(2_000, MOST_ATTEMPTS).unwrap()));
    }
}
