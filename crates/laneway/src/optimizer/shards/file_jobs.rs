//! The jobs that work on one file.

use anyhow::{Context, Result};
use laneway_llvm::shards::{Heat, Selection, Summary, Symbol};
use laneway_llvm::{Module, Slice};
use laneway_optimize::passes::dispatch_priors;
use laneway_optimize::profile::ProfileStore;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::capture::{Backend, File};
use crate::jobs::{Blob, Blobs, Job};
use crate::optimizer::codes::Code;
use crate::optimizer::stored::{Outline, Recollection};
use crate::passes::pipelines::*;
use crate::passes::{self, Driver, PassOptions, WithoutTraining, table};
use crate::run::Bug;
use crate::{codegen, envelope};

/// Simplifies a file as far as its edges are to be counted, and summarizes it.
#[derive(Serialize, Deserialize)]
pub struct Canonicalize {
    pub file: File,
    pub deletes_dead_loops: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Canonical {
    pub number: u32,
    pub bitcode: Blob,
    pub may_confine: bool,
    pub may_bind_deeply: bool,
}

impl Job for Canonicalize {
    const NAME: &str = "canonicalize";
    type Output = (Canonical, Vec<Summary>);

    fn run(&self, blobs: &Blobs) -> Result<Self::Output> {
        let module = self.file.open(blobs)?;
        module.verify().context(Bug("resolving a file's symbols broke it"))?;
        let (globals, recipe) = (module.global_symbols(), &PassOptions::default().recipe());
        let steps = &recipe.steps();
        let driver = Driver::new(passes::Job::new(recipe, steps), module, ProfileStore::default());
        let rows = table::preparation("ungroup", "keep-tail-calls");
        let (mut module, _) = driver.run(&[rows], &mut WithoutTraining)?;
        if self.deletes_dead_loops {
            module.run_passes(DELETE_LOOPS)?;
        }
        module.promote_locals(self.file.number);
        let canonical = Canonical {
            number: self.file.number,
            bitcode: blobs.put_module(&module)?,
            may_confine: module.may_confine(),
            may_bind_deeply: module.may_bind_deeply(),
        };
        Ok((canonical, module.summarize(&globals)))
    }
}

/// Compiles a file with edge counters.
#[derive(Serialize, Deserialize)]
pub struct CountEdges {
    pub file: Canonical,
    pub live: Selection,
    pub backend: Backend,
}

impl Job for CountEdges {
    const NAME: &str = "count-edges";
    type Output = (Vec<Blob>, Slice);

    fn run(&self, blobs: &Blobs) -> Result<Self::Output> {
        let mut module = blobs.module(&self.file.bitcode)?;
        module.strip_debug_info();
        module.keep_at_home(&self.live);
        let slice = module.count_edges_in_slice(self.file.number)?;
        module.run_passes(LOWER_COUNTING)?;
        module.announce_confinement();
        Ok((codegen::compile_shard_quickly(module, self.file.number, &self.backend, blobs)?, slice))
    }
}

/// Gives a file its counts, and tells how its functions ran.
#[derive(Serialize, Deserialize)]
pub struct Weigh {
    pub canonical: Blob,
    /// LLVM's indexed profile of the whole program.
    pub edges: Option<Blob>,
    /// That of the file as it was trained, if it has changed since.
    pub outline: Option<Blob>,
}

#[derive(Serialize, Deserialize)]
pub struct Weighed {
    pub counted: Blob,
    pub heats: Vec<Heat>,
    pub hot_count: u64,
    /// The functions whose counts came from the outline.
    pub matched: Vec<Symbol>,
}

impl Job for Weigh {
    const NAME: &str = "weigh";
    type Output = Weighed;

    fn run(&self, blobs: &Blobs) -> Result<Weighed> {
        let mut module = blobs.module(&self.canonical)?;
        if let Some(edges) = &self.edges {
            module.run_passes_with_profile(APPLY_EDGE_PROFILE, &blobs.path(edges))?;
        }
        let matched = match &self.outline {
            Some(outline) => recall_counts(&mut module, &blobs.get(outline)?)?,
            None => Vec::new(),
        };
        let (heats, hot_count) = module.weigh();
        Ok(Weighed { counted: blobs.put_module(&module)?, heats, hot_count, matched })
    }
}

/// Returns the functions that LLVM's profile had no counts for, and that ran by the outline.
fn recall_counts(module: &mut Module, sealed: &[u8]) -> Result<Vec<Symbol>> {
    let (outline, _): (Outline, _) = envelope::open(sealed).ok().context("the plan is damaged")?;
    outline.validate().context("the plan is damaged")?;
    let lacking = Vec::from_iter(module.functions().iter().map(|it| !it.has_counts()));
    let described = module.describe(String::new(), String::new());
    let recalled = Recollection::new(&described, &outline.program, outline.counts())?;
    // The others are to stay exactly as they were, and with them their shards.
    if recalled.has_counts_for(&lacking) {
        recalled.annotate(module, None);
    }
    let matched =
        module.functions().into_iter().zip(lacking).filter(|it| it.1 && it.0.was_entered());
    Ok(matched.map(|it| Symbol::named(&it.0.name())).collect())
}

/// Outlines a file for a plan.
#[derive(Serialize, Deserialize)]
pub struct MakeOutline {
    pub counted: Blob,
}

impl Job for MakeOutline {
    const NAME: &str = "outline";
    type Output = ByteBuf;

    fn run(&self, blobs: &Blobs) -> Result<ByteBuf> {
        let module = blobs.module(&self.counted)?;
        let outline = Outline::new(&module, module.describe(String::new(), String::new()));
        envelope::seal(&outline).map(ByteBuf::from)
    }
}

/// Cuts out of a file the pieces for the hot shards.
#[derive(Serialize, Deserialize)]
pub struct CutOut {
    pub counted: Blob,
    pub pieces: Vec<Selection>,
}

impl Job for CutOut {
    const NAME: &str = "cut-out";
    type Output = Vec<Blob>;

    fn run(&self, blobs: &Blobs) -> Result<Vec<Blob>> {
        let module = blobs.module(&self.counted)?;
        self.pieces.iter().map(|it| blobs.put(&module.piece(it))).collect()
    }
}

/// Has LLVM optimize what a file keeps, by its counts.
#[derive(Serialize, Deserialize)]
pub struct OptimizeRest {
    pub number: u32,
    pub counted: Blob,
    pub kept: Selection,
    pub internal: Vec<Symbol>,
    /// Whether it is for a counting build, whose runtime must hear of a sandbox in time.
    pub announces_confinement: bool,
}

impl Job for OptimizeRest {
    const NAME: &str = "optimize-rest";
    type Output = Code;

    fn run(&self, blobs: &Blobs) -> Result<Code> {
        let mut module = blobs.module(&self.counted)?;
        module.keep_at_home(&self.kept);
        if self.announces_confinement {
            module.announce_confinement();
        }
        module.run_passes(PROMOTE_CALLS)?;
        module.internalize(&self.internal);
        module.reweigh_dispatches(dispatch_priors::raised_weights);
        module.run_passes(SIMPLIFY)?;
        module.keep_tail_call_cycles();
        module.run_passes(VECTORIZE)?;
        module.run_passes(FINISH)?;
        Code::of_rest(module, self.number, blobs)
    }
}
