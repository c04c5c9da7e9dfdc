//! Collects the halves of longer paths, and writes down what is known of their pairs.

use std::collections::BTreeMap;

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Edge};

use super::solve::{Column, Equations, Sum};
use crate::{FunctionId, Step, Transfer};

/// What tells one half from another. Routes that begin alike sort together.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route {
    function: FunctionId,
    /// Or none, to stand for all the halves that the table has of the function.
    start: Option<(Block, usize)>,
    edges: Vec<Edge>,
}

impl Route {
    /// The route of `steps`, which are all in one activation.
    pub fn of(steps: &[Step]) -> Self {
        let edge = |step: &Step| match step.next {
            Transfer::Edge(edge) => Some(edge),
            _ => None,
        };
        let Step { function, block, ref parts, .. } = steps[0];
        let edges = steps.iter().filter_map(edge).collect();
        Self { function, start: Some((block, parts.start)), edges }
    }

    pub fn starting_at(function: FunctionId, block: Block) -> Self {
        Self { function, start: Some((block, 0)), edges: Vec::new() }
    }

    pub fn anywhere_in(function: FunctionId) -> Self {
        Self { function, start: None, edges: Vec::new() }
    }

    pub fn function(&self) -> FunctionId {
        self.function
    }

    /// As much of a half that begins in this way as the route says.
    pub fn known_part(&self, half: &[Step]) -> Vec<Step> {
        let mut steps = Vec::from_iter(half.iter().take(self.edges.len() + 1).cloned());
        if let Some(last) = steps.get_mut(self.edges.len()) {
            last.next = Transfer::End;
        }
        steps
    }

    fn begins(&self, other: &Self) -> bool {
        let same_start = self.start.is_none() || self.start == other.start;
        self.function == other.function && same_start && other.edges.starts_with(&self.edges)
    }
}

/// A table of pairs. A row is the half that the profile knows whole; a column is the other half.
#[derive(Default)]
pub struct Table {
    columns: BTreeMap<Route, Half>,
    /// By the start of the other half, then the row's route, then the part at which the row ends.
    sums: BTreeMap<(Route, Route, usize), Half>,
}

struct Half {
    steps: Vec<Step>,
    count: u64,
}

/// The halves behind the ids of some [`Equations`].
#[derive(Default)]
pub struct Legend {
    /// With how the other half begins.
    pub rows: PrimaryMap<Sum, (Vec<Step>, Route)>,
    pub columns: PrimaryMap<Column, Vec<Step>>,
}

impl Table {
    /// `steps` ran `count` more times.
    pub fn add_column(&mut self, steps: &[Step], count: u64) {
        add(&mut self.columns, Route::of(steps), steps, count);
    }

    /// `count` more times, `row` was paired with a half that begins as `other` does.
    pub fn add_sum(&mut self, row: &[Step], other: Route, count: u64) {
        let end = row[row.len() - 1].parts.end;
        add(&mut self.sums, (other, Route::of(row), end), row, count);
    }

    pub fn into_equations(self) -> (Equations, Legend) {
        let (mut equations, mut legend) = (Equations::default(), Legend::default());
        let mut columns = BTreeMap::new();
        for (route, half) in self.columns {
            columns.insert(route, equations.capacities.push(half.count));
            legend.columns.push(half.steps);
        }
        let mut groups = BTreeMap::new();
        for ((other, ..), half) in self.sums {
            legend.rows.push((half.steps, other.clone()));
            let group = *groups.entry(other).or_insert_with_key(|start: &Route| {
                let members = columns.range(start..).take_while(|(route, _)| start.begins(route));
                equations.groups.push(members.map(|(_, &column)| column).collect())
            });
            equations.sums.push((group, half.count));
        }
        (equations, legend)
    }
}

fn add<K: Ord>(halves: &mut BTreeMap<K, Half>, key: K, steps: &[Step], count: u64) {
    let half = halves.entry(key).or_insert_with(|| Half { steps: steps.to_vec(), count: 0 });
    half.count = half.count.saturating_add(count);
}
