//! Charges each sample to the program's own code: to the instruction that it hit, or else to the call
//! that led to the library or the kernel where it fell.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use super::kernel::{Memory, PERIOD, Sample};
use super::unwind::Unwinder;
use super::{SamplingMethod, preload};
use crate::run::{Build, Stage, Workload};

/// CPU time by addresses as they were linked.
#[derive(Debug, Default)]
pub struct Charges {
    method: SamplingMethod,
    /// How many went to the two maps.
    pub samples: u64,
    pub instructions: BTreeMap<u64, Duration>,
    /// By an address within the calling instruction.
    pub calls: BTreeMap<u64, Duration>,
    /// No own code was on the stack, as far as that could be read.
    pub elsewhere: Duration,
}

impl Charges {
    /// Runs `executable` in the program's place. `own_code` is in order, and has no overlaps.
    pub fn take(
        &mut self,
        stage: &mut Stage,
        executable: &Path,
        own_code: &[Range<u64>],
        workload: &Workload,
        ignore_failure: bool,
    ) -> Result<()> {
        let run = match self.method.open_timers(true) {
            Some(timers) => {
                let mut unwinder = Unwinder::new(executable, own_code);
                let visit = &mut |memory: &Memory, sample: Sample| {
                    self.add(sample.stack.and_then(|it| unwinder.own_frame(memory, &it)), PERIOD);
                };
                let program = stage.real_slot();
                timers.sample(&program, visit, || {
                    stage.run(executable, Build::Finished, workload, &[])
                })?
            }
            None => preload::charge(stage, executable, workload, own_code, self)?,
        };
        run.accept(workload, ignore_failure).map(drop)
    }

    /// `place` is an address, and whether a call from there is under way.
    pub(super) fn add(&mut self, place: Option<(u64, bool)>, time: Duration) {
        self.samples += u64::from(place.is_some());
        *match place {
            Some((address, false)) => self.instructions.entry(address).or_default(),
            Some((address, true)) => self.calls.entry(address).or_default(),
            None => &mut self.elsewhere,
        } += time;
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use object::{Object, ObjectSymbol};

    use super::*;
    use crate::run::testing::workload;
    use crate::run::{Pace, Scratch, tool};
    use crate::toolchain::Toolchain;

    /// Only `caller` will count as its own code. `snprintf` has several frames, some with wrong tables
    /// for so large a number, and the clock is in the kernel's own library.
    const PROGRAM: &str = r#"
        #include <stdio.h>
        #include <time.h>
        char text[400];
        __attribute__((noinline)) void caller(int turn) {
          struct timespec now;
          for (int i = 0; i < 50; i++) clock_gettime(CLOCK_MONOTONIC, &now);
          text[snprintf(text, 300, "%f", turn * 1e200)] = 1;
        }
        int main(void) {
          while (clock() < CLOCKS_PER_SEC / 4) for (int i = 0; i < 2000; i++) caller(i);
        }"#;

    #[test]
    fn each_method_charges_a_library_to_its_caller() {
        let folder = Scratch::new().unwrap();
        let (source, program) = (folder.join("a.c"), folder.join("a"));
        fs::write(&source, PROGRAM).unwrap();
        tool(Toolchain::find().unwrap().clang().arg("-O2").arg(source).arg("-o").arg(&program))
            .unwrap();
        let bytes = fs::read(&program).unwrap();
        let file = object::File::parse(&*bytes).unwrap();
        let caller = file.symbol_by_name("caller").unwrap();
        let own_code = &Vec::from_iter([caller].map(|it| it.address()..it.address() + it.size()));

        for method in [SamplingMethod::Perf, SamplingMethod::PerfUser, SamplingMethod::Preloaded] {
            let mut stage = Stage::new(&program, &Pace::default()).unwrap();
            let mut charges = Charges { method, ..Charges::default() };
            charges.take(&mut stage, &program, own_code, &workload("{}"), false).unwrap();
            let in_calls: Duration = charges.calls.values().sum();
            let rest = charges.instructions.values().sum::<Duration>() + charges.elsewhere;
            assert!(in_calls > rest && charges.calls.len() >= 2, "{charges:?}");
            assert!(charges.calls.keys().all(|it| own_code[0].contains(it)), "{charges:?}");
        }
    }
}
