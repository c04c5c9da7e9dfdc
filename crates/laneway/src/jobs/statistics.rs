//! What the jobs of one kind took, as the summary's JSON tells it.

use serde::Serialize;

use super::Blob;
use super::order::{Order, Outcome};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Here,
    Cache,
    Distributor,
}

/// The times are those of the jobs that ran, wherever that was.
#[derive(Clone, Default, Serialize)]
pub struct Statistics {
    pub count: usize,
    pub cached: usize,
    pub distributed: usize,
    seconds: f64,
    longest_seconds: f64,
    input_bytes: u64,
    output_bytes: u64,
}

impl Statistics {
    pub(super) fn add(&mut self, order: &Order, outcome: &Outcome, origin: Origin) {
        self.count += 1;
        self.cached += usize::from(origin == Origin::Cache);
        self.distributed += usize::from(origin == Origin::Distributor);
        if origin != Origin::Cache {
            self.seconds += outcome.seconds;
            self.longest_seconds = self.longest_seconds.max(outcome.seconds);
        }
        self.input_bytes += order.input_bytes();
        self.output_bytes +=
            outcome.named.iter().chain([&outcome.output]).map(Blob::bytes).sum::<u64>();
    }
}
