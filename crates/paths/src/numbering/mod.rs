//! Gives every path of a program a number, and turns numbers back into paths.

mod acyclic;
mod ball_larus;
mod counters;
mod interprocedural;
mod mailbox;
mod overlap;
mod register;

use std::fmt;

use cranelift_entity::SecondaryMap;
use laneway_flow::Edge;
use serde::{Deserialize, Serialize};

use self::ball_larus::BallLarus;
use self::counters::Counters;
pub use self::counters::Storage;
use self::interprocedural::Interprocedural;
use self::overlap::Overlap;
use crate::probe::Probes;
use crate::program::{Function, Site};
use crate::{FunctionId, Program, Selection, Walk};

/// A program's paths number less than this, which leaves room for the numbers of its calls.
const NUMBER_LIMIT: u64 = 1 << 62;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    BallLarus,
    /// An extension passes `degree` predicates and stops at the next. By default that is a third
    /// of the most that its region has.
    Overlap {
        degree: Option<u32>,
    },
    Piecewise,
    Context,
}

impl Kind {
    /// Overlapping paths whose extensions are never trimmed.
    pub const WHOLE_PAIRS: Self = Self::Overlap { degree: Some(u32::MAX) };

    /// As `--kind` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::BallLarus => "ball-larus",
            Self::Overlap { .. } => "overlap",
            Self::Piecewise => "piecewise",
            Self::Context => "context",
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Overlap { degree: Some(degree) } => write!(f, "overlap of degree {degree}"),
            _ => f.write_str(self.name()),
        }
    }
}

/// A path's number. It has a meaning only in its own numbering.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PathId(pub(crate) u64, pub(crate) u64);

impl PathId {
    /// Of an overlap profile's paths, whether it has two halves.
    pub(crate) fn is_pair(self) -> bool {
        self.1 != 0
    }
}

/// A place where paths are cut short, because there would be too many to number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Cut {
    /// Paths end at this edge, as at a back edge.
    Edge(FunctionId, Edge),
    /// Paths pass over this call, as over a recursive one.
    Call(FunctionId, Site),
}

/// How often each edge is expected to run. It moves probes, and changes no number.
type Weights = SecondaryMap<Edge, u64>;

/// One kind of path. Each method is given the program that the scheme was made for.
trait Scheme: Send + Sync {
    fn counters(&self) -> &Counters;
    fn cuts(&self, program: &Program) -> Vec<Cut>;
    fn probes(&self, program: &Program, function: FunctionId, weights: &Weights) -> Probes;
    fn walk(&self, program: &Program, id: PathId) -> Option<Walk>;

    fn selection(&self) -> Option<&Selection> {
        None
    }

    fn storage(&self) -> Storage {
        self.counters().storage()
    }

    fn is_path(&self, _program: &Program, id: PathId) -> bool {
        self.counters().locate(id).is_some()
    }

    /// The paths that one count under `key` stands for, unless no probe can count that key.
    fn paths_of_key(&self, program: &Program, key: PathId) -> Option<[Option<PathId>; 2]> {
        self.is_path(program, key).then_some([Some(key), None])
    }
}

/// A program, and the numbers of its paths of one kind.
pub struct Numbering {
    program: Program,
    kind: Kind,
    scheme: Box<dyn Scheme>,
}

impl Numbering {
    pub fn new(program: Program, kind: Kind) -> Self {
        Self::selective(program, kind, None)
    }

    /// Paths overlap only where `selection` says. The other kinds ignore it.
    pub fn selective(program: Program, kind: Kind, selection: Option<Selection>) -> Self {
        Self::with_limit(program, kind, selection, NUMBER_LIMIT)
    }

    pub(crate) fn with_limit(
        program: Program,
        kind: Kind,
        selection: Option<Selection>,
        limit: u64,
    ) -> Self {
        let scheme: Box<dyn Scheme> = match kind {
            Kind::BallLarus => {
                Box::new(BallLarus::new(&program, block_cap(&program, limit, |_| 1)))
            }
            Kind::Overlap { degree } => {
                // Each call numbers its function's paths once more.
                let calls = |f: &Function| f.blocks.values().map(|body| body.calls.len()).sum();
                let cap = block_cap(&program, limit, |function| usize::max(calls(function), 1));
                Box::new(Overlap::new(&program, degree, selection, cap))
            }
            Kind::Piecewise | Kind::Context => {
                let cap = block_cap(&program, limit, |_| 1);
                Box::new(Interprocedural::new(&program, kind == Kind::Context, cap, limit))
            }
        };
        Self { program, kind, scheme }
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn selection(&self) -> Option<&Selection> {
        self.scheme.selection()
    }

    pub fn cuts(&self) -> Vec<Cut> {
        self.scheme.cuts(&self.program)
    }

    /// The room that each thread's counters need.
    pub fn storage(&self) -> Storage {
        self.scheme.storage()
    }

    /// The code that counts the paths of `function`, kept off the edges of most `weights`.
    pub fn probes(&self, function: FunctionId, weights: &SecondaryMap<Edge, u64>) -> Probes {
        match self.program.functions[function].skipped {
            Some(_) => Probes::default(),
            None => self.scheme.probes(&self.program, function, weights),
        }
    }

    pub(crate) fn walk(&self, id: PathId) -> Option<Walk> {
        self.scheme.walk(&self.program, id)
    }

    pub(crate) fn is_path(&self, id: PathId) -> bool {
        self.scheme.is_path(&self.program, id)
    }

    /// Turns counts by the keys that probes use into counts of paths, if all the keys can occur.
    pub(crate) fn identify<T: Clone>(&self, counts: Vec<(PathId, T)>) -> Option<Vec<(PathId, T)>> {
        let mut paths = Vec::with_capacity(counts.len());
        for (key, count) in counts {
            let ids = self.scheme.paths_of_key(&self.program, key)?;
            paths.extend(ids.into_iter().flatten().map(|id| (id, count.clone())));
        }
        Some(paths)
    }

    /// The key that the array's counter at `index` stands for.
    pub(crate) fn array_key(&self, index: u64) -> Option<PathId> {
        self.scheme.counters().array_key(index)
    }
}

/// How many paths may run along one edge, if all together are to stay below `limit`.
fn block_cap(program: &Program, limit: u64, copies: impl Fn(&Function) -> usize) -> u64 {
    let size = |function: &Function| {
        let graph = &function.graph;
        let ways = |block| (graph.incoming(block).len() + 1) * (graph.outgoing(block).len() + 1);
        graph.blocks().map(ways).sum::<usize>().saturating_mul(copies(function))
    };
    let size = program.functions.values().map(size).fold(1, usize::saturating_add);
    (limit / size as u64).max(1)
}

/// Consecutive ranges of numbers, each with its owner.
#[derive(Clone)]
struct Ranges<T> {
    starts: Vec<(u64, T)>,
    end: u64,
}

impl<T: Copy> Ranges<T> {
    fn starting_at(first: u64) -> Self {
        Self { starts: Vec::new(), end: first }
    }

    /// Gives `owner` the next `length` numbers, and returns the first.
    fn push(&mut self, owner: T, length: u64) -> u64 {
        let first = self.end;
        self.starts.push((first, owner));
        self.end += length;
        first
    }

    /// The owner of `number`, and the number's place in its range.
    fn find(&self, number: u64) -> Option<(T, u64)> {
        let later = self.starts.partition_point(|&(first, _)| first <= number);
        let &(first, owner) = self.starts[..later].last().filter(|_| number < self.end)?;
        Some((owner, number - first))
    }
}
