//! Prepares the program once, and builds recipes from that within their budget for growth.

use std::path::Path;
use std::{fs, mem, thread};

use anyhow::Result;
use laneway_llvm::Module;
use laneway_optimize::profile::ProfileStore;
use rayon::prelude::*;

use super::candidates::{self, Candidate, Version};
use super::growth::{self, Growth};
use super::pipeline::Request;
use super::trainer::{Trainer, WithTraining};
use crate::codegen::LLVM_STACK_BYTES;
use crate::passes::table::{FINISHING, INLINE_BY_PATHS, TRANSFORMATION};
use crate::passes::{Driver, Host, Job, Recipe, RowRecord, WithoutTraining};
use crate::run::Progress;

pub struct Builder<'a> {
    request: &'a Request<'a>,
    pub trainer: Trainer<'a>,
    /// The prepared module's bitcode. Every version starts from a copy of it: copying reorders the
    /// uses of values, and so changes what LLVM makes of them.
    pub prepared: Option<Vec<u8>>,
    pub profile: ProfileStore,
    preparation: Vec<RowRecord>,
    /// It is built beside the first recipe that needs it.
    pub control: Option<Build>,
    builds: usize,
}

/// A version, and what it gives in its recipe's own layout.
pub struct Build {
    pub version: Version,
    pub candidate: Candidate,
}

impl<'a> Builder<'a> {
    pub fn new(request: &'a Request<'a>) -> Result<Self> {
        let mut trainer = Trainer::new(request.program, request.workloads)?;
        if let Some(plan) = request.plan {
            plan.supply(&mut trainer)?;
        } else if let Some(file) = request.paths {
            trainer.rely_on_file(file)?;
        }
        trainer.outlines = request.save_plan.is_some();
        let (prepared, profile, preparation, control, builds) = Default::default();
        Ok(Self { request, trainer, prepared, profile, preparation, control, builds })
    }

    /// Returns the prepared module, whose paths it has counted.
    pub fn prepare(&mut self, recipe: &Recipe, progress: &mut Progress) -> Result<Module> {
        let (trainer, steps) = (&mut self.trainer, &recipe.steps());
        let job = Job { print_after: self.request.print_after, ..Job::new(recipe, steps) };
        let (mut module, done) = trainer.prepare(job, progress)?;
        (self.prepared, self.preparation) = (Some(module.to_bitcode()), done.pipeline);
        self.control = None;
        self.profile = trainer.first_paths(&mut module, recipe.kind(), progress)?;
        if trainer.is_portable()
            && recipe.passes.contains(INLINE_BY_PATHS)
            && !recipe.plain_inlining
        {
            let done;
            (module, done, self.profile) = trainer.inline_by_paths(job, module, progress)?;
            self.preparation.extend(done.pipeline);
        }
        if trainer.derives_paths() {
            self.prepared = Some(module.to_bitcode());
        }
        Ok(module)
    }

    /// Later builds make do with the profiles so far, as the replay of a plan does. So one plan's
    /// profiles suit every build.
    pub fn stop_training(&mut self) {
        let profiles = mem::take(&mut self.trainer.profiles);
        self.trainer.rely_on(profiles);
    }

    /// Leaves `recipe` as that of the last attempt, even if that fails.
    pub fn build(
        &mut self,
        recipe: &mut Recipe,
        wants_control: bool,
        progress: &mut Progress,
    ) -> Result<Build> {
        let needs_control = wants_control && !recipe.is_control() || growth::is_measured(recipe);
        let mut build =
            self.build_once(recipe, needs_control && self.control.is_none(), progress)?;
        for attempt in 1.. {
            let (candidate, charged) = (&build.candidate, build.version.transformation.charged());
            let Some(tightened) = growth::tightened(recipe, candidate.growth, charged, attempt)
            else {
                break;
            };
            // A plan's recipe was held to the budget already, perhaps in another layout.
            if let Some(plan) = self.request.plan
                && !plan.gave_another(&candidate.executable)?
            {
                break;
            }
            Progress::note(
                "The passes added more code than --growth allows. They run again with less room.",
            );
            *recipe = tightened;
            let earlier = mem::replace(&mut build, self.build_once(recipe, false, progress)?);
            if !growth::is_measured(recipe) {
                build.version.transformation.replace(earlier.version.transformation);
            }
        }
        build.version.transformation.pipeline.splice(..0, self.preparation.clone());
        Ok(build)
    }

    /// Transforms and compiles the prepared module.
    fn build_once(
        &mut self,
        recipe: &Recipe,
        with_control: bool,
        progress: &mut Progress,
    ) -> Result<Build> {
        self.builds += 1;
        let Self { request, trainer, prepared, profile, builds, .. } = self;
        let (folder, steps) =
            (&trainer.scratch.join(format!("build-{builds}")), &trainer.steps.clone());
        fs::create_dir(folder)?;
        let (bitcode, control) =
            (prepared.as_deref().expect("it is prepared first"), &recipe.control());
        let keeps_lines = trainer.relinker.wants_debug_info();
        let start = Start { bitcode, profile, folder, keeps_lines };
        let versions = thread::scope(|scope| {
            let build_control = || start.version(Job::new(control, steps), &mut WithoutTraining);
            let builder = thread::Builder::new().stack_size(LLVM_STACK_BYTES);
            let control =
                with_control.then(|| builder.spawn_scoped(scope, build_control)).transpose()?;
            let original_bytes = candidates::code_bytes(request.program)?;
            let job = Job { recipe, steps, print_after: request.print_after, original_bytes };
            let ours = start.version(job, &mut WithTraining { trainer, progress })?;
            let control = control.map(|it| it.join().expect("the control does not panic"));
            anyhow::Ok(Vec::from_iter([ours].into_iter().chain(control.transpose()?)))
        })?;
        let relinker = &trainer.relinker;
        let generate = |version: Version| {
            let mut candidate = version.candidate(&recipe.layout, recipe.heap, relinker)?;
            candidate.growth = candidate.control.then(|| Growth::of(&candidate, &candidate));
            Ok(Build { version, candidate })
        };
        let generate_all = || versions.into_par_iter().map(generate).collect::<Result<Vec<_>>>();
        let mut built = progress.step("Generating code", generate_all)?.into_iter();
        let mut ours = built.next().expect("ours comes first");
        self.control = built.next().or(self.control.take());
        if let Some(control) = &self.control {
            ours.candidate.growth = Some(Growth::of(&ours.candidate, &control.candidate));
        }
        Ok(ours)
    }
}

impl Build {
    /// Whether `candidate` is this version in some layout, and with some heap.
    pub fn gave(&self, candidate: &Candidate) -> bool {
        let (layout, heap) = (candidate.recipe.layout.clone(), candidate.heap);
        candidate.recipe == Recipe { layout, heap, ..self.version.recipe.clone() }
    }
}

/// What all the versions of one build start from.
struct Start<'a> {
    bitcode: &'a [u8],
    profile: &'a ProfileStore,
    folder: &'a Path,
    /// The passes always have line tables, by which changes are named and profiles matched.
    keeps_lines: bool,
}

impl Start<'_> {
    fn version(&self, job: Job<'_>, host: &mut impl Host) -> Result<Version> {
        let driver =
            Driver::new(job, Module::parse("program", self.bitcode)?, self.profile.clone());
        let (mut module, done) = driver.run(&[TRANSFORMATION, FINISHING], host)?;
        if !self.keeps_lines {
            module.strip_debug_info();
        }
        Version::new(job.recipe, module, done, self.folder)
    }
}
