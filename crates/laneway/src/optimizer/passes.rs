//! Our passes on a prepared module, in their order, under one budget.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use laneway_llvm::{Folding, Module, ProgramCode, Verifier};
use laneway_optimize::code::FunctionId;
use laneway_optimize::lanes::{least_hot_work, path_work};
use laneway_optimize::split::{Flaw, Splitting};
use laneway_optimize::{
    Budget, Flow, Pass, Program, Report, Round, Settings, Training, across_calls, within_functions,
};
use laneway_paths::Kind;
use laneway_report::demangle;

use super::PassOptions;
use super::changes::{self, Transformation};
use super::gate::{Gate, Steps, Turnstile};
use super::lowering::{Lowering, Step};
use super::motion::Motion;
use crate::run::Bug;

/// What the passes need from the command that runs them.
pub trait Host {
    /// Shows `name` while `work` runs.
    fn step<T>(&mut self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T>;

    /// Profiles the module as it is now. Returns none if there is no workload to do that with.
    fn retrain(&mut self, module: &mut Module, kind: Kind) -> Result<Option<Training>>;
}

/// Shows nothing and runs nothing.
pub struct Unattended;

impl Host for Unattended {
    fn step<T>(&mut self, _: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work()
    }

    fn retrain(&mut self, _: &mut Module, _: Kind) -> Result<Option<Training>> {
        Ok(None)
    }
}

/// Runs the passes on `module`, vectorizes it, and leaves counts on every branch. Unless
/// `cleans_up`, LLVM's own passes never touch it.
pub fn transform(
    module: &mut Module,
    training: Training,
    options: &PassOptions,
    cleans_up: bool,
    steps: &Steps,
    host: &mut impl Host,
) -> Result<Transformation> {
    if cleans_up {
        module.summarize_counts(&block_counts(module, &training));
    }
    let (budget, settings) = terms(module, &training, options);
    let report = settings.passes().map(|pass| (pass, Default::default())).collect();
    let mut work = Work {
        module,
        training,
        budget,
        report,
        folding: options.folding(),
        planning: Duration::ZERO,
        verifier: Verifier::default(),
        gate: Gate { changes: Turnstile::new(options.changes), steps: steps.clone() },
    };

    if let Some(settings) = options.across_calls(settings) {
        let (changed, _) =
            host.step("Splitting calls", || work.round(across_calls, settings, cleans_up))?;
        if !changed.is_empty() {
            match host.retrain(work.module, options.kind_within_functions())? {
                Some(training) => work.training = training,
                None => work.guess_paths(&changed),
            }
        }
    }
    let (_, counts_are_exact) =
        host.step("Splitting functions", || work.round(within_functions, settings, cleans_up))?;
    // Paths end at back edges, and so cannot say which copy of a loop they ran in.
    if !counts_are_exact && let Some(training) = host.retrain(work.module, Kind::BallLarus)? {
        work.training = training;
        work.round(within_functions, Settings::NONE, false)?;
    }
    let Work { module, budget, report, planning, mut verifier, gate, .. } = work;
    let mut done = Transformation::new(module, report, planning, gate);
    let price = (!settings.stress).then(|| budget.price());
    let lower = |step, pass, module: &mut Module, done: &mut Transformation| {
        if settings.passes().any(|it| it == pass) {
            let report = Lowering { price, cleans_up }.run(step, module, &mut done.gate)?;
            done.add(pass, &report);
        }
        anyhow::Ok(())
    };
    lower(Step::Shortcuts, Pass::Branches, module, &mut done)?;
    if cleans_up {
        host.step("Vectorizing", || Ok(module.vectorize()?))?;
    }
    if let Some(reuse) = settings.values {
        let motion = Motion { options: reuse, price, cleans_up, folding: options.folding() };
        let (report, planning) =
            host.step("Reusing values", || motion.run(module, &mut done.gate, &mut verifier))?;
        done.add(Pass::Values, &report);
        done.planning_seconds += planning.as_secs_f64();
    }
    lower(Step::Copies, Pass::Values, module, &mut done)?;
    lower(Step::FullTables, Pass::Branches, module, &mut done)?;
    if options.postlink().is_some() {
        done.gate.changes.admits(|| "the postlink pass".into());
    }
    done.verifier_seconds = verifier.time.as_secs_f64();
    Ok(done)
}

/// The budget and the settings, which depend on the program's size and on how much it ran.
fn terms(module: &Module, training: &Training, options: &PassOptions) -> (Budget, Settings) {
    let program = ProgramCode::new(module, |_| true);
    let mut works = Vec::new();
    for (id, paths) in training.paths.iter() {
        if let Some(code) = program.function(id) {
            works.extend(paths.iter().map(|path| path_work(code.body(), path)));
        }
    }
    let executed = works.iter().map(|&work| work as f64).sum();
    let budget = Budget::new(program.size(), executed, options.growth_percent());
    let budget = options.random.into_iter().fold(budget, Budget::randomized);
    (budget, options.settings(least_hot_work(works)))
}

fn block_counts(module: &Module, training: &Training) -> Vec<u64> {
    let functions = module.functions().into_iter().zip(training.paths.values());
    let flows = functions.map(|(function, paths)| Flow::new(&function.graph(), paths));
    flows.flat_map(|flow| Vec::from_iter(flow.blocks.values().map(|&runs| runs as u64))).collect()
}

struct Work<'a> {
    module: &'a mut Module,
    training: Training,
    budget: Budget,
    report: Report,
    folding: Folding,
    planning: Duration,
    verifier: Verifier,
    gate: Gate,
}

impl Work<'_> {
    /// Plans, applies and cleans up. Returns the rewritten functions, and whether their counts are
    /// exact.
    fn round(
        &mut self,
        plan: fn(&mut Round<'_>) -> Result<Vec<Splitting>, Flaw>,
        settings: Settings,
        cleans_up: bool,
    ) -> Result<(Vec<FunctionId>, bool)> {
        let Self { module, training, budget, report, .. } = self;
        let start = Instant::now();
        let program =
            ProgramCode::new(module, |id| settings.stress || !training.paths[id].is_empty());
        let functions = &program.ids();
        let mut splittings =
            plan(&mut Round { program: &program, functions, training, settings, budget, report })
                .context(Bug("a plan failed its check"))?;
        drop(program);
        self.planning += start.elapsed();

        let functions = module.functions();
        let passes = Vec::from_iter(settings.passes().map(changes::name_of)).join(" or ");
        splittings.retain(|splitting| {
            let (root, calls) = (splitting.root(), !splitting.clones().is_empty());
            let what = if calls { "calls" } else { "blocks" };
            let name = || demangle(&functions[root.function.as_u32() as usize].name());
            !root.changes_code()
                || self.gate.admits(&passes, || format!("splitting the {what} of {}", name()))
        });
        let rewritten = module
            .apply(&splittings, self.folding, &mut self.verifier)
            .context(Bug("the verifier rejects the copies of a function"))?;
        module.verify().context(Bug("applying the plans broke the module"))?;
        if cleans_up {
            module.clean_up(&rewritten)?;
        }
        Ok((rewritten, splittings.iter().all(|splitting| splitting.root().counts.exact)))
    }

    fn guess_paths(&mut self, changed: &[FunctionId]) {
        let functions = self.module.functions();
        for &id in changed {
            let function = functions[id.as_u32() as usize];
            let graph = function.graph();
            self.training.guess(id, &graph, function.estimated_flow(&graph));
        }
    }
}
