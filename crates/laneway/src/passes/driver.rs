//! Runs rows of the table on a module. It alone gates, times, counts, verifies and prints.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result};
use laneway_llvm::{Module, Verifier};
use laneway_optimize::code::{Findings, FunctionId, Program};
use laneway_optimize::cost::{CostModel, Worth, bytes};
use laneway_optimize::edit::{Change, Edit};
use laneway_optimize::lanes::{least_hot_work, path_work};
use laneway_optimize::ledger::Ledger;
use laneway_optimize::options::Options;
use laneway_optimize::passes::probes;
use laneway_optimize::passes::value_guards::{self, Site};
use laneway_optimize::planner::{Pass, Proposals};
use laneway_optimize::profile::{Observation, ProfileStore};
use laneway_optimize::report::Counter;
use laneway_optimize::round::{Round, Splitter};
use laneway_optimize::view::{Knowledge, ProgramView};
use laneway_paths::Kind;
use laneway_report::demangle;
use serde::{Deserialize, Serialize};

use super::changes::{RowRecord, Transformation};
use super::gate::{Gate, Steps, Turnstile};
use super::pipelines::APPLY_EDGE_PROFILE;
use super::recipe::Recipe;
use super::table::{self, Needs, Row, Work};
use crate::run::Bug;

const FAILED_INLININGS: Counter = Counter::statistic("failed_inlinings");

/// What the passes need from the command that runs them. By default it shows nothing and runs nothing.
pub trait Host {
    /// Shows `name` while `work` runs.
    fn step<T>(&mut self, _name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work()
    }

    /// The file of a canonical module's edge profile, if it has one.
    fn count_edges(&mut self, _: &mut Module) -> Result<Option<PathBuf>> {
        Ok(None)
    }

    /// The paths of the module as it is now, for as many functions as they can be had. None if it
    /// cannot count paths at all.
    fn count_paths(&mut self, _: &mut Module, _: Kind) -> Result<Option<ProfileStore>> {
        Ok(None)
    }

    /// Sees the module with its edge profile, and may add the counts that it lacks.
    fn complete_edges(&mut self, _: &mut Module) -> Result<()> {
        Ok(())
    }

    /// The paths of those functions, as far as they follow from a stored profile.
    fn derive_paths(&self, _: &Module, _: &dyn Fn(FunctionId) -> bool) -> ProfileStore {
        ProfileStore::default()
    }

    /// What each site's value usually is. Empty if that cannot be had.
    fn count_values(&mut self, _: &Module, _: &[Site]) -> Result<Vec<Observation>> {
        Ok(Vec::new())
    }

    /// What probes find at each site, for which it is given guesses. Empty if that cannot be had.
    fn probe(&mut self, _: &Module, _: &[probes::Site], _: &[Findings]) -> Result<Vec<Findings>> {
        Ok(Vec::new())
    }

    /// Adds the bodies of the templates that the program imports, if edge counts will judge them.
    fn borrow_templates(&mut self, _: &mut Module) -> Result<()> {
        Ok(())
    }
}

pub struct WithoutTraining;

impl Host for WithoutTraining {}

#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub recipe: &'a Recipe,
    /// Shared by all the drivers of one build.
    pub steps: &'a Steps,
    pub print_after: &'a [&'static str],
    /// The size of the user's own executable's code, or 0. It foretells the control's better than
    /// the module does, which is still to be unrolled and aligned.
    pub original_bytes: u64,
    /// None unless the module is a shard.
    pub terms: Option<Terms>,
}

/// What a shard cannot know by itself.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Terms {
    /// The instructions that the whole program executed in training, which set the price of code.
    pub executed: f64,
    pub allowed_bytes: u64,
}

impl<'a> Job<'a> {
    pub fn new(recipe: &'a Recipe, steps: &'a Steps) -> Self {
        Self { recipe, steps, print_after: &[], original_bytes: 0, terms: None }
    }
}

pub struct Driver<'a> {
    job: Job<'a>,
    module: Module,
    profile: ProfileStore,
    /// Those that the row `budget` sets.
    options: Options,
    model: Box<dyn CostModel>,
    ledger: Ledger,
    /// The functions that the last of our passes has edited or made.
    changed: Vec<FunctionId>,
    /// Those whose code any of them has changed or made.
    rewritten: BTreeSet<FunctionId>,
    /// Those that LLVM takes to have run.
    warm: BTreeSet<FunctionId>,
    /// Whether the counts on all branches are those of the paths.
    counts_are_exact: bool,
    verifier: Verifier,
    done: Transformation,
}

impl<'a> Driver<'a> {
    pub fn new(job: Job<'a>, mut module: Module, profile: ProfileStore) -> Self {
        job.steps.govern(&mut module);
        let gate =
            Gate { changes: Turnstile::new(job.recipe.most_changes), steps: job.steps.clone() };
        Self {
            job,
            module,
            profile,
            options: job.recipe.options(0),
            model: job.recipe.model(0.0),
            ledger: Ledger::new(0),
            changed: Vec::new(),
            rewritten: BTreeSet::new(),
            warm: BTreeSet::new(),
            counts_are_exact: false,
            verifier: Verifier::default(),
            done: Transformation::new(job.recipe, gate),
        }
    }

    /// Runs the rows of these stages that the recipe has. Returns the module, and what was done.
    pub fn run(
        mut self,
        stages: &[&'static [Row]],
        host: &mut impl Host,
    ) -> Result<(Module, Transformation)> {
        let rows = Vec::from_iter(stages.iter().copied().flatten());
        for (place, &row) in rows.iter().enumerate() {
            self.ledger.reach(place);
            if !self.job.recipe.runs(row)
                || self.has_nothing_new(row)
                || !self.renew_counts(row, host)?
            {
                if matches!(row.work, Work::Plan(..)) {
                    self.changed.clear();
                }
                continue;
            }
            let edges = self.consult(row, host)?;
            let (start, spent) = (Instant::now(), self.ledger.spent());
            let is_idle = matches!(row.work, Work::LlvmOnChanged(_)) && self.changed.is_empty();
            let work = || self.work(&rows, place, edges);
            match row.step {
                _ if is_idle => {}
                Some(step) => host.step(step, work)?,
                None => work()?,
            }
            let (seconds, bytes_added) =
                (start.elapsed().as_secs_f64(), self.ledger.spent() - spent);
            self.done.pipeline.push(RowRecord { name: row.name, seconds, bytes_added });
            if self.job.print_after.contains(&row.name) {
                write!(std::io::stderr(), "; IR after {}\n{}", row.name, self.module.to_text())?;
            }
        }
        self.done.verifier_seconds = self.verifier.time.as_secs_f64();
        Ok((self.module, self.done))
    }

    /// Changes nothing. Returns what the passes of these stages expect to bid, and where probes should look.
    pub fn survey(mut self, stages: &[&'static [Row]]) -> Result<(Vec<Worth>, Vec<probes::Site>)> {
        let rows = Vec::from_iter(stages.iter().copied().flatten());
        self.open_ledger(&rows)?;
        let probing =
            rows.iter().find(|it| matches!(it.work, Work::Probes) && self.job.recipe.runs(it));
        let sites = probing
            .map(|row| self.in_round(row, &self.view(Knowledge::Local, |_| true), probes::sites));
        Ok((self.ledger.expected(), sites.transpose()?.unwrap_or_default()))
    }

    /// Does the host's share of a row. Returns the file of the edge profile, for the row that reads it.
    fn consult(&mut self, row: &Row, host: &mut impl Host) -> Result<Option<PathBuf>> {
        match row.work {
            Work::EdgeProfile | Work::EarlierEdges | Work::Templates
                if self.job.recipe.plain_inlining => {}
            Work::EdgeProfile => return host.count_edges(&mut self.module),
            Work::EarlierEdges => host.complete_edges(&mut self.module)?,
            Work::Templates => host.borrow_templates(&mut self.module)?,
            Work::Probes => {
                let view = self.view(Knowledge::Local, |_| true);
                let sites = self.in_round(row, &view, probes::sites)?;
                if !sites.is_empty() {
                    let findings = host.probe(
                        &self.module,
                        &sites,
                        &self.in_round(row, &view, |it| probes::guesses(it, &sites))?,
                    )?;
                    self.module.note_findings(&sites, &findings);
                }
            }
            _ => {}
        }
        Ok(None)
    }

    fn work(&mut self, rows: &[&Row], place: usize, edges: Option<PathBuf>) -> Result<()> {
        match rows[place].work {
            Work::Llvm(pipeline) => {
                self.module.run_passes(pipeline)?;
                self.profile.invalidate(self.ids());
            }
            Work::LlvmOnChanged(pipeline) => {
                self.module.run_passes_on(pipeline, &self.changed)?;
                self.profile.invalidate(self.changed.iter().copied());
            }
            Work::Adjust(adjust) => adjust(&mut self.module),
            Work::KeepCallees if self.job.recipe.plain_inlining => {}
            Work::KeepCallees => self.module.keep_lone_callees(),
            Work::EdgeProfile => {
                if let Some(file) = edges {
                    self.module.run_passes_with_profile(APPLY_EDGE_PROFILE, &file)?;
                }
            }
            Work::CountSummary => {
                let ids = self.ids();
                let counts = ids.iter().flat_map(|&id| self.profile.of(id).flow.blocks.values());
                self.module.summarize_counts(&Vec::from_iter(counts.map(|&runs| runs as u64)));
            }
            Work::Budget => self.open_ledger(rows)?,
            Work::Plan(pass, needs) => self.plan_and_apply(rows[place], pass, needs)?,
            Work::Splitter(_)
            | Work::Executable
            | Work::Templates
            | Work::EarlierEdges
            | Work::Probes => {}
        }
        Ok(())
    }

    /// A pass is repeated only while the passes before it change something.
    fn has_nothing_new(&self, row: &Row) -> bool {
        match row.work {
            Work::Plan(_, Needs::EdgesOfChanged) => self.changed.is_empty(),
            Work::Plan(_, Needs::EdgesNearChanges) => self.rewritten.is_empty(),
            _ => false,
        }
    }

    fn ids(&self) -> Vec<FunctionId> {
        self.module.identified_functions().into_iter().map(|function| function.0).collect()
    }

    /// Gives the stale functions the counts that the row needs. Returns whether it is to run.
    fn renew_counts(&mut self, row: &Row, host: &mut impl Host) -> Result<bool> {
        let needs = match row.work {
            Work::Plan(_, needs) => needs,
            Work::Probes => Needs::Edges,
            _ => return Ok(true),
        };
        let kind = match needs {
            Needs::ExactCounts if self.counts_are_exact => return Ok(false),
            Needs::ExactCounts => Some(Kind::BallLarus),
            Needs::Paths => Some(self.job.recipe.kind_within_functions()),
            _ => None,
        };
        if let Some(kind) =
            kind.filter(|_| self.ids().into_iter().any(|id| self.profile.lacks_paths(id)))
            && let Some(counted) = host.count_paths(&mut self.module, kind)?
        {
            self.profile.invalidate(self.ids());
            self.profile.update(counted);
            // All the calls of these have gone to clones.
            let is_cold =
                |&id: &FunctionId| !self.profile.is_stale(id) && self.profile.of(id).runs() == 0.0;
            self.module.mark_cold(&Vec::from_iter(self.warm.extract_if(.., is_cold)));
        }
        if needs == Needs::Paths {
            self.profile
                .fill_in(host.derive_paths(&self.module, &|id| self.profile.lacks_paths(id)));
        }
        for (id, function) in self.module.identified_functions() {
            let is_to_estimate = match needs {
                Needs::ExactCounts => false,
                Needs::Paths => self.profile.lacks_paths(id),
                _ => self.profile.is_stale(id),
            };
            if is_to_estimate {
                let graph = function.was_entered().then(|| function.graph());
                match graph.map(|graph| (function.estimated_flow(&graph), graph)) {
                    Some((flow, graph)) if needs == Needs::Paths => {
                        self.profile.estimate_paths(id, &graph, flow)
                    }
                    known => {
                        self.profile.estimate_edges(id, known.map(|it| it.0).unwrap_or_default())
                    }
                }
            }
        }
        if needs == Needs::Values { self.renew_values(row, host) } else { Ok(true) }
    }

    /// Returns whether any values were counted.
    fn renew_values(&mut self, row: &Row, host: &mut impl Host) -> Result<bool> {
        let sites =
            self.in_round(row, &self.view(Knowledge::Local, |_| true), value_guards::sites)?;
        let seen =
            if sites.is_empty() { Vec::new() } else { host.count_values(&self.module, &sites)? };
        for (site, &observation) in sites.iter().zip(&seen) {
            self.profile.observe(site.function, site.before, observation);
        }
        Ok(!seen.is_empty())
    }

    /// The code of the functions that are worth planning, and `wanted`.
    fn view(&self, knowledge: Knowledge, wanted: impl Fn(FunctionId) -> bool) -> ProgramView {
        // The control only counts.
        let knowledge = if self.job.recipe.is_control() { Knowledge::Local } else { knowledge };
        self.module.view(knowledge, |id| {
            let saved = self.profile.of(id).runs();
            wanted(id) && !self.profile.is_stale(id) && self.model.pays(Worth { saved, added: 0 })
        })
    }

    fn in_round<T>(&self, row: &Row, view: &ProgramView, work: impl FnOnce(&Round<'_>) -> T) -> T {
        let splitters =
            table::rows().filter(|it| self.job.recipe.runs(it)).filter_map(|it| match it.work {
                Work::Splitter(splitter) => Some(splitter),
                _ => None,
            });
        let splitters: &Vec<&dyn Splitter> = &splitters.collect();
        let Self { profile, options, model, .. } = self;
        let (pass, functions, options, model) = (row.name, view.ids(), *options, &**model);
        let is_repeat = matches!(row.work, Work::Plan(_, needs) if needs.is_repeat());
        work(&Round {
            pass,
            is_repeat,
            program: view,
            functions,
            profile,
            options,
            splitters,
            model,
        })
    }

    /// The price and the allowance depend on how much the program ran, and on its size.
    fn open_ledger(&mut self, rows: &[&Row]) -> Result<()> {
        let (start, recipe, view) =
            (Instant::now(), self.job.recipe, self.view(Knowledge::Memory, |_| true));
        let mut works = Vec::new();
        for (id, code) in view.ids().iter().filter_map(|&id| Some((id, view.function(id)?))) {
            works.extend(self.profile.of(id).paths.iter().map(|path| path_work(code.body(), path)));
        }
        let Terms { executed, allowed_bytes } = self.job.terms.unwrap_or_else(|| {
            let size = bytes(self.module.code_size(|_| true)).max(self.job.original_bytes);
            let executed = works.iter().map(|&work| work as f64).sum();
            Terms { executed, allowed_bytes: recipe.room(size) }
        });
        (self.model, self.ledger) = (recipe.model(executed), Ledger::new(allowed_bytes));
        self.options = recipe.options(least_hot_work(works));
        self.warm = self.ids().into_iter().filter(|&id| self.profile.of(id).runs() > 0.0).collect();
        self.done.note_untouchable(&self.module);

        let bidders = rows.iter().enumerate().filter_map(|(place, row)| match row.work {
            Work::Plan(pass, needs) if recipe.runs(row) && !needs.is_repeat() => {
                Some((place, row, pass))
            }
            _ => None,
        });
        // No pass has to leave room for the first.
        for (place, row, pass) in bidders.skip(1) {
            let offers =
                self.in_round(row, &view, pass.forecast).context(Bug("a plan failed its check"))?;
            self.ledger.expect(place, offers);
        }
        self.done.planning_seconds += start.elapsed().as_secs_f64();
        Ok(())
    }

    fn plan_and_apply(&mut self, row: &Row, pass: Pass, needs: Needs) -> Result<()> {
        let (start, earlier) = (Instant::now(), BTreeSet::from_iter(self.changed.drain(..)));
        let view = self
            .view(pass.needs_to_know, |id| needs != Needs::EdgesOfChanged || earlier.contains(&id));
        let is_new = |&id: &FunctionId| {
            let mut callees = view.call_graph().calls_from(id).iter().map(|call| call.callee);
            self.rewritten.contains(&id) || callees.any(|it| self.rewritten.contains(&it))
        };
        let functions =
            view.ids().iter().copied().filter(|id| needs != Needs::EdgesNearChanges || is_new(id));
        let functions = &Vec::from_iter(functions);
        let planned = self.in_round(row, &view, |round| {
            (pass.plan)(&Round { functions, ..*round }, &self.ledger)
        });
        let Proposals { all: proposals, mut report } =
            planned.context(Bug("a plan failed its check"))?;
        let edits_all = proposals.len() == view.ids().len();
        drop(view);
        self.done.planning_seconds += start.elapsed().as_secs_f64();

        self.done.note_names(&self.module);
        let mut edits = Vec::new();
        for proposal in proposals {
            let function = self.done.name(proposal.edit.function()).to_owned();
            let describe = || format!("{} in {}", row.name, demangle(&function));
            if !proposal.edit.changes_code() || self.done.gate.admits(describe) {
                report.merge(proposal.report);
                edits.push(proposal.edit);
            }
        }
        if needs == Needs::Paths {
            let is_exact = |it: &Edit| matches!(it.change(), Change::Split(split) if split.root().counts.exact);
            self.counts_are_exact = edits_all && edits.iter().all(is_exact);
        }
        if !edits.is_empty()
            && let failures @ 1.. = self.apply(row, &edits)?
        {
            report.add(row.name, FAILED_INLININGS, failures);
        }
        self.done.report.merge(report);
        Ok(())
    }

    /// Charges the ledger with what the edits really add. Returns the inlinings that failed.
    fn apply(&mut self, row: &Row, edits: &[Edit]) -> Result<u64> {
        let mut rewritten =
            BTreeSet::from_iter(edits.iter().filter(|it| it.changes_code()).map(Edit::function));
        self.done.changed_lines.note(row.name, &self.module, edits);
        let before = self.module.code_size(|id| rewritten.contains(&id));
        let applied = self.module.apply(edits, self.job.recipe.folding(), &mut self.verifier);
        let applied = applied
            .context(Bug("the verifier rejects an edit"))
            .with_context(|| format!("in the pass {}", row.name))?;
        self.module
            .verify()
            .context(Bug("an edit broke the module"))
            .with_context(|| format!("in the pass {}", row.name))?;
        rewritten.extend(&applied.clones);
        let after = self.module.code_size(|id| rewritten.contains(&id));
        self.ledger.charge(bytes(after).cast_signed() - bytes(before).cast_signed());

        self.rewritten.extend(&rewritten);
        self.profile.invalidate(rewritten);
        self.warm.extend(&applied.clones);
        self.changed = edits.iter().map(Edit::function).chain(applied.clones).collect();
        Ok(applied.failed_inlinings)
    }
}
