//! The jobs that work on one hot shard.

use anyhow::{Context, Result};
use laneway_llvm::shards::{Selection, Symbol};
use laneway_llvm::{Module, Residence, ShardProbes, Slice, TableAccess, Weights};
use laneway_optimize::ancestry::Ancestry;
use laneway_optimize::code::{Findings, FunctionId};
use laneway_optimize::cost::Worth;
use laneway_optimize::passes::probes;
use laneway_optimize::profile::{Flow, ProfileStore};
use laneway_paths::Program;
use serde::{Deserialize, Serialize};

use crate::capture::Backend;
use crate::codegen;
use crate::jobs::{Blob, Blobs, Job};
use crate::optimizer::builder::HOT_CALLS;
use crate::optimizer::stored::{self, Recollection};
use crate::passes::pipelines::PROMOTE_CALLS;
use crate::passes::table::{self, FINISHING, TRANSFORMATION};
use crate::passes::{self, Driver, Host, Recipe, Record, Terms, WithoutTraining};
use crate::run::Bug;

/// Joins a shard's pieces, and inlines and simplifies it.
#[derive(Serialize, Deserialize)]
pub struct Prepare {
    pieces: Vec<Blob>,
    /// What all the pieces have only for inlining or for its name.
    foreign: Selection,
    internal: Vec<Symbol>,
    recipe: Recipe,
}

#[derive(Serialize, Deserialize)]
pub struct Prepared {
    pub bitcode: Blob,
    /// It has no sources.
    pub described: Program,
    /// The [`Estimates`].
    pub estimates: Blob,
    pub interposable: Vec<String>,
}

/// How each function ran, by the edge profile.
pub type Estimates = (Vec<Flow>, Vec<Weights>);

impl Prepare {
    pub fn new(internal: Vec<Symbol>, recipe: &Recipe) -> Self {
        let (pieces, foreign) = Default::default();
        Self { pieces, foreign, internal, recipe: recipe.of_passes() }
    }

    pub fn add(&mut self, piece: Blob, selection: &Selection) {
        self.pieces.push(piece);
        let Selection { imported, declared, .. } = &mut self.foreign;
        for (all, more) in [(imported, &selection.imported), (declared, &selection.declared)] {
            all.extend(more);
            all.sort();
        }
    }
}

impl Job for Prepare {
    const NAME: &str = "prepare";
    type Output = Prepared;

    fn run(&self, blobs: &Blobs) -> Result<Prepared> {
        // All the functions of a plan's shard may be gone.
        let mut module =
            self.pieces.first().map_or_else(|| Ok(Module::table()?), |it| blobs.module(it))?;
        for piece in self.pieces.iter().skip(1) {
            module.link(&blobs.get(piece)?)?;
        }
        module.demote_imports(&self.foreign);
        // The profile knows a call's targets by the names that they have as long as none is local.
        module.run_passes(PROMOTE_CALLS)?;
        module.internalize(&self.internal);
        module.verify().context(Bug("joining a shard broke it"))?;

        let steps = &self.recipe.steps();
        let driver =
            Driver::new(passes::Job::new(&self.recipe, steps), module, ProfileStore::default());
        let rows = table::preparation("dispatch-priors", "isolate-calls");
        let bitcode = blobs.put_module(&driver.run(&[rows], &mut WithoutTraining)?.0)?;
        // Later jobs see the order of uses that reading gives.
        let module = blobs.module(&bitcode)?;
        let estimates: Estimates =
            (module.functions().iter().map(|it| it.flow()).collect(), module.weights());
        Ok(Prepared {
            bitcode,
            described: describe(&module),
            estimates: blobs.store(&estimates)?,
            interposable: module.interposable_functions_called(HOT_CALLS),
        })
    }
}

fn describe(module: &Module) -> Program {
    Program::joining(String::new(), [&module.describe(String::new(), String::new())])
}

/// Compiles a shard with path counters.
#[derive(Serialize, Deserialize)]
pub struct CountPaths {
    pub prepared: Blob,
    pub number: u32,
    /// Its [`ShardProbes`].
    pub probes: Blob,
    pub residence: Residence,
    pub backend: Backend,
}

impl Job for CountPaths {
    const NAME: &str = "count-paths";
    type Output = Vec<Blob>;

    fn run(&self, blobs: &Blobs) -> Result<Vec<Blob>> {
        let (mut module, probes) =
            (blobs.module(&self.prepared)?, blobs.load::<ShardProbes>(&self.probes)?);
        module.strip_debug_info();
        module.add_path_probes(&describe(&module), &probes, TableAccess::Call, self.residence);
        module.announce_confinement();
        module.verify().context(Bug("instrumenting broke the module"))?;
        codegen::compile_shard_quickly(module, self.number, &self.backend, blobs)
    }
}

/// Carries the paths of a shard over from an earlier build.
#[derive(Serialize, Deserialize)]
pub struct Recall {
    pub prepared: Blob,
    pub earlier: Program,
    pub paths: Blob,
}

impl Job for Recall {
    const NAME: &str = "recall";
    type Output = Blob;

    fn run(&self, blobs: &Blobs) -> Result<Blob> {
        let module = blobs.module(&self.prepared)?;
        let described = describe(&module);
        blobs.store(
            &Recollection::new(&described, &self.earlier, blobs.load(&self.paths)?)?.paths(&module),
        )
    }
}

/// What the passes on a shard start from.
#[derive(Serialize, Deserialize)]
pub struct Start {
    pub prepared: Blob,
    /// Its [`ProfileStore`].
    pub paths: Blob,
    pub recipe: Recipe,
    pub terms: Terms,
}

/// Asks the passes what they would do with room, and where probes should look.
#[derive(Serialize, Deserialize)]
pub struct Offer(pub Start);

impl Job for Offer {
    const NAME: &str = "offer";
    type Output = (Vec<Worth>, Vec<probes::Site>);

    fn run(&self, blobs: &Blobs) -> Result<Self::Output> {
        let Start { prepared, paths, recipe, terms } = &self.0;
        let steps = &recipe.steps();
        let job = passes::Job { terms: Some(*terms), ..passes::Job::new(recipe, steps) };
        Driver::new(job, blobs.module(prepared)?, blobs.load(paths)?)
            .survey(&[TRANSFORMATION, FINISHING])
    }
}

/// Compiles a shard with probes.
#[derive(Serialize, Deserialize)]
pub struct Probe {
    pub prepared: Blob,
    pub number: u32,
    pub sites: Vec<probes::Site>,
    pub backend: Backend,
}

impl Job for Probe {
    const NAME: &str = "probe";
    type Output = (Vec<Blob>, Slice);

    fn run(&self, blobs: &Blobs) -> Result<Self::Output> {
        let mut module = blobs.module(&self.prepared)?;
        module.strip_debug_info();
        let slice = module.add_probes_in_slice(&self.sites, self.number);
        module.announce_confinement();
        Ok((codegen::compile_shard_quickly(module, self.number, &self.backend, blobs)?, slice))
    }
}

/// Runs the passes on a shard, and verifies their edits.
#[derive(Serialize, Deserialize)]
pub struct Transform {
    pub start: Start,
    pub findings: Vec<(probes::Site, Findings)>,
}

impl Job for Transform {
    const NAME: &str = "transform";
    type Output = (Blob, Record);

    fn run(&self, blobs: &Blobs) -> Result<Self::Output> {
        let Start { prepared, paths, recipe, terms } = &self.start;
        let (mut module, paths) = (blobs.module(prepared)?, blobs.load::<ProfileStore>(paths)?);
        let (sites, findings): (Vec<_>, Vec<_>) = self.findings.iter().copied().unzip();
        module.note_findings(&sites, &findings);
        let host = &mut Deriving(stored::mark_ancestry(&mut module, paths.clone()));

        let steps = &recipe.steps();
        let job = passes::Job { terms: Some(*terms), ..passes::Job::new(recipe, steps) };
        let (module, done) =
            Driver::new(job, module, paths).run(&[TRANSFORMATION, FINISHING], host)?;
        Ok((blobs.put_module(&module)?, done.into()))
    }
}

/// Answers the passes from what was counted in the prepared shard, since a job can run no workload.
struct Deriving(Ancestry);

impl Host for Deriving {
    fn derive_paths(
        &self,
        module: &Module,
        is_wanted: &dyn Fn(FunctionId) -> bool,
    ) -> ProfileStore {
        stored::derive_paths(&self.0, module, is_wanted)
    }

    fn probe(
        &mut self,
        module: &Module,
        sites: &[probes::Site],
        guesses: &[Findings],
    ) -> Result<Vec<Findings>> {
        let found = module.findings_at(sites).into_iter().zip(guesses);
        Ok(found.map(|(found, &guess)| found.unwrap_or(guess)).collect())
    }
}
