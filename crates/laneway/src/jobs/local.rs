//! Runs jobs on this machine's cores.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;

use anyhow::{Context, Result};

use super::lock;
use crate::codegen::LLVM_STACK_BYTES;

/// Jobs get threads of their own. One of rayon's would start another job whenever its own waits for
/// parallel work, and so hold many modules at once.
pub struct Cores {
    count: usize,
    /// Several batches may be under way.
    taken: Mutex<usize>,
    freed: Condvar,
}

struct Core<'a>(&'a Cores);

impl Cores {
    pub fn new(count: usize) -> Self {
        Self { count, taken: Mutex::new(0), freed: Condvar::new() }
    }

    /// Starts the items in their order, and no more after a failure.
    pub fn share<T: Sync>(
        &self,
        items: &[T],
        work: impl Fn(&T) -> Result<()> + Sync,
    ) -> Result<()> {
        let next = AtomicUsize::new(0);
        let work_on = || {
            let _core = self.take();
            while let Some(item) = items.get(next.fetch_add(1, Ordering::Relaxed)) {
                work(item).inspect_err(|_| next.store(items.len(), Ordering::Relaxed))?;
            }
            Ok(())
        };
        thread::scope(|scope| {
            let start = |_| {
                thread::Builder::new().stack_size(LLVM_STACK_BYTES).spawn_scoped(scope, work_on)
            };
            let threads: Result<Vec<_>, _> = (0..self.count.min(items.len())).map(start).collect();
            let threads = threads.context("cannot start threads; try fewer --jobs")?;
            let join = |it: thread::ScopedJoinHandle<'_, _>| {
                it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            };
            threads.into_iter().try_for_each(join)
        })
    }

    fn take(&self) -> Core<'_> {
        let taken = self.freed.wait_while(lock(&self.taken), |taken| *taken == self.count);
        *taken.unwrap_or_else(PoisonError::into_inner) += 1;
        Core(self)
    }
}

impl Drop for Core<'_> {
    fn drop(&mut self) {
        *lock(&self.0.taken) -= 1;
        self.0.freed.notify_one();
    }
}
