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

use super::candidates::{Candidate, ORIGINAL};
use super::probe_profile::ProbeProfile;
use super::released_options::ReleasedOptions;
use super::shards::Sharding;
use super::stored::Outline;
use super::trainer::{Edges, Profiles, Trainer};
use super::value_profile::ValueProfile;
use crate::envelope;
use crate::passes::Recipe;

const MAGIC: &[u8; 8] = b"LANEPLAN";
/// Version 2 added edges that were counted without dead loops, the original as a layout, and the
/// plans of reproducers. Version 3 has a recipe in place of the options. In version 4, a recipe may
/// combine layouts, and may inline without edges. In version 5 it may have another heap. Version 6
/// added the outline, and the edges of a `.profdata`. Version 7 added shards.
const VERSION: u32 = 7;

#[derive(Serialize, Deserialize)]
pub struct PlanFile {
    /// The captured program's identity.
    program: ByteArray<32>,
    /// None if the run failed before it had counted them, or if the recipe needs none.
    edges: Option<Edges>,
    #[serde(default)]
    outline: Option<Outline>,
    paths: Vec<ByteBuf>,
    #[serde(default)]
    values: Vec<ValueProfile>,
    #[serde(default)]
    probes: Vec<ProbeProfile>,
    #[serde(default)]
    sharding: Option<Sharding>,
    pub recipe: Recipe,
    /// The original was faster than every candidate, and is written in the recipe's place.
    pub keeps_original: bool,
    /// The digest of the executable that was written. A reproducer's plan has none.
    result: Option<ByteArray<32>>,
}

/// Versions 1 and 2.
#[derive(Deserialize)]
struct PlanWithOptions {
    program: ByteArray<32>,
    edges: Option<Edges>,
    paths: Vec<ByteBuf>,
    passes: ReleasedOptions,
    layout: String,
    result: Option<ByteArray<32>>,
}

impl From<PlanWithOptions> for PlanFile {
    fn from(
        PlanWithOptions { program, edges, paths, passes, layout, result }: PlanWithOptions,
    ) -> Self {
        let (recipe, keeps_original) = (passes.recipe(&layout), layout == ORIGINAL);
        let (outline, values, probes, sharding) = Default::default();
        Self {
            program,
            edges,
            outline,
            paths,
            values,
            probes,
            sharding,
            recipe,
            keeps_original,
            result,
        }
    }
}

impl PlanFile {
    pub fn new(trainer: &Trainer<'_>, written: &Candidate) -> Result<Self> {
        let (result, keeps_original) = (Some(digest(&written.executable)?), written.is_original());
        Ok(Self { result, keeps_original, ..Self::unfinished(trainer, written.recipe.clone()) })
    }

    /// The plan of a run that failed.
    pub(super) fn unfinished(trainer: &Trainer<'_>, recipe: Recipe) -> Self {
        Self {
            program: trainer.captured.identity().into(),
            edges: trainer.profiles.edges.clone(),
            outline: trainer.profiles.outline.clone(),
            paths: trainer.profiles.paths.iter().map(|it| it.to_bytes().into()).collect(),
            values: trainer.profiles.values.clone(),
            probes: trainer.profiles.probes.clone(),
            sharding: trainer.profiles.sharding.clone(),
            recipe,
            keeps_original: false,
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
        let plan: Self = match version {
            ..=2 => envelope::open::<PlanWithOptions>(sealed).map_err(|_| damaged())?.0.into(),
            _ => envelope::open(sealed).map_err(|_| damaged())?.0,
        };
        plan.recipe.validate()?;
        plan.outline.iter().try_for_each(Outline::validate).map_err(|_| damaged())?;
        ensure!(plan.sharding.iter().all(Sharding::is_consistent), damaged());
        Ok(plan)
    }

    /// Has `trainer` answer with this plan's profiles. After an unfinished run it goes on training.
    pub fn supply(&self, trainer: &mut Trainer<'_>) -> Result<()> {
        ensure!(
            self.result.is_some() || self.is_of(trainer),
            "the plan is a reproducer's, and is for another program or another build of this one."
        );
        let paths = self.paths.iter().map(|bytes| Profile::read(bytes));
        let (edges, values, probes) =
            (self.edges.clone(), self.values.clone(), self.probes.clone());
        let (outline, sharding) = (self.outline.clone(), self.sharding.clone());
        let profiles = Profiles {
            edges,
            outline,
            paths: paths.collect::<Result<_, _>>()?,
            values,
            probes,
            sharding,
        };
        if self.result.is_some() {
            trainer.rely_on(profiles)
        } else {
            trainer.resume(profiles)
        }
        Ok(())
    }

    /// Whether it was saved for this very build.
    pub fn is_of(&self, trainer: &Trainer<'_>) -> bool {
        *self.program == trainer.captured.identity()
    }

    pub fn gave_another(&self, executable: &Path) -> Result<bool> {
        let found = digest(executable)?;
        Ok(self.result.is_some_and(|result| result != found))
    }
}

fn digest(file: &Path) -> Result<ByteArray<32>> {
    Ok((*blake3::hash(&fs::read(file)?).as_bytes()).into())
}
