//! `laneway optimize` for all the files that `laneway.toml` names.
//!
//! ```text
//! read       the tables, their files and their options      (`manifest`, `files`, `target`)
//! rehearse   every workload, on the originals               (`rehearsal`)
//! lend       each workload to the files that it uses        (`lending`)
//! optimize   one file at a time, among the others' originals
//! check      all the results together
//! release    all the results, or none                       (`in_place`)
//! ```

mod files;
mod in_place;
mod keys;
mod lending;
mod manifest;
mod mistakes;
mod rehearsal;
mod target;

use std::fs;
use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use clap::ArgMatches;

use self::keys::Keys;
use self::manifest::Manifest;
use self::mistakes::Mistakes;
use self::rehearsal::Rehearsal;
use self::target::{Target, Work};
use crate::commands::optimize::Outputs;
use crate::optimizer::Summary;
use crate::run::{self, Company, Destination, Member, OutputChecker, Progress, Scratch};
use crate::run::{quoted, reproducer, terminal};

pub const FILE: &str = "laneway.toml";

struct Project {
    company: Arc<Company>,
    /// One for each member.
    targets: Vec<Target>,
}

/// The options in `matches` outrank those of the file.
pub fn optimize(matches: &ArgMatches) -> Result<ExitCode> {
    let mut project = Project::read(matches)?;
    project.tell_what_is_done()?;
    let checkers = Progress::new().step("Trying the workloads", || project.rehearse())?;
    let summaries = project
        .finish(checkers)
        .map_err(|error| anyhow!("{error:#}\nNone of the project's files was changed."))?;
    let mut codes = Vec::new();
    for ((member, target, _), summary) in project.pending().zip(summaries) {
        writeln!(
            terminal::stdout(),
            "{}{}:",
            if codes.is_empty() { "" } else { "\n" },
            member.name
        )?;
        codes.push(summary.conclude(&target.options.racing)?);
    }
    let worst = (1..=u8::MAX).rev().map(ExitCode::from).find(|it| codes.contains(it));
    Ok(worst.unwrap_or(ExitCode::SUCCESS))
}

impl Project {
    fn read(matches: &ArgMatches) -> Result<Self> {
        let (keys, mut mistakes) = (Keys::new(), Mistakes::default());
        let (mut manifest, given) = (Manifest::read(&keys, &mut mistakes)?, keys.given_in(matches));
        manifest.yield_to(&given, &keys);
        let company = Arc::new(files::company(&manifest.tables, &mut mistakes));
        let targets = target::targets(&manifest, &given, &keys, &company, &mut mistakes);
        mistakes.report()?;
        assert_eq!(targets.len(), company.members.len(), "a table is left out only for a mistake");
        Ok(Self { company, targets })
    }

    /// The files that are to be optimized.
    fn pending(&self) -> impl Iterator<Item = (&Member, &Target, &Work)> {
        let all = self.company.members.iter().zip(&self.targets);
        all.filter_map(|(member, target)| Some((member, target, target.work.as_ref()?)))
    }

    fn tell_what_is_done(&self) -> Result<()> {
        let mut restoring = String::new();
        for (member, target) in self.company.members.iter().zip(&self.targets) {
            if let (None, Some(original)) = (&target.work, in_place::kept_original(member)) {
                let [from, to] = [&original, &member.program].map(|it| it.to_string_lossy());
                Progress::note(&format!("{to} is already optimized, and stays as it is."));
                restoring += &format!("\n  cp -p {} {}", quoted(&from), quoted(&to));
            }
        }
        ensure!(
            self.pending().next().is_some(),
            "there is nothing left to optimize. Build the project again from clean, or put the \
             originals back:{restoring}"
        );
        Ok(())
    }

    /// Returns a checker for each table, which knows that table's own workloads.
    fn rehearse(&mut self) -> Result<Vec<OutputChecker>> {
        let rehearsal = Rehearsal::run(&self.company, &mut self.targets)?;
        let checkers = rehearsal::checkers(&self.company, &self.targets)?;
        lending::lend(&self.company, &rehearsal, &mut self.targets)?;
        Ok(checkers)
    }

    /// Returns a summary for each pending file.
    fn finish(&self, checkers: Vec<OutputChecker>) -> Result<Vec<Summary>> {
        for (member, ..) in self.pending().filter(|(.., work)| work.is_in_place) {
            in_place::prepare(member)?;
        }
        self.targets[0].options.cores.start()?;
        let (mut summaries, count) = (Vec::new(), self.pending().count());
        for (Member { name, program, .. }, Target { options, .. }, work) in self.pending() {
            Progress::note(&format!("Optimizing {name} ({} of {count})", summaries.len() + 1));
            let earlier_seconds = run::own_cpu_time().as_secs_f64();
            let mut summary = (options.optimize(program, work.plan.as_ref(), &work.outputs))
                .with_context(|| format!("cannot optimize {name}"))?;
            summary.cpu_seconds -= earlier_seconds;
            work.outputs.write_json(&summary)?;
            summaries.push(summary);
        }
        Progress::new().step("Checking the results together", || self.check(checkers))?;
        self.release().map(|()| summaries)
    }

    fn check(&self, checkers: Vec<OutputChecker>) -> Result<()> {
        let (members, scratch) = (&self.company.members, Scratch::new()?);
        let result = |(member, target): (&Member, &Target)| match &target.work {
            Some(work) => work.outputs.out.draft().context("an output is not a file"),
            None => {
                let copy = scratch.join(&member.name);
                Ok(fs::copy(&member.file, &copy).map(|_| copy)?)
            }
        };
        let results = members.iter().zip(&self.targets).map(result).collect::<Result<Vec<_>>>()?;
        self.company.finish(results.clone());
        for (index, mut checker) in checkers.into_iter().enumerate() {
            if let Err(error) = checker.require_same(&results[index]) {
                let names = Vec::from_iter(members.iter().map(|it| format!("{}.result", it.name)));
                let contents = results.iter().map(|it| fs::read(it).unwrap_or_default());
                let files = Vec::from_iter(names.iter().map(|it| &**it).zip(contents));
                let (.., work) = self.pending().next().expect("some file was optimized");
                let program = &members[index].program;
                return Err(reproducer::attach(error, program, &work.outputs.out, &files))
                    .context("each result passed among the originals, but together they fail");
            }
            checker.warning().iter().for_each(|it| Progress::note(&format!("Warning: {it}")));
        }
        Ok(())
    }

    fn release(&self) -> Result<()> {
        let (mut destinations, mut originals) = (Vec::new(), Vec::new());
        for (member, _, work) in self.pending() {
            ensure!(
                in_place::digest(&member.file)? == work.digest,
                "{} changed while laneway was at work. Let no build run meanwhile.",
                member.program.display()
            );
            let Outputs { out, json, save_plan } = &work.outputs;
            if let Some(draft) = out.draft().filter(|_| work.is_in_place) {
                originals.push(in_place::keep_original(member, &draft)?);
            }
            destinations.extend([out].into_iter().chain(json).chain(save_plan));
        }
        Destination::release(&destinations)?;
        originals.iter().for_each(|it| in_place::forget_all_but(it));
        Ok(())
    }
}
