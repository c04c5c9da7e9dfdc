//! The file of `--save-plan`: the profiles and the choices behind an optimized executable.
//!
//! Later releases must read these types, so a new field needs a default, and any other change needs
//! a new version.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use laneway_paths::Profile;
use serde::{Deserialize, Serialize};
use serde_bytes::{ByteArray, ByteBuf};

use super::PassOptions;
use super::candidates::Candidate;
use super::trainer::{Edges, Profiles, Trainer};
use crate::envelope;

const MAGIC: &[u8; 8] = b"LANEPLAN";
/// Version 2 added edges that were counted without dead loops, the original as a layout, and the
/// plans of reproducers.
const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
pub struct PlanFile {
    /// The captured program's identity.
    program: ByteArray<32>,
    /// None if the run failed before it had counted them.
    edges: Option<Edges>,
    paths: Vec<ByteBuf>,
    pub passes: PassOptions,
    pub layout: String,
    /// The digest of the executable that was written. A reproducer's plan has none.
    result: Option<ByteArray<32>>,
}

impl PlanFile {
    pub fn new(trainer: &Trainer<'_>, passes: &PassOptions, written: &Candidate) -> Result<Self> {
        let is_untransformed = written.control || written.is_original();
        let passes = if is_untransformed { passes.control() } else { passes.clone() };
        let result = Some(digest(&written.executable)?);
        Ok(Self { result, ..Self::unfinished(trainer, passes, written.layout) })
    }

    /// The plan of a run that failed.
    pub(super) fn unfinished(trainer: &Trainer<'_>, passes: PassOptions, layout: &str) -> Self {
        Self {
            program: trainer.captured.identity().into(),
            edges: trainer.profiles.edges.clone(),
            paths: trainer.profiles.paths.iter().map(|it| it.to_bytes().into()).collect(),
            passes,
            layout: layout.to_owned(),
            result: None,
        }
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok([&MAGIC[..], &VERSION.to_le_bytes(), &envelope::seal(self)?].concat())
    }

    pub fn read(file: &Path) -> Result<Self> {
        let read = || Self::parse(&fs::read(file)?);
        read().with_context(|| format!("cannot use the plan {}", file.display()))
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        let Some(rest) = bytes.strip_prefix(MAGIC) else {
            bail!("it is not a plan. `laneway optimize --save-plan FILE` writes them.")
        };
        let damaged = || anyhow!("it is truncated or damaged. Copy it again, or save a new one.");
        let (version, sealed) = rest.split_first_chunk().ok_or_else(damaged)?;
        let version = u32::from_le_bytes(*version);
        ensure!(
            version <= VERSION,
            "it has format {version}, and this laneway reads formats up to {VERSION}. Upgrade laneway."
        );
        Ok(envelope::open(sealed).map_err(|_| damaged())?.0)
    }

    /// Has `trainer` answer with this plan's profiles. After an unfinished run it goes on training.
    pub fn supply(&self, trainer: &mut Trainer<'_>) -> Result<()> {
        ensure!(
            *self.program == trainer.captured.identity(),
            "the plan is for another program, or for another build of this one. Save a new plan \
             with --train and --save-plan."
        );
        let paths = self.paths.iter().map(|bytes| Profile::read(bytes));
        let profiles =
            Profiles { edges: self.edges.clone(), paths: paths.collect::<Result<_, _>>()? };
        if self.result.is_some() {
            trainer.rely_on(profiles)
        } else {
            trainer.resume(profiles)
        }
        Ok(())
    }

    pub fn gave_another(&self, executable: &Path) -> Result<bool> {
        let found = digest(executable)?;
        Ok(self.result.is_some_and(|result| result != found))
    }
}

fn digest(file: &Path) -> Result<ByteArray<32>> {
    Ok((*blake3::hash(&fs::read(file)?).as_bytes()).into())
}
