//! What the passes did, as the summary tells it.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use laneway_llvm::Module;
use laneway_optimize::{Decline, Pass, PassReport, Report};
use serde::Serialize;

use super::gate::Gate;

/// The JSON names this many of a pass's declined candidates, and counts them all.
const MOST_DECLINED: usize = 200;

#[derive(Clone, Serialize)]
pub struct Transformation {
    pub passes: BTreeMap<&'static str, PassSummary>,
    /// The functions that no pass may change, with the reason.
    pub skipped: BTreeMap<String, String>,
    pub planning_seconds: f64,
    pub verifier_seconds: f64,
    #[serde(skip)]
    pub gate: Gate,
}

#[derive(Clone, Default, Serialize)]
pub struct PassSummary {
    pub changes: u64,
    blocks_copied: u64,
    branches_decided: u64,
    executed_branches_removed: u64,
    constants_replaced: u64,
    loads_removed: u64,
    executed_loads_removed: u64,
    computations_removed: u64,
    stores_guarded: u64,
    switches_lowered: u64,
    copies_split: u64,
    entries_split: u64,
    exits_split: u64,
    bytes_added: u64,
    searches_cut_short: u64,
    declined_by_reason: BTreeMap<&'static str, u64>,
    /// The hottest first.
    declined: Vec<Declined>,
}

#[derive(Clone, Serialize)]
struct Declined {
    function: String,
    /// The block's place in the prepared function.
    block: u32,
    executions: u64,
    reason: &'static str,
}

impl Transformation {
    pub(super) fn new(module: &Module, report: Report, planning: Duration, gate: Gate) -> Self {
        let functions = module.functions();
        let names: Vec<_> = functions.iter().map(|function| function.name()).collect();
        let summary = |(pass, report)| (name_of(pass), PassSummary::new(report, &names));
        let skipped =
            functions.iter().filter_map(|it| Some((it.name(), it.untouchable()?.to_string())));
        Self {
            passes: report.into_iter().map(summary).collect(),
            skipped: skipped.collect(),
            planning_seconds: planning.as_secs_f64(),
            verifier_seconds: 0.0,
            gate,
        }
    }

    /// Adds what a later step of `pass` did, once the splits have been summed up.
    pub(super) fn add(&mut self, pass: Pass, step: &PassReport) {
        let pass = self.passes.entry(name_of(pass)).or_default();
        pass.changes += step.changes();
        pass.loads_removed += step.loads_removed;
        pass.executed_loads_removed += step.executed_loads_removed;
        pass.computations_removed += step.computations_removed;
        pass.stores_guarded += step.stores_guarded;
        pass.switches_lowered += step.switches_lowered;
        pass.copies_split += step.copies_split;
        pass.bytes_added += step.bytes_added;
        pass.searches_cut_short += step.searches_cut_short;
    }

    pub fn changes(&self) -> BTreeMap<&'static str, u64> {
        self.passes.iter().map(|(&name, pass)| (name, pass.changes)).collect()
    }
}

impl PassSummary {
    fn new(mut report: PassReport, names: &[String]) -> Self {
        let mut declined_by_reason = BTreeMap::new();
        for declined in &report.declined {
            *declined_by_reason.entry(reason(declined.reason)).or_default() += 1;
        }
        report.declined.sort_by_key(|declined| Reverse(declined.executions));
        let declined = report.declined.iter().take(MOST_DECLINED).map(|declined| Declined {
            function: names[declined.function.as_u32() as usize].clone(),
            block: declined.block.as_u32(),
            executions: declined.executions,
            reason: reason(declined.reason),
        });
        Self {
            changes: report.changes(),
            blocks_copied: report.blocks_copied,
            branches_decided: report.branches_decided,
            executed_branches_removed: report.executed_branches_removed,
            constants_replaced: report.constants_replaced,
            loads_removed: report.loads_removed,
            executed_loads_removed: report.executed_loads_removed,
            computations_removed: report.computations_removed,
            stores_guarded: report.stores_guarded,
            switches_lowered: report.switches_lowered,
            copies_split: report.copies_split,
            entries_split: report.entries_split,
            exits_split: report.exits_split,
            bytes_added: report.bytes_added,
            searches_cut_short: report.searches_cut_short,
            declined_by_reason,
            declined: declined.collect(),
        }
    }

    /// One line on what the pass declined, if it declined anything.
    pub fn declined(&self) -> Option<String> {
        let counts =
            self.declined_by_reason.iter().map(|(reason, count)| format!("{count} {reason}"));
        (!self.declined.is_empty()).then(|| Vec::from_iter(counts).join(", "))
    }
}

pub(super) fn name_of(pass: Pass) -> &'static str {
    match pass {
        Pass::Lanes => "lanes",
        Pass::Branches => "branches",
        Pass::Values => "values",
    }
}

fn reason(decline: Decline) -> &'static str {
    match decline {
        Decline::Unanalysable => "unanalysable",
        Decline::Uncorrelated => "uncorrelated",
        Decline::SearchTooLong => "search-too-long",
        Decline::TooMuchCode => "too-much-code",
        Decline::OverBudget => "over-budget",
        Decline::Crowded => "crowded",
        Decline::NoRegister => "no-register",
        Decline::Vectorizable => "vectorizable",
    }
}

impl fmt::Display for PassSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { blocks_copied, entries_split, bytes_added, .. } = self;
        write!(
            f,
            "{blocks_copied} blocks copied and {entries_split} calls split (about {bytes_added} bytes)"
        )?;
        if self.loads_removed + self.computations_removed > 0 {
            let Self { loads_removed, computations_removed, executed_loads_removed, .. } = self;
            write!(
                f,
                "; {computations_removed} computations removed, and {loads_removed} loads that ran \
                 {executed_loads_removed} times"
            )?;
        }
        let Self { branches_decided, executed_branches_removed, .. } = self;
        if *branches_decided > 0 {
            write!(
                f,
                "; {branches_decided} branches removed, which ran {executed_branches_removed} times"
            )?;
        }
        if self.switches_lowered > 0 {
            write!(f, "; {} switches lowered", self.switches_lowered)?;
        }
        Ok(())
    }
}
