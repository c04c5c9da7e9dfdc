//! Bounds on how often longer paths ran than a profile counts (Tallam, Zhang and Gupta, "Extending
//! Path Profiling across Loop Backedges and Procedure Boundaries", sections 2.2 and 3.2).
//!
//! Such a path is two *halves* that meet at a back edge, a call or a return. The profile says how
//! often each half ran, and how often a half was followed by anything that begins in a certain way:
//!
//! ```text
//!                 next:  A    B    C       a Ball-Larus profile gives the sum of each row,
//!   iteration A        [ . ][ .    . ]     and an overlap profile the sum of each bracket
//!   iteration B        [ . ][ .    . ]
//! ```
//!
//! `halves` cuts the paths up, `table` gathers the sums, and `solve` bounds the cells. The sum of
//! the lower bounds is the *definite* flow, and that of the upper bounds the *potential* flow.

mod halves;
mod solve;
mod table;
#[cfg(test)]
mod tests;

use self::table::Table;
use crate::{FunctionId, Kind, Profile, Role, Step, Walk};

/// The true count lies between these, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Bounds {
    pub lower: u64,
    pub upper: u64,
}

/// What a profile proves of the paths across loops, calls or returns.
#[derive(Clone, Debug)]
pub struct Flow {
    pub role: Role,
    /// How often any of these paths ran, which the profile does give exactly.
    pub real: u128,
    pub definite: u128,
    pub potential: u128,
    /// The paths with the highest upper bounds, highest first.
    pub hottest: Vec<(Walk, Bounds)>,
}

/// The flow across loops, calls and returns; nothing for the kinds that follow calls themselves.
/// Each lists up to `limit` of the paths that have a half in a `wanted` function.
pub fn estimate(profile: &Profile, limit: usize, wanted: impl Fn(FunctionId) -> bool) -> Vec<Flow> {
    if matches!(profile.kind(), Kind::Piecewise | Kind::Context) {
        return Vec::new();
    }
    let flow = |(role, table): (Role, Table)| {
        let (equations, legend) = table.into_equations();
        let solution = equations.solve();
        let rows_come_second = role == Role::Return && profile.kind() == Kind::BallLarus;
        let listed = |sum| {
            let (row, other) = &legend.rows[sum];
            wanted(row[0].function) || wanted(other.function())
        };
        let join = |(sum, column, bounds)| {
            let (row, column) = (&legend.rows[sum].0[..], &legend.columns[column][..]);
            let halves = if rows_come_second { [column, row] } else { [row, column] };
            (Walk { role, steps: halves.concat(), boundary: halves[0].len() }, bounds)
        };
        Flow {
            role,
            real: solution.real_flow(),
            definite: solution.definite_flow(),
            potential: solution.potential_flow(),
            hottest: solution.hottest(limit, listed).into_iter().map(join).collect(),
        }
    };
    let halves::Tables { loops, calls, returns } = halves::tabulate(profile);
    [(Role::Loop, loops), (Role::Call, calls), (Role::Return, returns)].map(flow).into()
}

/// A profile's overlapping paths, each extended as far as the bounds prove. Its definite flow goes
/// to whole pairs, and the rest of its count stays with the extension that was counted.
pub fn definite_walks(profile: &Profile, mut visit: impl FnMut(Walk, u64)) {
    if !matches!(profile.kind(), Kind::Overlap { .. }) {
        return;
    }
    let halves::Tables { loops, calls, returns } = halves::tabulate(profile);
    for (role, table) in [(Role::Loop, loops), (Role::Call, calls), (Role::Return, returns)] {
        let (equations, legend) = table.into_equations();
        let solution = equations.solve();
        for (sum, (row, route)) in &legend.rows {
            let join =
                |second: &[Step]| Walk { role, steps: [row, second].concat(), boundary: row.len() };
            let (cells, open) = solution.definite_cells(sum);
            for (column, count) in cells {
                visit(join(&legend.columns[column]), count);
            }
            let columns = &equations.groups[equations.sums[sum].0];
            if let Some(&any) = columns.first().filter(|_| open > 0) {
                visit(join(&route.known_part(&legend.columns[any])), open);
            }
        }
    }
}
