//! The steps of `optimize`, top to bottom.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use laneway_report::demangle;

use super::builder::{Build, Builder, Survey};
use super::candidates::{self, Candidate};
use super::heap_report::HeapReport;
use super::plan_file::PlanFile;
use super::race_budget::{Cost, RaceBudget};
use super::race_options::RaceOptions;
use super::shards::ShardOptions;
use super::summary::{self, Summary};
use super::time_spent::TimeSpent;
use super::timing::Timing;
use super::verdict::{self, Verdict};
use crate::jobs::Jobs;
use crate::passes::{Heap, Recipe};
use crate::run::{Destination, OutputChecker, Progress, Samples, Workload, WorkloadOptions};

/// The control's name in the race.
pub const CONTROL: &str = "control";

/// A longer `--race-time` would overflow the clock.
const LONGEST_RACE: Duration = Duration::from_secs(1 << 32);

pub struct Request<'a> {
    pub program: &'a Path,
    pub out: &'a Destination,
    pub workloads: &'a WorkloadOptions,
    pub validate: &'a [Workload],
    /// A profile taken elsewhere, in place of training.
    pub paths: Option<&'a Path>,
    /// An earlier run's profiles and choices, in place of training and timing.
    pub plan: Option<&'a PlanFile>,
    pub save_plan: Option<&'a Destination>,
    pub recipe: &'a Recipe,
    /// How many percent more than the original a tuned heap may need.
    pub memory_growth: f64,
    pub print_after: &'a [&'static str],
    pub racing: &'a RaceOptions,
    pub bisect: bool,
    pub sharding: &'a ShardOptions,
    pub jobs: &'a Jobs,
}

impl Request<'_> {
    fn has_workload(&self) -> bool {
        !self.workloads.train.is_empty() || !self.validate.is_empty()
    }

    pub(super) fn timed_workloads(&self) -> &[Workload] {
        match &self.racing.metric {
            Some(metric) => std::slice::from_ref(metric),
            None if self.validate.is_empty() => &self.workloads.train,
            None => self.validate,
        }
    }

    pub(super) fn tunes_heap(&self) -> bool {
        self.recipe.heap.is_tuned()
    }

    pub(super) fn all_workloads(&self) -> Vec<Workload> {
        [&self.workloads.train[..], self.validate].concat()
    }

    fn races(&self) -> bool {
        !self.racing.no_measure
            && !self.timed_workloads().is_empty()
            && self.plan.is_none()
            && self.recipe.most_steps.is_none()
    }

    /// Refuses what no race could give, before any work is done.
    fn check_racing(&self) -> Result<()> {
        if let Some(option) = self.racing.needing_a_race().filter(|_| !self.races()) {
            if self.timed_workloads().is_empty() {
                bail!("{option} needs something to time. Give --validate CMD or --metric CMD.");
            }
            bail!("{option} needs timing, and with --no-measure, --plan or --steps there is none.");
        }
        ensure!(
            verdict::needed_ratio(self.racing).is_none_or(|ratio| ratio > 0.0),
            "--require-gain must be below 100, since it is the percentage that is saved. Twice as \
             fast is 50."
        );
        Ok(())
    }
}

pub fn optimize(request: &Request<'_>) -> Result<Summary> {
    request.check_racing()?;
    let (mut builder, mut progress) = (Builder::new(request)?, Progress::new());
    let (checker, samples) = progress.step("Running the original", || {
        let (mut checker, samples) =
            OutputChecker::sampling(request.program, request.workloads, request.validate)?;
        request.racing.metric.iter().try_for_each(|it| checker.record_metric(it))?;
        Ok((checker, samples))
    })?;
    builder.trainer.pace = checker.pace().clone();
    let (builders, recipe) = (vec![builder], request.recipe.clone());
    let (builds, candidates, heap, warnings) = Default::default();
    let mut run =
        Run { request, builders, recipe, builds, candidates, checker, progress, heap, warnings };
    run.finish(samples).map_err(|error| run.own_up(error))
}

pub(super) struct Run<'a> {
    pub request: &'a Request<'a>,
    /// That of the default candidate, and then that of the variant with plain inlining.
    pub builders: Vec<Builder<'a>>,
    /// That of the build under way.
    pub recipe: Recipe,
    /// In both of these, the default comes first.
    pub builds: Vec<Build>,
    pub candidates: Vec<Candidate>,
    pub checker: OutputChecker,
    pub progress: Progress,
    pub heap: HeapReport,
    pub warnings: Vec<String>,
}

impl Run<'_> {
    fn finish(&mut self, samples: Option<Samples>) -> Result<Summary> {
        let Self { request, builders, recipe, progress, .. } = self;
        let (request, builder) = (*request, &mut builders[0]);
        let (survey, preparing) = Cost::of(|| builder.prepare(recipe, progress));
        let Survey { coverage, interposable, may_bind_deeply } = survey?;
        let time_spent = samples.map(|samples| {
            TimeSpent::new(&samples, request.program, &builder.trainer.merged, &mut builder.profile)
        });
        self.examine_heap(may_bind_deeply, time_spent.as_ref())?;

        let Self { builders, recipe, progress, .. } = self;
        let (default, building) = Cost::of(|| builders[0].build(recipe, request.races(), progress));
        self.builds.push(default?);
        self.settle_heap()?;
        self.candidates.push(self.builds[0].candidate.clone());
        if let Some(control) = self.builders[0].control.as_ref().filter(|_| request.races()) {
            let variant = CONTROL.into();
            self.candidates.push(Candidate { variant, ..control.candidate.clone() });
        }
        self.check(&self.candidates.clone())?;
        let (raced, written) = self.choose(preparing, building)?;
        let (timing, verdict) = raced.unzip();
        self.write(&written)?;

        // If ours lost, the JSON still tells what the passes did.
        let build = self.builds.iter().find(|it| it.gave(&written)).unwrap_or(&self.builds[0]);
        let transformation = build.version.transformation.clone();
        let postlink = written.postlink.clone().or_else(|| build.candidate.postlink.clone());
        let mut changes = transformation.changes();
        changes.extend(postlink.as_ref().map(|it| ("postlink", it.changes())));
        let trainer = &self.builders[self.builder_of(&written.recipe)].trainer;
        let warnings = [trainer.warnings(), self.warnings.clone()].into_iter().flatten();
        Ok(Summary {
            version: summary::VERSION,
            program: request.program.to_string_lossy().into_owned(),
            verdict,
            trained: request.paths.is_none() && request.plan.is_none(),
            output: request.out.path().to_string_lossy().into_owned(),
            training: coverage,
            profile: trainer.fit,
            time_spent,
            changes,
            transformation,
            postlink,
            native_files: trainer.captured.native_files().collect(),
            interposable: interposable.iter().map(|it| demangle(it)).collect(),
            shards: self.builders[0].shards.as_ref().map(|it| it.sizes),
            jobs: request.jobs.statistics(),
            original_code_bytes: candidates::code_bytes(request.program)?,
            growth: written.growth,
            heap: std::mem::take(&mut self.heap),
            kept_original: written.is_original(),
            written,
            checked: request.has_workload() || request.workloads.check.is_some(),
            timing,
            warnings: warnings.chain(self.checker.warning()).collect(),
            steps: self.progress.steps().to_vec(),
            cpu_seconds: crate::run::own_cpu_time().as_secs_f64(),
        })
    }

    /// The place of the builder that has the recipe's prepared module and its profiles.
    pub fn builder_of(&self, recipe: &Recipe) -> usize {
        usize::from(recipe.plain_inlining != self.request.recipe.plain_inlining)
    }

    pub fn check(&mut self, candidates: &[Candidate]) -> Result<()> {
        self.progress.step("Checking", || {
            candidates.iter().try_for_each(|it| self.checker.require_same(&it.executable))
        })
    }

    /// The costs are those of the candidates so far.
    fn choose(
        &mut self,
        preparing: Cost,
        building: Cost,
    ) -> Result<(Option<(Timing, Verdict)>, Candidate)> {
        if self.request.plan.is_some_and(|plan| plan.keeps_original) {
            return Ok((None, self.original()?));
        }
        if !self.request.races() {
            return Ok((None, self.candidates[0].clone()));
        }
        let deadline =
            self.request.racing.race_time.map(|it| Instant::now() + it.min(LONGEST_RACE));
        let (timing, verdict, winner) =
            self.contest(RaceBudget { deadline, preparing, building, ..RaceBudget::default() })?;
        Ok((Some((timing, verdict)), winner.map_or_else(|| self.original(), Ok)?))
    }

    fn original(&mut self) -> Result<Candidate> {
        let original = Candidate::original(
            self.request.program,
            Recipe { heap: Heap::Kept, ..self.candidates[0].recipe.control() },
            self.builders[0].trainer.scratch.path(),
        )?;
        self.checker.require_same(&original.executable)?;
        Ok(original)
    }

    fn write(&self, winner: &Candidate) -> Result<()> {
        let Request { out, plan, save_plan, .. } = self.request;
        if let Some(plan) = plan
            && plan.is_of(&self.builders[0].trainer)
            && plan.gave_another(&winner.executable)?
        {
            Progress::note(
                "The result is not the one that the plan was saved with: laneway, LLVM or a system \
                 library differs. Test it again.",
            );
        }
        if let Some(file) = save_plan {
            let trainer = &self.builders[self.builder_of(&winner.recipe)].trainer;
            file.write(&PlanFile::new(trainer, winner)?.to_bytes()?)?;
        }
        out.install(&winner.executable)
    }
}
