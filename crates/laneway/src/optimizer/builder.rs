//! Prepares the program once, and builds recipes from that within their budget for growth.

use std::path::Path;
use std::{fs, mem, thread};

use anyhow::{Result, bail};
use laneway_llvm::Module;
use laneway_optimize::profile::ProfileStore;
use rayon::prelude::*;

use super::candidates::{self, Candidate, Version};
use super::codes::Finished;
use super::growth::{self, Growth};
use super::pipeline::Request;
use super::shards::{Shards, needs_one_module};
use super::summary::Coverage;
use super::trainer::{Trainer, WithTraining};
use crate::codegen::LLVM_STACK_BYTES;
use crate::jobs::Blobs;
use crate::passes::table::{FINISHING, INLINE_BY_PATHS, TRANSFORMATION};
use crate::passes::{Driver, Host, Job, Recipe, RowRecord, WithoutTraining};
use crate::run::Progress;

/// Fewer calls through the loader than this take a few microseconds in all.
pub const HOT_CALLS: u64 = 10_000;

pub struct Builder<'a> {
    request: &'a Request<'a>,
    pub trainer: Trainer<'a>,
    /// The prepared module's bitcode. Every version starts from a copy of it: copying reorders the
    /// uses of values, and so changes what LLVM makes of them.
    pub prepared: Option<Vec<u8>>,
    pub profile: ProfileStore,
    /// In place of those two, for a large program.
    pub shards: Option<Shards>,
    preparation: Vec<RowRecord>,
    /// It is built beside the first recipe that needs it.
    pub control: Option<Build>,
    builds: usize,
}

/// What preparing has shown of the program.
pub struct Survey {
    pub coverage: Coverage,
    /// The exports that a shared library often calls through the loader.
    pub interposable: Vec<String>,
    pub may_bind_deeply: bool,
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
            if let Some(option) =
                needs_one_module(request).filter(|_| trainer.profiles.sharding.is_some())
            {
                bail!(
                    "{option} needs the program as one module, and the plan is of shards. Save one with --shards never."
                );
            }
        } else {
            trainer.profiles.sharding =
                request.sharding.choose(request, trainer.relinker.bitcode_bytes()?)?;
            request.paths.map(|file| trainer.rely_on_file(file)).transpose()?;
        }
        trainer.outlines = request.save_plan.is_some();
        let (prepared, profile, shards, preparation, control, builds) = Default::default();
        Ok(Self { request, trainer, prepared, profile, shards, preparation, control, builds })
    }

    /// Inlines and simplifies the program, and counts its paths.
    pub fn prepare(&mut self, recipe: &Recipe, progress: &mut Progress) -> Result<Survey> {
        if self.trainer.profiles.sharding.is_some() {
            let Request { program, jobs, .. } = self.request;
            let original_bytes = candidates::code_bytes(program)?;
            let (shards, survey) =
                Shards::prepare(&mut self.trainer, recipe, original_bytes, jobs, progress)?;
            self.shards = Some(shards);
            return Ok(survey);
        }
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
        Ok(Survey {
            coverage: Coverage::new(&module, &self.profile),
            interposable: module.interposable_functions_called(HOT_CALLS),
            may_bind_deeply: module.may_bind_deeply(),
        })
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
        let is_measured = growth::is_measured(recipe);
        // One module leaves a core idle for the control. Shards wait to see if they need it.
        let needs_control =
            wants_control && !recipe.is_control() || is_measured && self.shards.is_none();
        let mut build =
            self.build_once(recipe, needs_control && self.control.is_none(), progress)?;
        let charged = build.version.transformation.charged();
        if is_measured
            && self.control.is_none()
            && growth::may_be_too_much(recipe, charged, &build.candidate)
        {
            let control = self.build_once(&recipe.control(), false, progress)?;
            build.candidate.growth = Some(Growth::of(&build.candidate, &control.candidate));
            self.control = Some(control);
        }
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

    /// Transforms and compiles the prepared program.
    fn build_once(
        &mut self,
        recipe: &Recipe,
        with_control: bool,
        progress: &mut Progress,
    ) -> Result<Build> {
        self.builds += 1;
        let (folder, jobs) =
            (&self.trainer.scratch.join(format!("build-{}", self.builds)), self.request.jobs);
        fs::create_dir(folder)?;
        let versions = match &self.shards {
            None => self.transform_whole(recipe, with_control, folder, progress)?,
            Some(shards) => progress.step("Transforming the shards", || {
                let transform = |recipe: Recipe| {
                    let (finished, done) = shards.transform(&recipe, jobs)?;
                    Version::new(&recipe, finished, done, folder, &jobs.blobs)
                };
                [recipe.clone()]
                    .into_iter()
                    .chain(with_control.then(|| recipe.control()))
                    .map(transform)
                    .collect()
            })?,
        };
        let relinker = &self.trainer.relinker;
        let generate = |version: Version| {
            let mut candidate = version.candidate(&recipe.layout, recipe.heap, relinker, jobs)?;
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

    /// Ours comes first, and the control is made beside it.
    fn transform_whole(
        &mut self,
        recipe: &Recipe,
        with_control: bool,
        folder: &Path,
        progress: &mut Progress,
    ) -> Result<Vec<Version>> {
        let Self { request, trainer, prepared, profile, .. } = self;
        let (steps, blobs) = (&trainer.steps.clone(), &request.jobs.blobs);
        let (bitcode, control) =
            (prepared.as_deref().expect("it is prepared first"), &recipe.control());
        let keeps_lines = trainer.relinker.wants_debug_info();
        let start = Start { bitcode, profile, folder, blobs, keeps_lines };
        thread::scope(|scope| {
            let build_control = || start.version(Job::new(control, steps), &mut WithoutTraining);
            let builder = thread::Builder::new().stack_size(LLVM_STACK_BYTES);
            let control =
                with_control.then(|| builder.spawn_scoped(scope, build_control)).transpose()?;
            let original_bytes = candidates::code_bytes(request.program)?;
            let job =
                Job { print_after: request.print_after, original_bytes, ..Job::new(recipe, steps) };
            let ours = start.version(job, &mut WithTraining { trainer, progress })?;
            let control = control.map(|it| it.join().expect("the control does not panic"));
            Ok(Vec::from_iter([ours].into_iter().chain(control.transpose()?)))
        })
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
    blobs: &'a Blobs,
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
        Version::new(job.recipe, Finished::Whole(module), done, self.folder, self.blobs)
    }
}
