//! What the analysis sees of a function's loads, for the limit study (section 8.3).

use std::collections::BTreeMap;

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Edge};

use super::estimate::{Bounds, Estimator, estimate};
use super::lattice::{Availability, Certainty};
use super::scan::Obstacle;
use super::threads::{PointId, StretchId, Supply, Threads, User};
use crate::code::{Code, Op, Value};
use crate::options::Reach;
use crate::profile::Flow;

/// A flag that tells at run time whether a value is available.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    Always(bool),
    At(PointId),
}

pub struct SurveyedLoad {
    pub load: Value,
    pub available: Flag,
    /// What ends the thread that leads to it most often, unless its value is always available.
    pub obstacle: Option<Obstacle>,
}

pub struct Survey {
    pub loads: Vec<SurveyedLoad>,
    /// A phi for each flag that is not constant. Counting with them gives the exact reuse, which
    /// correlates the entries of every region with its exits.
    pub flags: BTreeMap<PointId, (Block, Vec<(Edge, Flag)>)>,
    /// The executed loads that find their value available, by each of the `ESTIMATORS`.
    pub estimates: [Bounds; Survey::ESTIMATORS.len()],
}

impl Survey {
    /// By the thesis's names. The last is the most precise.
    pub const ESTIMATORS: [(&str, Estimator); 5] = [
        ("PRE", Estimator::Pre),
        ("CMP-1", Estimator::Single),
        ("CMP-c", Estimator::Connected),
        ("CMP-r", Estimator::Reachable),
        ("CMP-f", Estimator::Flow),
    ];

    pub fn new(code: &dyn Code, flow: &Flow, reach: Reach) -> Self {
        let is_load = |value: Value| matches!(code.body().values[value].op, Op::Load(_));
        let wanted = |block, value| flow.blocks[block] > 0.0 && is_load(value);
        let threads = &Threads::new(code, flow, reach, false, wanted);
        let available = &Availability::new(threads);
        let flag = |stretch| match (available.after(stretch), threads.stretches[stretch].point()) {
            (Certainty::May, Some(point)) => Flag::At(point),
            (paths, _) => Flag::Always(paths == Certainty::Must),
        };
        let phi = |id: PointId| {
            let point = &threads.points[id];
            (id, (point.block, point.inputs.iter().map(|it| (it.edge, flag(it.from))).collect()))
        };
        let load = |&user: &User| SurveyedLoad {
            load: user.value,
            available: flag(user.stretch),
            obstacle: obstacle(threads, available, user.stretch),
        };
        Self {
            loads: threads.users.iter().map(load).collect(),
            flags: threads
                .points
                .keys()
                .filter(|&it| available.at(it) == Certainty::May)
                .map(phi)
                .collect(),
            estimates: Self::ESTIMATORS.map(|(_, it)| estimate(threads, available, it)),
        }
    }
}

/// Walks back along the busiest links that may lack the value.
fn obstacle(
    threads: &Threads<'_>,
    available: &Availability<'_>,
    from: StretchId,
) -> Option<Obstacle> {
    let (mut seen, mut pending) = (SecondaryMap::<PointId, bool>::new(), vec![from]);
    while let Some(stretch) = pending.pop() {
        match threads.stretches[stretch].supply {
            Supply::Blocked(obstacle) => return Some(obstacle),
            Supply::Point(point) if !std::mem::replace(&mut seen[point], true) => {
                let mut links = threads.points[point].inputs.clone();
                links.retain(|link| available.after(link.from) != Certainty::Must);
                links.sort_by_key(|link| threads.flow.edges[link.edge] as u64);
                pending.extend(links.iter().map(|link| link.from));
            }
            _ => {}
        }
    }
    None
}
