//! What the passes did, as the summary tells it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use laneway_llvm::Module;
use laneway_optimize::code::FunctionId;
use laneway_optimize::report::{Counter, PassReport, Report};
use serde::{Serialize, Serializer};

use super::changed_lines::ChangedLines;
use super::gate::Gate;
use super::recipe::Recipe;
use super::table::{self, Group};

/// The JSON names this many of a pass's declined candidates, and counts them all.
const MOST_DECLINED: usize = 200;

/// The JSON has these for every group, even at zero.
const RELEASED_COUNTERS: [&str; 14] = [
    "blocks_copied",
    "branches_decided",
    "executed_branches_removed",
    "constants_replaced",
    "loads_removed",
    "executed_loads_removed",
    "computations_removed",
    "stores_guarded",
    "switches_lowered",
    "copies_split",
    "entries_split",
    "exits_split",
    "bytes_added",
    "searches_cut_short",
];

/// How the text names the counters whose own names would need a manual.
const PLAIN_NAMES: [(&str, &str); 11] = [
    ("branches_avoided", "unpredictable branches avoided"),
    ("branches_decided", "branches removed"),
    ("computations_delayed", "computations moved off hot paths"),
    ("constants_replaced", "values made constant"),
    ("copies_split", "struct copies split"),
    ("entries_split", "calls sent to a specialized copy"),
    ("fast_calls", "library calls shortened"),
    ("self_calls_inlined", "recursive calls inlined"),
    ("stores_delayed", "stores moved off hot paths"),
    ("switches_lowered", "switches rearranged"),
    ("values_guarded", "tests for a usual value added"),
];

/// The other counters are statistics, and most of those are estimates.
fn changes_in_words(report: &PassReport) -> Vec<String> {
    let changes =
        report.counters.iter().filter(|(counter, count)| counter.is_change && **count > 0);
    let in_words = |(counter, count): (&Counter, &u64)| {
        let plain = PLAIN_NAMES.iter().find(|it| it.0 == counter.name);
        format!("{}: {count}", plain.map_or(counter.name, |it| it.1).replace('_', " "))
    };
    changes.map(in_words).collect()
}

#[derive(Clone)]
pub struct Transformation {
    pub(super) report: Report,
    /// The rows that ran, in their order.
    pub pipeline: Vec<RowRecord>,
    /// The functions that no pass may change, with the reason.
    pub skipped: BTreeMap<String, String>,
    pub planning_seconds: f64,
    pub verifier_seconds: f64,
    pub gate: Gate,
    pub(super) changed_lines: ChangedLines,
    groups: Vec<Group>,
    pub(super) names: HashMap<FunctionId, String>,
}

#[derive(Clone, Serialize)]
pub struct RowRecord {
    pub name: &'static str,
    pub seconds: f64,
    /// What the ledger was charged.
    pub bytes_added: i64,
}

#[derive(Serialize)]
struct PassSummary<'a> {
    changes: u64,
    #[serde(flatten)]
    counters: BTreeMap<&'static str, u64>,
    declined_by_reason: BTreeMap<&'static str, u64>,
    /// The hottest first.
    declined: Vec<Declined<'a>>,
}

#[derive(Serialize)]
struct Declined<'a> {
    function: &'a str,
    /// The block's place in the function, as the pass found it.
    block: u32,
    executions: u64,
    reason: &'static str,
}

impl Transformation {
    pub fn new(recipe: &Recipe, gate: Gate) -> Self {
        let groups = recipe.groups().filter(|&group| group != Group::Postlink).collect();
        let (report, pipeline, skipped, names) = Default::default();
        Self {
            report,
            pipeline,
            skipped,
            planning_seconds: 0.0,
            verifier_seconds: 0.0,
            gate,
            changed_lines: ChangedLines::default(),
            groups,
            names,
        }
    }

    pub(super) fn note_untouchable(&mut self, module: &Module) {
        let functions = module.functions().into_iter();
        self.skipped
            .extend(functions.filter_map(|it| Some((it.name(), it.untouchable()?.to_string()))));
    }

    /// A function may be gone by the time that the summary names it.
    pub(super) fn note_names(&mut self, module: &Module) {
        for (id, function) in module.identified_functions() {
            self.names.entry(id).or_insert_with(|| function.name());
        }
    }

    pub(super) fn name(&self, function: FunctionId) -> &str {
        &self.names[&function]
    }

    /// The bytes that the ledger was charged in all.
    pub fn charged(&self) -> i64 {
        self.pipeline.iter().map(|row| row.bytes_added).sum()
    }

    pub fn has_changed(&self, row: &str) -> bool {
        self.report.0.get(row).is_some_and(|report| report.changes() > 0)
    }

    /// For a build that replaces `dropped` and leaves its passes out: they changed nothing, and
    /// still declined what they did.
    pub fn replace(&mut self, mut dropped: Self) {
        dropped.report.0.values_mut().for_each(|report| report.counters.clear());
        self.report.merge(dropped.report);
        self.names.extend(dropped.names);
        self.groups = dropped.groups;
    }

    fn of_groups(&self) -> BTreeMap<&'static str, PassReport> {
        let mut groups =
            BTreeMap::from_iter(self.groups.iter().map(|it| (it.name(), PassReport::default())));
        for (&pass, report) in &self.report.0 {
            if let Some(group) = table::row(pass).and_then(|row| row.group) {
                groups.entry(group.name()).or_default().merge(report.clone());
            }
        }
        groups
    }

    /// By the names of `--passes`.
    pub fn changes(&self) -> BTreeMap<&'static str, u64> {
        self.of_groups().into_iter().map(|(name, report)| (name, report.changes())).collect()
    }

    /// Each kind of change, with its count over all passes.
    pub fn totals(&self) -> Vec<String> {
        let mut all = PassReport::default();
        self.report.0.values().for_each(|report| all.merge(report.clone()));
        changes_in_words(&all)
    }

    /// For each pass that has anything to tell: its name, what it did, and what it declined.
    pub fn lines(&self) -> Vec<(&'static str, String, Option<String>)> {
        let list = |items: Vec<String>| (!items.is_empty()).then(|| items.join(", "));
        let mut unlisted = self.report.0.clone();
        let line = |row: &table::Row| {
            let report = unlisted.remove(row.name)?;
            let done = list(changes_in_words(&report));
            let declined = self.summarize(report, &[]).declined_by_reason.into_iter();
            let declined =
                list(declined.map(|(reason, count)| format!("{count} {reason}")).collect());
            (done.is_some() || declined.is_some())
                .then(|| (row.name, done.unwrap_or("no change".into()), declined))
        };
        table::rows().filter_map(line).collect()
    }

    fn summarize(&self, mut report: PassReport, always: &[&'static str]) -> PassSummary<'_> {
        let mut declined_by_reason = BTreeMap::new();
        for declined in &report.declined {
            *declined_by_reason.entry(declined.reason.name()).or_default() += 1;
        }
        report.declined.sort_by_key(|declined| Reverse(declined.executions));
        let declined = report.declined.iter().take(MOST_DECLINED).map(|declined| Declined {
            function: self.name(declined.function),
            block: declined.block.as_u32(),
            executions: declined.executions,
            reason: declined.reason.name(),
        });
        let counted = report.counters.iter().map(|(counter, &count)| (counter.name, count));
        let counters = always.iter().map(|&name| (name, 0)).chain(counted).collect();
        PassSummary {
            changes: report.changes(),
            counters,
            declined_by_reason,
            declined: declined.collect(),
        }
    }
}

impl Serialize for Transformation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Json<'a> {
            passes: BTreeMap<&'static str, PassSummary<'a>>,
            pipeline: &'a [RowRecord],
            counters: BTreeMap<&'static str, BTreeMap<&'static str, u64>>,
            skipped: &'a BTreeMap<String, String>,
            planning_seconds: f64,
            verifier_seconds: f64,
            changed_lines: &'a ChangedLines,
        }
        let groups = self.of_groups().into_iter();
        let counters =
            |report: &PassReport| report.counters.iter().map(|it| (it.0.name, *it.1)).collect();
        let json = Json {
            passes: groups
                .map(|(name, report)| (name, self.summarize(report, &RELEASED_COUNTERS)))
                .collect(),
            pipeline: &self.pipeline,
            counters: self
                .report
                .0
                .iter()
                .map(|(&pass, report)| (pass, counters(report)))
                .collect(),
            skipped: &self.skipped,
            planning_seconds: self.planning_seconds,
            verifier_seconds: self.verifier_seconds,
            changed_lines: &self.changed_lines,
        };
        json.serialize(serializer)
    }
}
