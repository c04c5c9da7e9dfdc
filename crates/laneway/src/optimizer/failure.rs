//! What `optimize` does when its own build fails: it saves a reproducer, and may bisect.

use anyhow::{Error, Result, anyhow};

use super::bisect::{self, Attempt};
use super::pipeline::Run;
use super::plan_file::PlanFile;
use crate::passes::{Gate, Recipe};
use crate::run::{Misbehaviour, Progress, reproducer};

impl Run<'_> {
    pub fn own_up(&mut self, error: Error) -> Error {
        if !reproducer::is_called_for(&error) {
            return error;
        }
        let request = self.request;
        let executable = error.downcast_ref::<Misbehaviour>().map(|it| &it.executable);
        let culprit = self.candidates.iter().find(|it| Some(&it.executable) == executable);
        let recipe = culprit.map_or(&self.recipe, |culprit| &culprit.recipe).clone();
        // The failure itself matters more than one in saving these.
        let files = self.files_to_rebuild(&recipe).unwrap_or_default();
        let error = reproducer::attach(error, request.program, request.out, &files);
        if !request.bisect {
            return error;
        }
        if self.builders[0].trainer.profiles.sharding.is_some() {
            return anyhow!(
                "{error:#}\nBisecting needs the program as one module: add --shards never."
            );
        }
        let verdict = self.bisect(&recipe);
        anyhow!("{error:#}\n{}", verdict.unwrap_or_else(|it| format!("Bisecting failed: {it:#}")))
    }

    fn files_to_rebuild(&self, recipe: &Recipe) -> Result<Vec<(&'static str, Vec<u8>)>> {
        let mut options = self.request.workloads.to_arguments();
        options.extend(
            self.request.validate.iter().map(|it| format!("--validate={}", it.standalone())),
        );
        let script = reproducer::rebuild_script(self.request.program, &options)?;
        let builder = &self.builders[self.builder_of(recipe)];
        let plan = PlanFile::unfinished(&builder.trainer, recipe.clone());
        let mut files = vec![("rebuild.sh", script.into_bytes()), ("plan", plan.to_bytes()?)];
        // These two are for `laneway opt`.
        files.extend(builder.prepared.clone().map(|bitcode| ("prepared.bc", bitcode)));
        let is_of_prepared = builder.prepared.is_some() && !builder.trainer.derives_paths();
        let paths = builder.trainer.profiles.paths.first().filter(|_| is_of_prepared);
        files.extend(paths.map(|it| ("prepared.lanes", it.to_bytes())));
        Ok(files)
    }

    fn bisect(&mut self, recipe: &Recipe) -> Result<String> {
        let limited = |changes, most_steps| Recipe {
            most_changes: Some(changes),
            most_steps,
            ..recipe.clone()
        };
        let (verdict, fewest) = bisect::among_changes(|limit| {
            Progress::note(&format!("Bisecting with --changes {limit}"));
            let sound = self.attempt(limited(limit, None))?;
            Ok(Attempt { is_sound: sound.is_some(), turnstile: sound.unwrap_or_default().changes })
        })?;
        let Some(changes) = fewest else { return Ok(verdict) };
        let pass = bisect::among_steps(|limit| {
            let steps =
                if limit < usize::MAX { format!(" --steps {limit}") } else { String::new() };
            Progress::note(&format!("Bisecting with --changes {changes}{steps}"));
            let sound = self.attempt(limited(changes, Some(limit)))?;
            let turnstile =
                self.builders[self.builder_of(recipe)].trainer.steps.turnstile().clone();
            Ok(Attempt { is_sound: sound.is_some(), turnstile })
        })?;
        Ok(format!("{verdict}\n{pass}"))
    }

    /// Builds and checks the program, and returns its gate if it is sound.
    fn attempt(&mut self, recipe: Recipe) -> Result<Option<Gate>> {
        self.recipe = recipe;
        let builder = self.builder_of(&self.recipe);
        let builder = &mut self.builders[builder];
        let prepared = builder.prepare(&self.recipe, &mut self.progress).map(drop);
        let built =
            prepared.and_then(|()| builder.build(&mut self.recipe, false, &mut self.progress));
        match built.and_then(|it| self.check(&[it.candidate]).map(|()| it.version)) {
            Ok(version) => Ok(Some(version.transformation.gate)),
            Err(error) if reproducer::is_called_for(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }
}
