//! What the passes did to one shard, in a form that a job can return.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

use laneway_optimize::code::FunctionId;
use laneway_optimize::report::{Counter, Declined};
use laneway_report::change_log::ChangeLog;
use serde::{Deserialize, Serialize};

use super::changes::{RowRecord, Transformation};

#[derive(Serialize, Deserialize)]
pub struct Record {
    /// The pass, the counter's name, whether it counts changes, and the count.
    counts: Vec<(String, String, bool, u64)>,
    declined: Vec<(String, Vec<Declined>)>,
    /// Each row with its seconds and its bytes.
    rows: Vec<(String, f64, i64)>,
    skipped: BTreeMap<String, String>,
    planning_seconds: f64,
    verifier_seconds: f64,
    changes: ChangeLog,
    names: BTreeMap<FunctionId, String>,
}

impl From<Transformation> for Record {
    fn from(done: Transformation) -> Self {
        let (mut counts, mut declined) = (Vec::new(), Vec::new());
        for (pass, report) in done.report.0 {
            let count =
                |(it, count): (Counter, _)| (pass.into(), it.name.into(), it.is_change, count);
            counts.extend(report.counters.into_iter().map(count));
            declined.push((pass.into(), report.declined));
        }
        Self {
            counts,
            declined,
            rows: done
                .pipeline
                .iter()
                .map(|it| (it.name.into(), it.seconds, it.bytes_added))
                .collect(),
            skipped: done.skipped,
            planning_seconds: done.planning_seconds,
            verifier_seconds: done.verifier_seconds,
            changes: done.changed_lines.log,
            names: done.names.into_iter().collect(),
        }
    }
}

impl Transformation {
    /// Adds what was done to another shard.
    pub fn add(&mut self, record: Record) {
        for (pass, name, is_change, count) in record.counts {
            self.report.add(intern(&pass), Counter { name: intern(&name), is_change }, count);
        }
        for (pass, declined) in record.declined {
            self.report.0.entry(intern(&pass)).or_default().declined.extend(declined);
        }
        // A shard leaves out the rows that have nothing to do there.
        let mut next = 0;
        for (name, seconds, bytes_added) in record.rows {
            match self.pipeline[next..].iter().position(|it| it.name == name) {
                Some(skipped) => next += skipped,
                None => self
                    .pipeline
                    .insert(next, RowRecord { name: intern(&name), seconds: 0.0, bytes_added: 0 }),
            }
            self.pipeline[next].seconds += seconds;
            self.pipeline[next].bytes_added += bytes_added;
            next += 1;
        }
        self.skipped.extend(record.skipped);
        self.planning_seconds += record.planning_seconds;
        self.verifier_seconds += record.verifier_seconds;
        self.changed_lines.append(record.changes);
        self.names.extend(record.names);
    }
}

/// Only the few names of passes and counters come here.
fn intern(name: &str) -> &'static str {
    static KNOWN: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    known.get(name).copied().unwrap_or_else(|| {
        let name = String::leak(name.to_owned());
        known.insert(name);
        name
    })
}
