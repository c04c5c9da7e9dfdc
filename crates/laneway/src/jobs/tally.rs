//! Shows how many jobs are done, and how long the others will take.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::HumanDuration;

use super::lock;
use super::order::Order;
use crate::run::Progress;

#[derive(Default)]
pub struct Tally(Mutex<Counts>);

/// Of all the batches that are under way.
#[derive(Default)]
struct Counts {
    batches: usize,
    start: Option<Instant>,
    all: Work,
    done: Work,
}

#[derive(Clone, Copy, Default)]
struct Work {
    jobs: usize,
    bytes: u64,
}

/// It ends when this is dropped.
pub struct Batch<'a>(&'a Tally);

impl Work {
    fn add(&mut self, order: &Order) {
        self.jobs += 1;
        self.bytes += order.input_bytes();
    }
}

impl Tally {
    pub fn expect(&self, orders: &[&Order]) -> Batch<'_> {
        let mut counts = lock(&self.0);
        counts.batches += 1;
        counts.start.get_or_insert_with(Instant::now);
        orders.iter().for_each(|it| counts.all.add(it));
        Batch(self)
    }

    pub fn finish(&self, order: &Order) {
        let mut counts = lock(&self.0);
        counts.done.add(order);
        if let Some(start) = counts.start.filter(|_| counts.done.jobs < counts.all.jobs) {
            Progress::detail(&describe(counts.done, counts.all, start.elapsed()));
        }
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        let mut counts = lock(&self.0.0);
        counts.batches -= 1;
        if counts.batches == 0 {
            *counts = Counts::default();
        }
    }
}

fn describe(done: Work, all: Work, elapsed: Duration) -> String {
    let left = elapsed.mul_f64((all.bytes - done.bytes) as f64 / done.bytes.max(1) as f64);
    format!("{} of {} jobs done, about {} left", done.jobs, all.jobs, HumanDuration(left))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_goes_by_bytes_and_not_by_jobs() {
        let (done, all) = (Work { jobs: 1, bytes: 600 }, Work { jobs: 9, bytes: 800 });
        let text = describe(done, all, Duration::from_secs(540));
        assert_eq!(text, "1 of 9 jobs done, about 3 minutes left");
    }
}
