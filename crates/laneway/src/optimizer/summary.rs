//! What `optimize` tells the user at the end, as text and as JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io::Write;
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
use super::time_spent::TimeSpent;
use super::timing::Timing;
use crate::passes::Transformation;
use crate::run::{StepTime, terminal};

/// Fields are only ever added within a version.
pub const VERSION: u32 = 1;

/// More names than this are only counted in the text; the JSON has them all.
const MOST_NAMES: usize = 3;

#[derive(Serialize)]
pub struct Summary {
    pub version: u32,
    pub output: String,
    pub training: Coverage,
    /// None if the profiles are of this very build and its inlining.
    pub profile: Option<super::stored::Fit>,
    /// None if the original ran too briefly to be sampled, or not at all.
    pub time_spent: Option<TimeSpent>,
    pub changes: BTreeMap<&'static str, u64>,
    #[serde(flatten)]
    pub transformation: Transformation,
    pub postlink: Option<Postlink>,
    /// The files that were linked as they are, with the reason.
    pub native_files: Vec<String>,
    /// The exports that a shared library often calls through the loader, the most called first.
    pub interposable: Vec<String>,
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
    pub fn conclude(&self, _: &RaceOptions) -> anyhow::Result<ExitCode> {
        writeln!(terminal::stdout(), "{self}")?;
        Ok(ExitCode::SUCCESS)
    }
}

/// How much of the program training reached.
#[derive(Serialize)]
pub struct Coverage {
    functions: usize,
    functions_reached: usize,
    blocks: usize,
    blocks_reached: usize,
    paths: usize,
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

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Coverage { functions, functions_reached, blocks, blocks_reached, paths } =
            self.training;
        let share = 100.0 * blocks_reached as f64 / blocks.max(1) as f64;
        writeln!(
            f,
            "Training  reached {functions_reached} of {functions} functions and {share:.0}% of \
             the blocks, along {paths} paths"
        )?;
        if let Some(fit) = &self.profile {
            writeln!(f, "Profile   {fit}")?;
        }
        if let Some(time_spent) = &self.time_spent {
            write!(f, "{time_spent}")?;
        }
        if self.changes.is_empty() {
            writeln!(f, "Changes   none: this is the control")?;
        }
        for (name, done, declined) in self.transformation.lines() {
            writeln!(f, "Changes   {name}: {done}")?;
            if let Some(declined) = declined {
                writeln!(f, "          declined: {declined}")?;
            }
        }
        if let Some(postlink) = &self.postlink {
            writeln!(f, "Changes   postlink: {postlink}")?;
        }
        let skipped = self.transformation.skipped.iter().map(|(name, why)| format!("{name} {why}"));
        write_some(f, "Left out ", skipped.chain(self.native_files.iter().cloned()).collect())?;
        if !self.interposable.is_empty() {
            write_some(f, "Exported ", self.interposable.clone())?;
            writeln!(
                f,
                "          These hot functions can be interposed, so calls of them go through the \
                 loader and are not optimized. Link with -Wl,-Bsymbolic-functions to free them."
            )?;
        }
        let (before, after) = (self.original_code_bytes, self.written.code_bytes);
        let growth = 100.0 * (after as f64 / before.max(1) as f64 - 1.0);
        writeln!(f, "Code      {after} bytes, {growth:+.1}% against the original")?;
        if let Some(Growth { control_bytes, added_bytes, allowed_bytes, layout_bytes }) =
            self.growth
        {
            if !self.written.control {
                writeln!(
                    f,
                    "          {added_bytes:+} bytes come from laneway's passes, which --growth allows {allowed_bytes}"
                )?;
            }
            let rest = control_bytes.cast_signed() - before.cast_signed();
            writeln!(
                f,
                "          {rest:+} bytes come from LLVM's inlining, unrolling and alignment by the profile, \
                 which --growth does not limit"
            )?;
            if layout_bytes != 0 {
                let layout = &self.written.layout;
                writeln!(f, "          {layout_bytes:+} bytes come from the layout {layout}")?;
            }
        }
        self.heap.write(f, &self.written)?;
        let has_changes = self.changes.values().any(|&count| count > 0);
        match &self.timing {
            Some(timing) => timing.write(f, &self.written, has_changes)?,
            None if self.checked => writeln!(f, "Time      not measured")?,
            None => writeln!(f, "Time      not measured: the result was neither run nor timed")?,
        }
        for warning in &self.warnings {
            writeln!(f, "Warning   {warning}")?;
        }
        if self.kept_original {
            return write!(
                f,
                "Wrote {}, which is the original without its captured data.",
                self.output
            );
        }
        let checked =
            if self.checked { ", which behaves as the original on the workloads" } else { "" };
        write!(f, "Wrote {}{checked}.", self.output)
    }
}

fn write_some(f: &mut fmt::Formatter<'_>, label: &str, items: Vec<String>) -> fmt::Result {
    for item in items.iter().take(MOST_NAMES) {
        writeln!(f, "{label} {item}")?;
    }
    match items.len().saturating_sub(MOST_NAMES) {
        0 => Ok(()),
        more => writeln!(f, "{label} {more} more, which --json lists"),
    }
}
