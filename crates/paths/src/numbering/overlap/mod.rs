//! Overlapping paths (Tallam, Zhang and Gupta, "Extending Path Profiling across Loop Backedges and
//! Procedure Boundaries", sections 2.1 and 3.1).
//!
//! An overlapping path is a *first half*, which is a Ball-Larus path or its prefix up to a call,
//! and an *extension*, which is a prefix of what ran next. Its id is the pair of their numbers.
//!
//! The paper's probes count predicates as they run, to know where an extension stops. Ours sum the
//! values of every edge that can lie within an extension, without a test. Whatever later edges add
//! to a prefix's number, the sum still names a path with that prefix, so the reader trims it.

mod probes;
mod regions;

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Digraph};
use rustc_hash::FxHashMap;

use self::regions::Regions;
use super::ball_larus::BallLarus;
use super::counters::Counters;
use super::{Cut, Identified, NUMBER_LIMIT, PathId, Ranges, Scheme, Weights};
use crate::probe::Probes;
use crate::program::Site;
use crate::{FunctionId, Program, Role, Step, Transfer, Walk};

/// Tags the first word of an overlapping path's id.
const PAIR: u64 = 1 << 63;

pub struct Overlap {
    whole: BallLarus,
    regions: PrimaryMap<FunctionId, Regions>,
    /// Each call has a range of numbers, for the paths to it and for the paths from it.
    sites: Ranges<(FunctionId, Site)>,
    site_numbers: FxHashMap<(FunctionId, Site), u64>,
}

/// The steps of an extension, and the least number that stands for them.
struct Extension {
    steps: Vec<Step>,
    number: u64,
}

impl Overlap {
    pub fn new(program: &Program, degree: Option<u32>, cap: u64) -> Self {
        let whole = BallLarus::new(program, cap);
        let mut regions = PrimaryMap::new();
        let (mut sites, mut site_numbers) =
            (Ranges::starting_at(NUMBER_LIMIT), FxHashMap::default());
        for (id, function) in &program.functions {
            let paths = &whole.functions[id];
            regions.push(Regions::new(function, paths, degree));
            for site in paths.order.nodes().iter().flat_map(|&block| function.sites(block)) {
                site_numbers.insert((id, site), sites.push((id, site), paths.path_count()));
            }
        }
        Self { whole, regions, sites, site_numbers }
    }

    /// An overlapping path's steps, and its id with the extension trimmed.
    fn decode(&self, program: &Program, PathId(tagged, second): PathId) -> Option<(Walk, PathId)> {
        let mut steps = self.first_half(program, tagged - PAIR)?;
        let last = steps.last()?;
        let (role, extension) = match last.next {
            Transfer::Edge(edge) => {
                let header = program.functions[last.function].graph.target(edge);
                let (function, start) = self.whole.start(second)?;
                let continues = function == last.function && start.0 == header;
                let region = self.regions[function].of_loop(header).filter(|_| continues)?;
                (Role::Loop, self.extend(program, function, start, second, region))
            }
            Transfer::Call => {
                let (function, start) = self.whole.start(second)?;
                let enters = start.0 == program.functions[function].graph.entry();
                let region = enters.then(|| self.regions[function].of_entry())?;
                (Role::Call, self.extend(program, function, start, second, region))
            }
            Transfer::Return => {
                let ((function, site), rest) = self.sites.find(second)?;
                let exists = rest < self.whole.functions[function].paths_from(site.block);
                let region = exists.then(|| self.regions[function].after_call(site))?;
                (Role::Return, self.extend(program, function, (site.block, rest), second, region))
            }
            Transfer::Surrogate | Transfer::End => return None,
        };
        let boundary = steps.len();
        steps.extend(extension.steps);
        Some((Walk { role, steps, boundary }, PathId(tagged, extension.number)))
    }

    fn first_half(&self, program: &Program, number: u64) -> Option<Vec<Step>> {
        let Some(((function, site), prefix)) = self.sites.find(number) else {
            let (function, start) = self.whole.start(number)?;
            return Some(self.whole.steps(program, function, start).collect());
        };
        let start = self.whole.functions[function].start(prefix)?;
        let mut steps = Vec::new();
        for step in self.whole.steps(program, function, start) {
            if step.block == site.block {
                steps.push(Step { parts: 0..site.call + 1, next: Transfer::Call, ..step });
                return Some(steps);
            }
            steps.push(step);
        }
        None
    }

    /// Follows the path numbered `number`, the `rest`th from `start`, as far as `region` reaches.
    fn extend(
        &self,
        program: &Program,
        function: FunctionId,
        (start, rest): (Block, u64),
        number: u64,
        region: regions::Region<'_>,
    ) -> Extension {
        let paths = &self.whole.functions[function];
        let whole = self.whole.steps(program, function, (start, rest));
        let steps = region.trim(&program.functions[function], paths, whole);
        let value = |step: &Step| match step.next {
            Transfer::Edge(edge) => paths.value(edge),
            _ => 0,
        };
        Extension { number: number - rest + steps.iter().map(value).sum::<u64>(), steps }
    }
}

impl Scheme for Overlap {
    fn counters(&self) -> &Counters {
        self.whole.counters()
    }

    fn cuts(&self, program: &Program) -> Vec<Cut> {
        self.whole.cuts(program)
    }

    fn probes(&self, program: &Program, function: FunctionId, weights: &Weights) -> Probes {
        probes::place(self, program, function, weights)
    }

    fn walk(&self, program: &Program, id: PathId) -> Option<Walk> {
        if id.0 < PAIR { self.whole.walk(program, id) } else { Some(self.decode(program, id)?.0) }
    }

    fn identify(&self, program: &Program, key: PathId) -> Identified {
        match key.0 {
            ..PAIR => self.whole.identify(program, key),
            PAIR => Identified::Nothing,
            _ => self
                .decode(program, key)
                .map_or(Identified::Impossible, |(_, id)| Identified::Path(id)),
        }
    }
}
