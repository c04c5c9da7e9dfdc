//! What `optimize` does when its own build fails: it saves a reproducer, and may bisect.

use std::{fs, slice};

use anyhow::{Error, Result, anyhow};

use super::PassOptions;
use super::bisect::{self, Attempt};
use super::candidates::{Candidate, LAYOUTS, Layout};
use super::gate::Gate;
use super::pipeline::{EVIDENCE, Run};
use super::plan_file::PlanFile;
use crate::run::{Misbehaviour, Progress, reproducer};

impl Run<'_> {
    /// `candidates` are those that were built before `error`.
    pub fn own_up(&mut self, error: Error, candidates: &[Candidate]) -> Error {
        if !reproducer::is_called_for(&error) {
            return error;
        }
        let request = self.request;
        let executable = error.downcast_ref::<Misbehaviour>().map(|it| &it.executable);
        let culprit = candidates.iter().find(|it| Some(&it.executable) == executable);
        let layout =
            culprit.and_then(|culprit| LAYOUTS.iter().find(|it| it.name == culprit.layout));
        let layout = layout.unwrap_or(&request.layouts()[0]);
        let passes = match culprit {
            Some(Candidate { control: true, .. }) => request.passes.control(),
            _ => request.passes.clone(),
        };
        // The failure itself matters more than one in saving these.
        let files = self.files_to_rebuild(&passes, layout).unwrap_or_default();
        let error = reproducer::attach(error, request.program, request.out, &files);
        if !request.bisect {
            return error;
        }
        let verdict = self.bisect(&passes, layout);
        anyhow!("{error:#}\n{}", verdict.unwrap_or_else(|it| format!("Bisecting failed: {it:#}")))
    }

    fn files_to_rebuild(
        &self,
        passes: &PassOptions,
        layout: &Layout,
    ) -> Result<Vec<(&'static str, Vec<u8>)>> {
        let mut options = self.request.workloads.to_arguments();
        options.extend(self.request.validate.iter().map(|it| format!("--validate={it}")));
        let script = reproducer::rebuild_script(self.request.program, &options)?;
        let plan = PlanFile::unfinished(&self.trainer, passes.clone(), layout.name);
        let read = |name| Some((name, fs::read(self.trainer.scratch.join(name)).ok()?));
        let files = [("rebuild.sh", script.into_bytes()), ("plan", plan.to_bytes()?)];
        Ok(files.into_iter().chain(EVIDENCE.into_iter().filter_map(read)).collect())
    }

    fn bisect(&mut self, passes: &PassOptions, layout: &Layout) -> Result<String> {
        let (verdict, fewest) = bisect::among_changes(|limit| {
            Progress::note(&format!("Bisecting with --changes {limit}"));
            let sound = self.attempt(&passes.with_limits(limit, None), layout)?;
            Ok(Attempt { is_sound: sound.is_some(), turnstile: sound.unwrap_or_default().changes })
        })?;
        let Some(changes) = fewest else { return Ok(verdict) };
        let pass = bisect::among_steps(|limit| {
            let steps =
                if limit < usize::MAX { format!(" --steps {limit}") } else { String::new() };
            Progress::note(&format!("Bisecting with --changes {changes}{steps}"));
            let sound = self.attempt(&passes.with_limits(changes, Some(limit)), layout)?;
            let turnstile = self.trainer.steps.turnstile().clone();
            Ok(Attempt { is_sound: sound.is_some(), turnstile })
        })?;
        Ok(format!("{verdict}\n{pass}"))
    }

    /// Builds and checks the program, and returns its gate if it is sound.
    fn attempt(&mut self, passes: &PassOptions, layout: &Layout) -> Result<Option<Gate>> {
        let built = self.build(passes, slice::from_ref(layout), false);
        match built.and_then(|built| self.check(&built.candidates).map(|()| built)) {
            Ok(built) => Ok(Some(built.versions[0].transformation.gate.clone())),
            Err(error) if reproducer::is_called_for(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }
}
