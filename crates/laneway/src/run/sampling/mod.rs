//! Finds where the original spends its CPU time, by sampling it with a timer.
//!
//! The kernel samples a run that happens anyway, unseen by the program. Where it refuses, a library is
//! preloaded into one more run, from which nothing else is learnt. No failure here is an error.
//!
//! [`Charges`] are the same samples of another build, each traced back to that build's own code.

mod charges;
mod kernel;
mod preload;
mod symbols;
mod unwind;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
pub use charges::Charges;
use serde::Serialize;
pub use symbols::Symbols;

use super::job::Outcome;
use super::race::TOO_SHORT;
use super::{Stage, Workload};

/// Fewer say nothing about shares.
const FEWEST_SAMPLES: u64 = 10;

/// About what it takes to map a page, clear it, and free it again.
const PAGE_FAULT: Duration = Duration::from_micros(1);

/// From the best to the worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum SamplingMethod {
    /// `perf_event_open`, in the kernel too.
    #[default]
    Perf,
    /// The same, outside the kernel.
    PerfUser,
    /// A timer's signal, outside the kernel.
    Preloaded,
    /// There are no samples, only the workloads' user and system times.
    Times,
}

/// What holds the code that a sample hit.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Source {
    Program,
    /// Another file, or a name such as `[vdso]`.
    Library(PathBuf),
    /// Code that the program generated.
    Memory,
}

/// A place in an ELF file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Position {
    Offset(u64),
    /// As it was linked.
    Address(u64),
}

/// How often the timer found the program's processes at each place.
#[derive(Debug, Default)]
pub struct Hits {
    pub user: BTreeMap<Source, BTreeMap<Position, u64>>,
    kernel: u64,
}

/// What the runs so far have shown.
#[derive(Debug, Default)]
pub struct Samples {
    pub method: SamplingMethod,
    pub hits: Hits,
    /// Those of the whole workloads.
    cpu_time: Duration,
    system_time: Duration,
    page_faults: u64,
}

impl SamplingMethod {
    /// Settles for a worse method whenever the kernel refuses one.
    fn open_timers(&mut self, with_stacks: bool) -> Option<kernel::Timers> {
        while *self < Self::Preloaded {
            let in_kernel = *self == Self::Perf;
            match kernel::Timers::open(in_kernel, with_stacks) {
                Ok(timers) => return Some(timers),
                Err(_) if in_kernel => *self = Self::PerfUser,
                Err(_) => *self = Self::Preloaded,
            }
        }
        None
    }
}

impl Source {
    /// `program` is a canonical path.
    fn of(file: &Path, program: &Path) -> Self {
        if file == program { Self::Program } else { Self::Library(file.to_owned()) }
    }
}

impl Hits {
    fn add(&mut self, source: &Source, position: Position) {
        *self.user.entry(source.clone()).or_default().entry(position).or_default() += 1;
    }

    fn add_sample(&mut self, memory: &kernel::Memory, address: u64) {
        match memory.file_at(address) {
            // The kernel has the upper half of the addresses.
            _ if address.cast_signed() < 0 => self.kernel += 1,
            Some((source, offset)) => self.add(source, Position::Offset(offset)),
            None => self.add(&Source::Memory, Position::Offset(0)),
        }
    }

    pub fn in_user_code(&self) -> u64 {
        self.user.values().flat_map(BTreeMap::values).sum()
    }

    pub fn count(&self) -> u64 {
        self.in_user_code() + self.kernel
    }
}

impl Samples {
    /// Has `run` run the original on `workload`, and adds where its time went.
    pub(super) fn take(
        &mut self,
        stage: &mut Stage,
        workload: &Workload,
        run: impl FnOnce(&mut Stage) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let outcome = match self.method.open_timers(false) {
            Some(timers) => timers.sample(
                &stage.real_slot(),
                &mut |memory, sample| self.hits.add_sample(memory, sample.address),
                || run(stage),
            )?,
            None => {
                let outcome = run(stage)?;
                if outcome.cpu_time >= TOO_SHORT {
                    let _ = preload::sample(stage, workload, &outcome, &mut self.hits);
                }
                outcome
            }
        };
        self.cpu_time += outcome.cpu_time;
        self.system_time += outcome.system_time;
        self.page_faults += outcome.page_faults;
        Ok(outcome)
    }

    /// None if the program ran too briefly to tell anything.
    pub(super) fn finish(self) -> Option<Self> {
        match self.method {
            _ if self.cpu_time < TOO_SHORT => None,
            _ if self.hits.count() >= FEWEST_SAMPLES => Some(self),
            SamplingMethod::Perf | SamplingMethod::PerfUser => None,
            _ => Some(Self { method: SamplingMethod::Times, hits: Hits::default(), ..self }),
        }
    }

    /// An estimate of the part of the kernel's share that goes to page faults.
    pub fn fault_share(&self) -> f64 {
        let seconds = self.page_faults as f64 * PAGE_FAULT.as_secs_f64();
        (seconds / self.cpu_time.as_secs_f64()).min(self.kernel_share())
    }

    pub fn kernel_share(&self) -> f64 {
        match self.method {
            SamplingMethod::Perf => self.hits.kernel as f64 / self.hits.count() as f64,
            _ => self.system_time.div_duration_f64(self.cpu_time),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::testing::workload;
    use crate::run::{Pace, Scratch};

    const COUNT: &str = "i=0; while [ $i -lt 150000 ]; do i=$((i+1)); done";

    /// The program is a shell, and not the file that runs the workload.
    fn sampled(method: SamplingMethod, command: &str) -> Option<Samples> {
        let mut stage = Stage::new(Path::new("/bin/sh"), &Pace::default()).unwrap();
        let (mut samples, workload) = (Samples { method, ..Samples::default() }, workload(command));
        let run = |stage: &mut Stage| stage.run_original(&workload)?.accept(&workload, false);
        samples.take(&mut stage, &workload, run).unwrap();
        samples.finish()
    }

    #[test]
    fn each_method_follows_the_programs_forks_and_no_other_command() {
        let shell = Source::Library(Path::new("/bin/sh").canonicalize().unwrap());
        for method in [SamplingMethod::Perf, SamplingMethod::PerfUser, SamplingMethod::Preloaded] {
            let command = format!("{{}} -c '({COUNT}); true'; {COUNT}");
            let samples = sampled(method, &command).unwrap();
            let sources = Vec::from_iter(samples.hits.user.keys());
            assert!(sources.contains(&&Source::Program) && !sources.contains(&&shell));
            assert!(format!("{sources:?}").contains("libc.so"), "{method:?}: {sources:?}");
            assert!((0.0..1.0).contains(&samples.kernel_share()));
        }
    }

    #[test]
    fn a_workload_that_the_preloaded_library_upsets_gives_only_its_times() {
        let command = format!("{{}} -c '{COUNT}'; test -z \"$LANEWAY_SAMPLES\"");
        let samples = sampled(SamplingMethod::Preloaded, &command).unwrap();
        assert_eq!((samples.method, samples.hits.count()), (SamplingMethod::Times, 0));
    }

    #[test]
    fn a_brief_workload_is_not_run_again() {
        let folder = Scratch::new().unwrap();
        let command = format!("{{}} -c echo >> {:?}", folder.join("runs"));
        assert!(sampled(SamplingMethod::Preloaded, &command).is_none());
        assert_eq!(std::fs::read(folder.join("runs")).unwrap(), b"\n");
    }
}
