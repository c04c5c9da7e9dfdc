//! Runs every workload on the originals before the long work, and sees which files each one uses.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::mistakes::{Mistakes, Place};
use super::target::Target;
use crate::capture::is_system;
use crate::commands::optimize::Options;
use crate::libtool;
use crate::run::{Attendance, Company, OutputChecker, Pace, Progress, Stage, Workload, quoted};

pub struct Rehearsal<'a> {
    company: &'a Arc<Company>,
    attendances: Vec<(Workload, Attendance)>,
}

impl<'a> Rehearsal<'a> {
    /// Takes from each target the defaults that do not use its file.
    pub fn run(company: &'a Arc<Company>, targets: &mut [Target]) -> Result<Self> {
        let (mut rehearsal, mut mistakes) =
            (Self { company, attendances: Vec::new() }, Mistakes::default());
        for (index, target) in targets.iter().enumerate() {
            rehearsal.survey(index, target, &mut mistakes)?;
        }
        mistakes.report()?;
        for (index, Target { options, .. }) in targets.iter_mut().enumerate() {
            options.workloads.train.retain(|it| rehearsal.uses(it, index));
            options.validate.retain(|it| rehearsal.uses(it, index));
            options.workloads.check.take_if(|it| !rehearsal.uses(it, index));
        }
        Ok(rehearsal)
    }

    fn attendance(&self, workload: &Workload) -> Option<&Attendance> {
        self.attendances.iter().find(|it| it.0 == *workload).map(|it| &it.1)
    }

    pub fn uses(&self, workload: &Workload, member: usize) -> bool {
        self.attendance(workload).is_some_and(|it| it.on_stage.contains(&member))
    }

    fn survey(&mut self, index: usize, target: &Target, mistakes: &mut Mistakes) -> Result<()> {
        let (member, options) = (&self.company.members[index], &target.options);
        let mut stage = Stage::new(&member.program, &Pace::new(options.workloads.timeout))?;
        if let Some(work) = target.work.as_ref().filter(|_| member.soname.is_none()) {
            let checked = self.check_libraries(&mut stage, index, &work.own_libraries);
            mistakes.note(target.place, checked);
        }
        for (workload, place, is_own) in &target.workloads {
            if self.attendance(workload).is_none() {
                let surveyed = stage.survey(workload, options.workloads.ignore_failure);
                let Some((attendance, _)) = mistakes.note(*place, surveyed) else { continue };
                self.warn_of_bypasses(*place, &attendance);
                self.attendances.push((workload.clone(), attendance));
            }
            let is_idle = self.attendance(workload).is_some_and(|it| it.on_stage.is_empty());
            if is_idle && !is_own {
                mistakes.add(*place, format!("`{workload}` uses none of the project's files"));
            } else if *is_own && !self.uses(workload, index) {
                let advice = match member.soname {
                    Some(_) => {
                        "Run a program that links it, or pass `{}` where a host takes its path. In \
                         place of a wrapper script of libtool's, run the executable in .libs."
                    }
                    None => "Put `{}` where the command runs it.",
                };
                mistakes.add(*place, format!("`{workload}` never used {}. {advice}", member.name));
            }
        }
        Ok(())
    }

    fn warn_of_bypasses(&self, place: Place, attendance: &Attendance) {
        for member in attendance.off_stage.iter().map(|&it| &self.company.members[it]) {
            Progress::note(&format!(
                "Warning: {place}: this workload opens {} itself, as libtool's wrapper scripts do. \
                 What runs from there is neither trained nor checked. Write each of the project's \
                 programs as `{{NAME}}`.",
                member.program.display()
            ));
        }
    }

    /// Refuses an executable that was linked with a library of its build, and would load the system's.
    fn check_libraries(&self, stage: &mut Stage, index: usize, own: &[OsString]) -> Result<()> {
        let members = &self.company.members;
        let is_member = |name| members.iter().any(|it| it.soname.as_ref() == Some(name));
        if own.iter().all(is_member) {
            return Ok(());
        }
        // The loader then lists the libraries, and runs nothing.
        let file = quoted(&members[index].file.to_string_lossy());
        let question = format!("LD_TRACE_LOADED_OBJECTS=1 {file}");
        let (_, listing) = stage.survey(&Workload::among(&question, self.company, index), true)?;
        let folders = libtool::library_folders(&members[index].file);
        for line in String::from_utf8_lossy(&listing).lines() {
            let Some((name, found)) = line.trim().split_once(" => ") else { continue };
            let path = found.rsplit_once(" (").and_then(|(path, _)| fs::canonicalize(path).ok());
            let is_unlisted = own.iter().any(|it| it == name && !is_member(it));
            let in_tree = folders.iter().find_map(|it| fs::canonicalize(it.join(name)).ok());
            let is_own = |path: &PathBuf| !is_system(path) && in_tree.is_none_or(|it| it == *path);
            ensure!(
                !is_unlisted || path.as_ref().is_some_and(is_own),
                "{} was linked with a {name} that is not the system's, and would {}. Name that \
                 library in a [[library]], or put its folder in LD_LIBRARY_PATH.",
                members[index].name,
                path.map_or("not find it".to_owned(), |it| format!("load {}", it.display()))
            );
        }
        Ok(())
    }
}

/// For each target, how the originals behave on its own workloads.
pub fn checkers(company: &Company, targets: &[Target]) -> Result<Vec<OutputChecker>> {
    let mut mistakes = Mistakes::default();
    let checker = |(index, target): (usize, &Target)| {
        let Options { workloads, validate, .. } = &target.options;
        let checker = OutputChecker::new(&company.members[index].program, workloads, validate);
        let message = checker.as_ref().err().map(ToString::to_string).unwrap_or_default();
        let culprit = target.workloads.iter().find(|it| message.contains(&format!("`{}`", it.0)));
        mistakes.note(culprit.map_or(target.place, |it| it.1), checker)
    };
    let checkers = targets.iter().enumerate().filter_map(checker).collect();
    mistakes.report().map(|()| checkers)
}
