//! One table's file with all its options, checked as far as can be without running anything.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use super::keys::{Keys, Setting, Takes};
use super::manifest::{Manifest, Table};
use super::mistakes::{Mistakes, Place, closest};
use super::{FILE, in_place};
use crate::capture::Captured;
use crate::commands::optimize::{Options, Outputs};
use crate::optimizer::PlanFile;
use crate::run::{Company, Destination, Member, Workload, placeholders};

const OUTPUT: &str = "output";
/// Any other key that names a file is an input.
const WRITTEN: [&str; 3] = [OUTPUT, "json", "save-plan"];

pub struct Target {
    pub place: Place,
    pub options: Options,
    /// Each workload with its place, and whether it is the table's own rather than a default.
    pub workloads: Vec<(Workload, Place, bool)>,
    /// None if an earlier run has optimized the file in place.
    pub work: Option<Work>,
}

pub struct Work {
    pub outputs: Outputs,
    pub plan: Option<PlanFile>,
    pub is_in_place: bool,
    /// Of the file at the start.
    pub digest: String,
    /// The sonames of the libraries that its build made, or brought along.
    pub own_libraries: Vec<OsString>,
}

/// A target for each table, unless there are mistakes. `given` outranks the file.
pub fn targets(
    manifest: &Manifest,
    given: &[Setting],
    keys: &Keys,
    company: &Arc<Company>,
    mistakes: &mut Mistakes,
) -> Vec<Target> {
    let drafts = Vec::from_iter(manifest.tables.iter().enumerate().map(|(index, table)| {
        let mut draft = Draft { table, index, company, keys, settings: Vec::new() };
        [&manifest.defaults, &table.settings, given].into_iter().for_each(|it| draft.overlay(it));
        draft
    }));
    let inputs = drafts.iter().flat_map(|it| it.inputs().map(|(_, file)| file.to_owned()));
    let files = company.members.iter().map(|it| it.program.clone());
    let mut taken = Vec::from_iter(inputs.chain(files).chain([FILE.into()]));
    drafts.into_iter().filter_map(|it| it.finish(&mut taken, mistakes)).collect()
}

struct Draft<'a> {
    table: &'a Table,
    index: usize,
    company: &'a Arc<Company>,
    keys: &'a Keys,
    /// Each has a value.
    settings: Vec<Setting>,
}

impl<'a> Draft<'a> {
    fn member(&self) -> &'a Member {
        &self.company.members[self.index]
    }

    fn is_own(&self, setting: &Setting) -> bool {
        self.table.settings.iter().any(|it| it.place == setting.place && it.key == setting.key)
    }

    fn overlay(&mut self, layer: &[Setting]) {
        for mut setting in layer.iter().cloned() {
            match self.keys.takes(&setting.key) {
                // It is for each executable, through which it reaches the library.
                Some(Takes::Workload) if self.table.is_library && !self.is_own(&setting) => {
                    setting.values.retain(|(_, command)| !command.contains("{}"));
                }
                Some(Takes::File) => {
                    for (_, file) in &mut setting.values {
                        *file = file.replace("{}", &self.member().name);
                    }
                }
                _ => {}
            }
            self.settings.retain(|it| it.key != setting.key);
            self.settings.extend((!setting.values.is_empty()).then_some(setting));
        }
    }

    fn taking(&self, takes: Takes) -> impl Iterator<Item = &Setting> {
        self.settings.iter().filter(move |it| self.keys.takes(&it.key) == Some(takes))
    }

    fn inputs(&self) -> impl Iterator<Item = (Place, &Path)> {
        let read = self.taking(Takes::File).filter(|it| !WRITTEN.contains(&&*it.key));
        read.flat_map(|it| &it.values).map(|(place, file)| (*place, file.as_ref()))
    }

    /// The last value of `key`, as a file.
    fn file(&self, key: &str) -> Option<(Place, &Path)> {
        let (place, file) = self.settings.iter().find(|it| it.key == key)?.values.last()?;
        Some((*place, file.as_ref()))
    }

    /// `taken` has the files that no output may replace, and gets this table's outputs.
    fn finish(self, taken: &mut Vec<PathBuf>, mistakes: &mut Mistakes) -> Option<Target> {
        let mut workloads = Vec::new();
        for setting in self.taking(Takes::Workload) {
            for (place, command) in &setting.values {
                mistakes.note(*place, self.check_placeholders(command));
                let workload = Workload::among(command, self.company, self.index);
                workloads.push((workload, *place, self.is_own(setting)));
            }
        }
        for (place, file) in self.inputs() {
            let shown = file.display();
            mistakes.note(place, File::open(file).with_context(|| format!("cannot read {shown}")));
        }
        let options = self.options(mistakes);
        let is_done = self.is_in_place() && in_place::kept_original(self.member()).is_some();
        let work = if is_done { None } else { Some(self.work(taken, mistakes)?) };
        Some(Target { place: self.table.place, options: options?, workloads, work })
    }

    fn check_placeholders(&self, command: &str) -> Result<()> {
        let names = || self.company.members.iter().map(|it| &*it.name);
        let mut names_any = command.contains("{}");
        for placeholder in placeholders(command) {
            let (name, before) = (placeholder.name, placeholder.before.trim_end_matches(' '));
            let starts_command = before.is_empty() || before.ends_with(['|', ';', '&', '(', '\n']);
            if names().any(|it| it == name) {
                names_any = true;
            } else if starts_command
                && !name.contains(char::is_whitespace)
                && let Some(known) = closest(name, names())
            {
                bail!("the project has no `{{{name}}}`. Did you mean `{{{known}}}`?");
            }
        }
        if !names_any && !self.table.is_library {
            command.parse::<Workload>()?;
        }
        Ok(())
    }

    fn options(&self, mistakes: &mut Mistakes) -> Option<Options> {
        let mut settings: Vec<Setting> = Vec::new();
        for setting in &self.settings {
            match settings.iter().find(|it| self.keys.conflict(&it.key, &setting.key)) {
                Some(Setting { key, place, .. }) => mistakes.add(
                    setting.place,
                    format!("`{}` cannot be used with `{key}` ({place})", setting.key),
                ),
                None => settings.push(setting.clone()),
            }
        }
        if self.file(OUTPUT).is_none() {
            // The option is required, and the file's place is known without it.
            let (key, place) = (OUTPUT.to_owned(), self.table.place);
            settings.push(Setting { key, place, values: vec![(place, "in place".to_owned())] });
        }
        let parsed = self.keys.parse(&settings, self.company, self.index);
        let checked = parsed.and_then(|options| options.check_choices().map(|()| options));
        let place = checked.as_ref().err().and_then(|error| {
            let message = error.to_string();
            let mut flags = message.split([' ', '\'', ',']).filter_map(|it| it.strip_prefix("--"));
            flags.find_map(|flag| settings.iter().find(|it| it.key == flag)).map(|it| it.place)
        });
        mistakes.note(place.unwrap_or(self.table.place), checked)
    }

    fn is_in_place(&self) -> bool {
        let is_own = |out| fs::canonicalize(out).is_ok_and(|it| it == self.member().file);
        self.file(OUTPUT).is_none_or(|(_, out)| is_own(out))
    }

    fn work(&self, taken: &mut Vec<PathBuf>, mistakes: &mut Mistakes) -> Option<Work> {
        let member = self.member();
        let mut hold = |(place, file): (Place, &Path)| {
            let held = Destination::held(file, &Vec::from_iter(taken.iter().map(|it| &**it)));
            taken.push(file.to_owned());
            mistakes.note(place, held)
        };
        let is_in_place = self.is_in_place();
        let elsewhere = self.file(OUTPUT).filter(|_| !is_in_place);
        let [out, json, save_plan] =
            [elsewhere, self.file("json"), self.file("save-plan")].map(|it| it.and_then(&mut hold));
        let plan = self.file("plan").filter(|(_, file)| file.exists());
        let plan = plan.and_then(|(place, file)| mistakes.note(place, PlanFile::read(file)));

        // A file that was not found has been reported.
        let (place, _) = self.table.path.as_ref().filter(|_| member.file.exists())?;
        let open = || {
            let captured = Captured::open(&member.program)?;
            let out = match is_in_place {
                true => in_place::check(member)
                    .and_then(|()| Destination::held(&member.program, &[]))
                    .map(Some)?,
                false => out,
            };
            let is_file = out.as_ref().is_none_or(|it| it.draft().is_some());
            ensure!(is_file, "its `output` must be a file, so that the result can be checked");
            Ok((captured.own_libraries(), in_place::digest(&member.file)?, out))
        };
        let (own_libraries, digest, out) = mistakes.note(*place, open())?;
        let outputs = Outputs { out: out?, json, save_plan };
        Some(Work { outputs, plan, is_in_place, digest, own_libraries })
    }
}
