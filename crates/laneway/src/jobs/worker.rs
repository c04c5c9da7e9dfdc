//! The other end of a distributor: does one job from its files.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::order::{Contents, Order, Outcome};
use super::{Blobs, Job, identity};

/// A kind of job, as a worker looks it up.
pub struct Kind {
    name: &'static str,
    carry_out: fn(&Order, &Blobs) -> Result<Outcome>,
}

impl Kind {
    pub const fn of<J: Job>() -> Self {
        Self { name: J::NAME, carry_out: Order::carry_out::<J> }
    }
}

/// The job's inputs lie beside `file`. Returns its outcome, or the reason for its failure, packed.
pub fn work(file: &Path, kinds: &[Kind]) -> Result<Vec<u8>> {
    let blobs = &Blobs::new()?;
    let adopt = |path: &Path| {
        blobs.put(&fs::read(path).with_context(|| format!("cannot read {}", path.display()))?)
    };
    let order = adopt(file)?;
    let no_job = || format!("{} is not a job of laneway's", file.display());
    let Contents { builds, kind, inputs, .. } = blobs.load(&order).ok().with_context(no_job)?;
    let own = identity::of_builds()?;
    ensure!(
        builds == own,
        "the job is for {builds}, and this worker has {own}. Install the same builds of both on every machine."
    );
    for input in &inputs {
        let path = file.with_file_name(input.to_string());
        ensure!(adopt(&path)? == *input, "{} has arrived damaged", path.display());
    }
    let kind = kinds.iter().find(|it| it.name == kind).with_context(no_job)?;
    let order = Order { file: order, inputs };
    let outcome = (kind.carry_out)(&order, blobs);
    order.pack(outcome.as_ref().map_err(|error| format!("{error:#}")), blobs)
}
