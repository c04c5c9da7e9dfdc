//! Overlapping paths (Tallam, Zhang and Gupta, "Extending Path Profiling across Loop Backedges and
//! Procedure Boundaries", sections 2.1 and 3.1).
//!
//! An overlapping path is a *first half*, which is a Ball-Larus path or its prefix up to a call,
//! and an *extension*, which is a prefix of what ran next. Its id is the pair of their numbers.
//!
//! The paper's probes count predicates as they run, to know where an extension stops. Ours count
//! each first half with all that followed it, and the reader trims that to the degree. This needs
//! no code on any edge beyond Ball and Larus', and one count serves their path too.

mod probes;
mod regions;

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Digraph};
use rustc_hash::FxHashMap;

use self::regions::Regions;
use super::ball_larus::BallLarus;
use super::counters::{self, Counters, Storage};
use super::{Cut, PathId, Ranges, Scheme, Weights};
use crate::probe::Probes;
use crate::program::Site;
use crate::{FunctionId, Program, Role, Selection, Step, Transfer, Walk};

/// Stands for the first half, where a path extends none.
const NO_PATH: u64 = counters::FIRST_NUMBER - 1;

pub struct Overlap {
    whole: BallLarus,
    regions: PrimaryMap<FunctionId, Regions>,
    /// Each call has a range of numbers, for the paths to it and for the paths from it. They lie
    /// just below 2⁶⁴, so that most are as short in an instruction as small numbers are.
    sites: Ranges<(FunctionId, Site)>,
    site_numbers: FxHashMap<(FunctionId, Site), u64>,
    /// None if paths overlap everywhere. It moves probes, and changes no number.
    selection: Option<Selection>,
}

/// The steps of an extension, and the least number that stands for them.
struct Extension {
    steps: Vec<Step>,
    number: u64,
}

impl Overlap {
    pub fn new(
        program: &Program,
        degree: Option<u32>,
        selection: Option<Selection>,
        cap: u64,
    ) -> Self {
        let whole = BallLarus::new(program, cap);
        let regions = (program.functions.iter())
            .map(|(id, function)| Regions::new(function, &whole.functions[id], degree))
            .collect();
        let mut calls = Vec::new();
        for (id, function) in &program.functions {
            let sites = function.graph.blocks().flat_map(|block| function.sites(block));
            calls.extend(sites.map(|site| (whole.functions[id].path_count(), (id, site))));
        }
        calls.sort_unstable();
        let mut sites =
            Ranges::starting_at(u64::MAX - calls.iter().map(|call| call.0).sum::<u64>());
        let number = |(paths, call)| (call, sites.push(call, paths));
        let site_numbers = calls.into_iter().rev().map(number).collect();
        Self { whole, regions, sites, site_numbers, selection }
    }

    fn selects(&self, has: impl FnOnce(&Selection) -> bool) -> bool {
        self.selection.as_ref().is_none_or(has)
    }

    /// Whether the function's paths can be halves of pairs.
    fn pairs_in(&self, function: FunctionId) -> bool {
        self.selects(|it| it.functions.contains(&function))
    }

    /// An overlapping path's steps, and its id with the extension trimmed.
    fn decode(&self, program: &Program, PathId(first, second): PathId) -> Option<(Walk, PathId)> {
        let mut steps = self.first_half(program, first)?;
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
        Some((Walk { role, steps, boundary }, PathId(first, extension.number)))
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
        let place = if self.pairs_in(function) { probes::place } else { probes::place_unpaired };
        place(self, program, function, weights)
    }

    fn walk(&self, program: &Program, id: PathId) -> Option<Walk> {
        if id.1 == 0 { self.whole.walk(program, id) } else { Some(self.decode(program, id)?.0) }
    }

    fn selection(&self) -> Option<&Selection> {
        self.selection.as_ref()
    }

    fn storage(&self) -> Storage {
        let things = self.counters().path_count().saturating_add(self.site_numbers.len() as u64);
        let array_length =
            if self.selection.is_some() { self.counters().storage().array_length } else { 0 };
        Storage { array_length, ..Storage::for_pairs(things) }
    }

    fn is_path(&self, program: &Program, id: PathId) -> bool {
        self.whole.is_path(program, id)
            || self.decode(program, id).is_some_and(|found| found.1 == id)
    }

    fn paths_of_key(&self, program: &Program, key: PathId) -> Option<[Option<PathId>; 2]> {
        if !key.is_pair() && self.selection.is_some() {
            return self.whole.paths_of_key(program, key);
        }
        let second = Some(PathId(key.1, 0)).filter(|&id| self.whole.is_path(program, id));
        match key.0 {
            NO_PATH => Some([Some(second?), None]),
            _ => Some([second, Some(self.decode(program, key)?.1)]),
        }
    }
}
