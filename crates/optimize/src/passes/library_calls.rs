//! Follows hot paths into the C library: each call gets fast paths for the lengths that it met.
//!
//! ```text
//!   n = strlen(s);     =>     if (a zero is among the 16 bytes at s) n = its place;
//!                             else n = strlen(s);
//! ```

use crate::code::{Findings, FunctionId, Routine};
use crate::cost::{Worth, cycles};
use crate::edit::{Change, CountedPath, FastCall, FastPath};
use crate::planner::{Bid, Bids, Planner, Proposal, all_items, paying_bids};
use crate::report::Counter;
use crate::round::Round;
use crate::split::Flaw;

pub const FAST_CALLS: Counter = Counter::changes("fast_calls");

/// The share of a test's rarer outcomes that are mispredicted, beyond those that the library's own
/// tests of the length would be.
const UNFORESEEN_SHARE: f64 = 0.35;

/// The instructions of a call's paths.
const USUAL_SIZE: u64 = 16;

const fn pieces(shortest: u64, longest: u64) -> FastPath {
    FastPath::Pieces { shortest, longest }
}

/// The sets of paths among which a call chooses.
fn choices(routine: Routine) -> Vec<Vec<FastPath>> {
    let [short, long] = [16, 32].map(FastPath::Vectors);
    match routine {
        Routine::Searches => vec![vec![long], vec![short]],
        Routine::Compares => vec![vec![FastPath::FirstByte], vec![long], vec![short]],
        Routine::UsesState => vec![vec![FastPath::SingleThreaded]],
        Routine::Writes => {
            let classes = [
                &[pieces(0, 0)][..],
                &[pieces(1, 1), pieces(1, 3)],
                &[pieces(4, 7), pieces(8, 16), pieces(4, 16)],
                &[pieces(16, 32), pieces(16, 64)],
            ];
            classes.into_iter().fold(vec![Vec::new()], |sets, class| {
                let with = |it| sets.iter().map(move |set| [&set[..], &[it]].concat());
                sets.iter().cloned().chain(class.iter().copied().flat_map(with)).collect()
            })
        }
    }
}

/// Its instructions, and those that have run when it fails.
fn lengths_of(path: FastPath, routine: Routine) -> (u64, u64) {
    let operands = if routine == Routine::Compares { 2 } else { 1 };
    match path {
        FastPath::FirstByte => (5, 5),
        FastPath::Vectors(bytes) => {
            let tests = operands * 4 + bytes / 16 * (3 + operands);
            (tests + operands, tests)
        }
        FastPath::Pieces { shortest, longest } => {
            (2 + 2 * longest.div_ceil(shortest.max(1)) + 2 * u64::from(longest > 2 * shortest), 2)
        }
        FastPath::SingleThreaded => (8, 2),
    }
}

/// The likeliest paths come first.
fn appraise(
    mut paths: Vec<FastPath>,
    routine: Routine,
    found: Findings,
) -> (Worth, Vec<CountedPath>) {
    // The class of 8 to 16 bytes is counted as one, and belongs to the paths that end with it.
    let hits_of = |path: FastPath| {
        let (shortest, longest) = path.lengths().into_inner();
        found.calls(shortest + u64::from(shortest == 16)..=longest)
    };
    paths.sort_by_key(|&path| std::cmp::Reverse(hits_of(path)));
    let (mut worth, mut left) = (Worth::default(), found.calls(0..=u64::MAX));
    let count = |path| {
        let ((size, test), hits) = (lengths_of(path, routine), hits_of(path));
        left -= hits;
        // The library has no branch on whether the first bytes differ.
        let share = if path == FastPath::FirstByte { 1.0 } else { UNFORESEEN_SHARE };
        let unforeseen = hits.min(left) as f64 * share * cycles::MISPREDICTION;
        let gained = cycles::as_instructions(hits as f64 * cycles::LIBRARY_CALL - unforeseen);
        worth += Worth {
            saved: gained - hits as f64 * size as f64 - left as f64 * test as f64,
            added: size + test,
        };
        CountedPath { path, hits, misses: left }
    };
    let counted = paths.into_iter().map(count).collect();
    (worth, counted)
}

pub struct LibraryCalls;

impl Planner for LibraryCalls {
    type Item = FastCall;

    fn bids(round: &Round<'_>) -> Result<Bids<FastCall>, Flaw> {
        paying_bids(round, |body, _| {
            let bids = body.values.iter().filter_map(|(call, definition)| {
                let routine = definition.traits.routine?;
                let forms = choices(routine).into_iter();
                let mut forms =
                    Vec::from_iter(forms.map(|it| appraise(it, routine, body.findings(call))));
                let worths = Vec::from_iter(forms.iter().map(|it| it.0));
                let (worth, paths) =
                    forms.swap_remove(round.model.any_of(&worths, call.as_u32().into())?);
                (!paths.is_empty()).then_some((definition.block?, worth, FastCall { call, paths }))
            });
            bids.collect()
        })
    }

    /// No lengths are known yet, so it takes each call to have a path that is taken half the time.
    fn forecast(round: &Round<'_>) -> Result<Vec<Worth>, Flaw> {
        let bids = paying_bids(round, |body, flow| {
            let calls = body.values.values().filter(|it| it.traits.routine.is_some());
            let gain = (cycles::as_instructions(cycles::LIBRARY_CALL) - USUAL_SIZE as f64) / 2.0;
            let bid =
                |block| (block, Worth { saved: flow.blocks[block] * gain, added: USUAL_SIZE }, ());
            calls.filter_map(|it| it.block).map(bid).collect()
        })?;
        Ok(bids.all.iter().map(|bid| bid.worth).collect())
    }

    fn propose(
        round: &Round<'_>,
        function: FunctionId,
        accepted: &[&Bid<FastCall>],
    ) -> Result<Option<Proposal>, Flaw> {
        all_items(round, function, accepted, FAST_CALLS, Change::FastCalls)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cost::{CostModel, Profit};

    /// The counts are of the lengths up to 0, 1, 3, 7, 16, 32 and 64, and of longer ones.
    fn chosen(routine: Routine, counts: [u64; 8]) -> Vec<FastPath> {
        let forms = choices(routine).into_iter().map(|it| appraise(it, routine, Findings(counts)));
        let (worths, paths): (Vec<_>, Vec<_>) = forms.unzip();
        let best = Profit { price: 1.0 }.best(&worths);
        best.map_or(Vec::new(), |it| paths[it].iter().map(|counted| counted.path).collect())
    }

    #[test]
    fn a_comparison_gets_the_path_on_which_it_usually_ends() {
        let chosen = |counts| chosen(Routine::Compares, counts);
        assert_eq!(chosen([0, 980, 10, 10, 0, 0, 0, 0]), [FastPath::FirstByte]);
        assert_eq!(chosen([0, 400, 300, 200, 100, 0, 0, 0]), [FastPath::Vectors(16)]);
        assert_eq!(chosen([0, 0, 0, 100, 400, 500, 0, 0]), [FastPath::Vectors(32)]);
        assert_eq!(chosen([0, 0, 0, 0, 100, 0, 400, 500]), []);
    }

    #[test]
    fn a_copy_tests_its_likeliest_lengths_first_and_rare_ones_not_at_all() {
        let counts = [0, 0, 200, 400, 400, 0, 0, 1];
        assert_eq!(chosen(Routine::Writes, counts), [pieces(4, 16), pieces(1, 3)]);
    }

    #[test]
    fn a_threaded_program_keeps_its_plain_calls() {
        assert_eq!(chosen(Routine::UsesState, [10, 0, 0, 0, 0, 0, 0, 1000]), []);
    }
}
