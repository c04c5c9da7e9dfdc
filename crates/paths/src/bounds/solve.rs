//! Bounds on the cells of a table, from sums over parts of its rows and limits on its columns.
//!
//! The table is never built. Only the lower bounds above zero are kept, with what they leave *open*
//! of each sum and each column. An upper bound is the lower bound plus the smaller open amount.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;

use super::Bounds;

/// The bounds hold after every pass, so stopping here could only leave them wider. Groups that
/// share no column, as in every whole profile, settle in the first.
const MOST_PASSES: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Column(u32);
entity_impl!(Column, "column");

/// Columns between which the profile cannot tell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Group(u32);
entity_impl!(Group, "group");

/// The cells of one row in the columns of one group. No cell is in two sums.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sum(u32);
entity_impl!(Sum, "sum");

#[derive(Debug, Default)]
pub struct Equations {
    /// The most that each column's cells can add up to.
    pub capacities: PrimaryMap<Column, u64>,
    pub groups: PrimaryMap<Group, Vec<Column>>,
    pub sums: PrimaryMap<Sum, (Group, u64)>,
}

/// The fixed point of some [`Equations`].
pub struct Solution<'a> {
    equations: &'a Equations,
    /// What a group's sums have beyond its capacity: paths that began and never finished. Any of
    /// the sums may be too high by this much.
    excess: SecondaryMap<Group, u128>,
    lower: SecondaryMap<Sum, FxHashMap<Column, u64>>,
    open_sums: PrimaryMap<Sum, u64>,
    open_columns: PrimaryMap<Column, u64>,
}

impl Equations {
    pub fn solve(&self) -> Solution<'_> {
        let mut solution = Solution {
            equations: self,
            excess: self.excess(),
            lower: SecondaryMap::new(),
            open_sums: self.sums.values().map(|&(_, count)| count).collect(),
            open_columns: self.capacities.clone(),
        };
        for _ in 0..MOST_PASSES {
            if !solution.raise_lower_bounds() {
                break;
            }
        }
        solution
    }

    fn excess(&self) -> SecondaryMap<Group, u128> {
        let mut excess: SecondaryMap<Group, u128> = SecondaryMap::new();
        for &(group, count) in self.sums.values() {
            excess[group] += u128::from(count);
        }
        for (group, columns) in &self.groups {
            let capacity = total(columns.iter().map(|&column| &self.capacities[column]));
            excess[group] = excess[group].saturating_sub(capacity);
        }
        excess
    }
}

impl Solution<'_> {
    /// A cell must take whatever of its sum the others' upper bounds cannot (equations 8 and 18).
    /// That leaves less open, which lowers the others' upper bounds (equations 7 and 17).
    fn raise_lower_bounds(&mut self) -> bool {
        let rankings = self.rankings();
        let mut raised = false;
        for (sum, &(group, _)) in &self.equations.sums {
            let (open, ranking) = (self.open_sums[sum], &rankings[group]);
            let slack = (ranking.room_for(open) + self.excess[group]).saturating_sub(open.into());
            for &(room, column) in &ranking.columns {
                let forced = u128::from(room.min(open)).saturating_sub(slack) as u64;
                if forced == 0 {
                    break;
                }
                // Only counts that contradict each other can force more than is open.
                let forced = forced.min(self.open_columns[column]).min(self.open_sums[sum]);
                *self.lower[sum].entry(column).or_default() += forced;
                self.open_sums[sum] -= forced;
                self.open_columns[column] -= forced;
                raised |= forced > 0;
            }
        }
        raised
    }

    fn rankings(&self) -> PrimaryMap<Group, Ranking> {
        let rank = |group: &Vec<Column>| {
            Ranking::new(group.iter().map(|&column| (self.open_columns[column], column)).collect())
        };
        self.equations.groups.values().map(rank).collect()
    }

    /// The sum of all cells, which is known although the cells are not.
    pub fn real_flow(&self) -> u128 {
        let sums = total(self.equations.sums.values().map(|(_, count)| count));
        sums - self.excess.values().sum::<u128>()
    }

    /// The sum of all lower bounds.
    pub fn definite_flow(&self) -> u128 {
        total(self.lower.values().flat_map(|cells| cells.values()))
    }

    /// The lower bounds above zero in one sum, by column, and what they leave of it.
    pub fn definite_cells(&self, sum: Sum) -> (Vec<(Column, u64)>, u64) {
        let mut cells = Vec::from_iter(self.lower[sum].iter().map(|(&column, &it)| (column, it)));
        cells.retain(|cell| cell.1 > 0);
        cells.sort_unstable();
        (cells, self.open_sums[sum])
    }

    /// The sum of all upper bounds.
    pub fn potential_flow(&self) -> u128 {
        let rankings = self.rankings();
        let room = |(sum, &(group, _))| Ranking::room_for(&rankings[group], self.open_sums[sum]);
        self.definite_flow() + self.equations.sums.iter().map(room).sum::<u128>()
    }

    /// The `limit` cells of `wanted` sums that have the highest upper bounds, highest first.
    pub fn hottest(
        &self,
        limit: usize,
        wanted: impl Fn(Sum) -> bool,
    ) -> Vec<(Sum, Column, Bounds)> {
        let rankings = self.rankings();
        let mut kept = BinaryHeap::new();
        for (sum, &(group, _)) in self.equations.sums.iter().filter(|&(sum, _)| wanted(sum)) {
            let certain = &self.lower[sum];
            let mut offer = |column: Column, lower: u64| {
                let upper = lower + self.open_sums[sum].min(self.open_columns[column]);
                let cell = (Reverse((upper, lower)), sum, column);
                kept.extend((upper > 0).then_some(cell));
                upper > 0 && (kept.len() <= limit || kept.pop() != Some(cell))
            };
            for (&column, &lower) in certain {
                offer(column, lower);
            }
            // These only get cooler, so the first that is not kept is the last to try.
            for &(_, column) in &rankings[group].columns {
                if !certain.contains_key(&column) && !offer(column, 0) {
                    break;
                }
            }
        }
        let cell = |(Reverse((upper, lower)), sum, column)| (sum, column, Bounds { lower, upper });
        kept.into_sorted_vec().into_iter().map(cell).collect()
    }
}

fn total<'a>(counts: impl Iterator<Item = &'a u64>) -> u128 {
    counts.map(|&count| u128::from(count)).sum()
}

/// The columns of one group, the one with the most room first.
struct Ranking {
    columns: Vec<(u64, Column)>,
    /// The room in all columns from each position on.
    room_from: Vec<u128>,
}

impl Ranking {
    fn new(mut columns: Vec<(u64, Column)>) -> Self {
        columns.sort_unstable_by_key(|&(room, column)| (Reverse(room), column));
        let mut room_from = vec![0; columns.len() + 1];
        for (position, &(room, _)) in columns.iter().enumerate().rev() {
            room_from[position] = room_from[position + 1] + u128::from(room);
        }
        Self { columns, room_from }
    }

    /// The sum over the columns of how much of `amount` each could take alone.
    fn room_for(&self, amount: u64) -> u128 {
        let roomy = self.columns.partition_point(|&(room, _)| room >= amount);
        roomy as u128 * u128::from(amount) + self.room_from[roomy]
    }
}

#[cfg(test)]
mod tests {
    use cranelift_entity::EntityRef;

    use super::*;

    fn equations(capacities: &[u64], groups: &[&[usize]], sums: &[(usize, u64)]) -> Equations {
        let columns = |group: &&[usize]| group.iter().copied().map(Column::new).collect();
        Equations {
            capacities: capacities.iter().copied().collect(),
            groups: groups.iter().map(columns).collect(),
            sums: sums.iter().map(|&(group, count)| (Group::new(group), count)).collect(),
        }
    }

    #[test]
    fn what_one_sum_must_take_settles_the_next() {
        let equations = equations(&[5, 5, 5], &[&[1, 2], &[0, 1], &[0]], &[(0, 5), (1, 5), (2, 5)]);
        let solution = equations.solve();
        assert_eq!((solution.definite_flow(), solution.potential_flow()), (15, 15));
    }

    #[test]
    fn any_sum_may_hold_the_paths_that_never_finished() {
        let equations = equations(&[9], &[&[0]], &[(0, 5), (0, 5)]);
        let solution = equations.solve();
        assert_eq!(solution.real_flow(), 9);
        let bounds: Vec<_> = solution.hottest(9, |_| true).iter().map(|cell| cell.2).collect();
        assert_eq!(bounds, [Bounds { lower: 4, upper: 5 }; 2]);
    }

    #[test]
    fn ten_billion_cells_are_not_listed() {
        let side = 100_000;
        let columns: Vec<usize> = (0..side).collect();
        let equations = equations(&vec![2; side], &[&columns], &vec![(0, 2); side]);
        let solution = equations.solve();
        assert_eq!((solution.definite_flow(), solution.potential_flow()), (0, 20_000_000_000));
        assert_eq!(solution.hottest(10, |_| true).len(), 10);
    }
}
