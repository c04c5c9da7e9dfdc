//! Work that is named by its content, and so can run on a thread, come from a cache, or go to another machine.
//!
//! A job is plain data, and its files are [`Blob`]s. Wherever it runs, it gives the same bytes.

mod blobs;
mod cache;
mod distributor;
mod identity;
mod local;
mod options;
mod order;
mod statistics;
mod tally;
pub mod worker;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Result;
pub use blobs::{Blob, Blobs};
use cache::Cache;
use distributor::Distributor;
use local::Cores;
pub use options::JobOptions;
use order::{Order, Outcome};
use serde::Serialize;
use serde::de::DeserializeOwned;
use statistics::Origin;
pub use statistics::Statistics;
use tally::Tally;

use crate::run::Progress;

/// It may depend on nothing but its fields and the builds of laneway and LLVM. Its fields must be
/// encoded the same way each time, which those of a `HashMap` are not.
pub trait Job: Serialize + DeserializeOwned + Sync {
    const NAME: &str;
    type Output: Serialize + DeserializeOwned;

    fn run(&self, blobs: &Blobs) -> Result<Self::Output>;
}

/// Gets jobs done, each only once.
pub struct Jobs {
    pub blobs: Blobs,
    cache: Option<Cache>,
    distributor: Option<Distributor>,
    cores: Cores,
    tally: Tally,
    /// The output of each order so far.
    done: Mutex<HashMap<Blob, Blob>>,
    statistics: Mutex<BTreeMap<&'static str, Statistics>>,
}

impl Jobs {
    pub fn new(options: &JobOptions) -> Result<Self> {
        let (tally, done, statistics) = Default::default();
        Ok(Self {
            blobs: Blobs::new()?,
            cache: options.cache()?,
            distributor: options.distributor()?,
            cores: Cores::new(rayon::current_num_threads()),
            tally,
            done,
            statistics,
        })
    }

    /// Returns their outputs, in their order.
    pub fn run<J: Job>(&self, jobs: impl IntoIterator<Item = J>) -> Result<Vec<J::Output>> {
        let orders = jobs.into_iter().map(|job| Order::of(&job, &self.blobs));
        let orders = orders.collect::<Result<Vec<_>>>()?;
        let mut open = Vec::from_iter(orders.iter().filter(|it| !self.is_done(it)));
        // The long ones go first, so that no core waits for one at the end.
        open.sort_by_key(|it| (std::cmp::Reverse(it.input_bytes()), it.file));
        open.dedup_by_key(|it| it.file);

        if let Some(cache) = &self.cache {
            self.cores.share(&open, |order| match cache.read(order, &self.blobs)? {
                Some(outcome) => self.accept::<J>(order, outcome, Origin::Cache),
                None => Ok(()),
            })?;
            open.retain(|it| !self.is_done(it));
        }
        let _batch = self.tally.expect(&open);
        if let Some(distributor) = &self.distributor {
            distributor.run(&open, &self.blobs, |order, result| match result {
                Ok(outcome) => self.accept::<J>(order, outcome, Origin::Distributor),
                // If the job itself is at fault, it fails here too, and leaves a reproducer.
                Err(failure) => {
                    Progress::note(&format!("A job failed on a worker, and runs here: {failure}"));
                    Ok(())
                }
            })?;
            open.retain(|it| !self.is_done(it));
        }
        self.cores.share(&open, |order| {
            self.accept::<J>(order, order.carry_out::<J>(&self.blobs)?, Origin::Here)
        })?;
        orders.iter().map(|it| self.blobs.load(&lock(&self.done)[&it.file].clone())).collect()
    }

    /// By the kind of job.
    pub fn statistics(&self) -> BTreeMap<&'static str, Statistics> {
        lock(&self.statistics).clone()
    }

    fn is_done(&self, order: &Order) -> bool {
        lock(&self.done).contains_key(&order.file)
    }

    fn accept<J: Job>(&self, order: &Order, outcome: Outcome, origin: Origin) -> Result<()> {
        if origin != Origin::Cache {
            if let Some(cache) = &self.cache {
                cache.write(order, &outcome, &self.blobs)?;
            }
            self.tally.finish(order);
        }
        lock(&self.statistics).entry(J::NAME).or_default().add(order, &outcome, origin);
        lock(&self.done).insert(order.file, outcome.output);
        Ok(())
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests;
