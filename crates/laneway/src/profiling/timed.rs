//! Samples where the time of a prepared module goes.
//!
//! The original was compiled file by file, so its code is not that of the profile's blocks, and
//! counters would distort the times. So the module is built once more, with labels in their place.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use laneway_llvm::{Label, Module};
use laneway_paths::{PartTime, Times};

use super::line_table::{self, LineTable};
use crate::capture::Relinker;
use crate::codegen;
use crate::passes::pipelines::{FINISH, VECTORIZE};
use crate::run::{Bug, Charges, Stage, Workload};

/// With fewer, even the largest shares are uncertain by a tenth of the whole.
const FEWEST_SAMPLES: u64 = 100;

/// Blocks that shared a tail would share its samples.
const FLAGS: [&str; 3] = ["-O3", "-mllvm", "-enable-tail-merge=false"];

/// An executable without counters, whose every instruction is known to be of some part of a block.
pub struct Timed {
    executable: PathBuf,
    labels: Vec<Label>,
    lines: LineTable,
}

impl Timed {
    pub fn build(mut prepared: Module, relinker: &Relinker, out: &Path) -> Result<Self> {
        let labels = prepared.label_parts();
        prepared.verify().context(Bug("labelling broke the module"))?;
        prepared.run_passes(VECTORIZE)?;
        prepared.run_passes(FINISH)?;
        let objects = codegen::compile(prepared, &FLAGS, &relinker.backend, out)?;
        objects.iter().try_for_each(|it| line_table::protect(it))?;
        relinker.link(&objects, &[], out)?;
        Ok(Self { executable: out.to_owned(), labels, lines: LineTable::read(out)? })
    }

    /// None if there are too few samples to go by.
    pub fn sample(
        &self,
        stage: &mut Stage,
        workloads: &[Workload],
        ignore_failure: bool,
    ) -> Result<Option<Times>> {
        let (mut charges, own_code) = (Charges::default(), self.lines.ranges());
        for workload in workloads {
            charges.take(stage, &self.executable, &own_code, workload, ignore_failure)?;
        }
        Ok((charges.samples >= FEWEST_SAMPLES).then(|| self.by_part(&charges)))
    }

    fn by_part(&self, charges: &Charges) -> Times {
        let nanoseconds = |time: Duration| time.as_nanos() as u64;
        let elsewhere = nanoseconds(charges.elsewhere);
        let mut times = Times { samples: charges.samples, elsewhere, ..Times::default() };
        for (places, is_call) in [(&charges.instructions, false), (&charges.calls, true)] {
            for (&address, &time) in places {
                let total = match self.label_at(address) {
                    Some(Label { part, callee }) => {
                        let PartTime { own, libraries, .. } = times.parts.entry(*part).or_default();
                        if is_call { libraries.entry(callee.clone()).or_default() } else { own }
                    }
                    None => &mut times.elsewhere,
                };
                *total += nanoseconds(time);
            }
        }
        times
    }

    fn label_at(&self, address: u64) -> Option<&Label> {
        self.labels.get(self.lines.line_at(address)?.checked_sub(1)? as usize)
    }
}
