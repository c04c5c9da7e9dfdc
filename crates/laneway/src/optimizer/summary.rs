//! What `optimize` tells the user at the end. These are the fields of its JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use laneway_flow::Digraph;
use laneway_llvm::Module;
use laneway_optimize::profile::ProfileStore;
use serde::Serialize;

use super::candidates::Candidate;
use super::growth::Growth;
use super::heap_report::HeapReport;
use super::postlink::Postlink;
use super::race_options::RaceOptions;
use super::shards::Sizes;
use super::stored::Fit;
use super::summary_text::SummaryText;
use super::time_spent::TimeSpent;
use super::timing::Timing;
use super::verdict::Verdict;
use crate::jobs::Statistics;
use crate::passes::Transformation;
use crate::run::{StepTime, terminal};

/// Fields are only ever added within a version.
pub const VERSION: u32 = 1;

/// The exit code if `--require-gain` is not met.
const GAIN_NOT_SHOWN: u8 = 3;

#[derive(Serialize)]
pub struct Summary {
    pub version: u32,
    /// The original, as the user named it.
    pub program: String,
    pub output: String,
    /// None if nothing was timed.
    pub verdict: Option<Verdict>,
    /// False if the counts came from a stored profile or a plan.
    pub trained: bool,
    pub training: Coverage,
    /// None if it was trained, or if a plan's profiles fit as they were.
    pub profile: Option<Fit>,
    /// None if the original ran too briefly to be sampled, or not at all.
    pub time_spent: Option<TimeSpent>,
    /// If the original or the control was written, this and the next two are of a candidate that lost.
    pub changes: BTreeMap<&'static str, u64>,
    #[serde(flatten)]
    pub transformation: Transformation,
    pub postlink: Option<Postlink>,
    /// The files that were linked as they are, with the reason.
    pub native_files: Vec<String>,
    /// The exports that a shared library often calls through the loader, the most called first.
    pub interposable: Vec<String>,
    /// None if the program was one module.
    pub shards: Option<Sizes>,
    /// By their kind.
    pub jobs: BTreeMap<&'static str, Statistics>,
    pub original_code_bytes: u64,
    /// None if no control was built to compare it with.
    pub growth: Option<Growth>,
    pub heap: HeapReport,
    pub written: Candidate,
    /// The original won the race, so it was written, without its captured data.
    pub kept_original: bool,
    /// Whether a workload showed that the result behaves as the original does.
    pub checked: bool,
    pub timing: Option<Timing>,
    /// Counts that were lost, and failures that did not come back.
    pub warnings: Vec<String>,
    pub steps: Vec<StepTime>,
    /// What laneway and its tools took, without the workloads.
    pub cpu_seconds: f64,
}

impl Summary {
    /// Prints it, and returns the command's exit code.
    pub fn conclude(&self, options: &RaceOptions) -> anyhow::Result<ExitCode> {
        let text = SummaryText { summary: self, verbose: options.verbose };
        // A reader that has left is no failure, and must not open the gate either.
        if let Err(error) = writeln!(terminal::stdout(), "{text}")
            && error.kind() != ErrorKind::BrokenPipe
        {
            return Err(error.into());
        }
        let Some(shortfall) = self.verdict.as_ref().and_then(Verdict::shortfall) else {
            return Ok(ExitCode::SUCCESS);
        };
        terminal::print_message(&format!("laneway: {}: {shortfall}", self.program));
        Ok(GAIN_NOT_SHOWN.into())
    }
}

/// How much of the program training reached.
#[derive(Serialize)]
pub struct Coverage {
    pub functions: usize,
    pub functions_reached: usize,
    pub blocks: usize,
    pub blocks_reached: usize,
    pub paths: usize,
}

impl Coverage {
    pub fn new(module: &Module, profile: &ProfileStore) -> Self {
        let mut coverage =
            Self { functions: 0, functions_reached: 0, blocks: 0, blocks_reached: 0, paths: 0 };
        for (id, function) in module.identified_functions() {
            let (graph, paths) = (function.graph(), &profile.of(id).paths);
            coverage.functions += 1;
            coverage.functions_reached += usize::from(!paths.is_empty());
            coverage.blocks += graph.node_count();
            coverage.blocks_reached +=
                BTreeSet::from_iter(paths.iter().flat_map(|path| path.blocks(&graph))).len();
            coverage.paths += paths.len();
        }
        coverage
    }
}
