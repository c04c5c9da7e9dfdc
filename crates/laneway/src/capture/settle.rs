//! Readies each file's bitcode for merging, so that it keeps the meaning that its object had.
//!
//! Captured bitcode is unoptimized, which lets a profile guide all inlining. But where it shows
//! what the file's own compiler chose to inline or fold, the file is first *simplified alone*, by
//! that compiler's pipeline. `docs/merging.md` lists when.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use laneway_llvm::merging::{Definition, Level, UnitSettings, is_library_function};
use laneway_llvm::{Function, Module};
use rayon::prelude::*;

use super::edge_profile::EdgeProfile;
use super::redirects::Redirects;
use crate::codegen::LLVM_STACK_BYTES;

/// A captured file.
pub struct Unit {
    pub bitcode: PathBuf,
    /// The `clang -cc1` options that steer the optimizer, if they were recorded.
    pub options: Option<Vec<String>>,
    pub wants_debug_info: bool,
}

/// Writes each unit's [settled](Unit::settled) file. Returns the functions of the standard library
/// that the program replaces.
pub fn settle(
    units: &[Unit],
    redirects: &Redirects,
    profile: Option<&EdgeProfile>,
) -> Result<BTreeSet<String>> {
    // Not every command has given the shared threads a stack that is enough for LLVM's passes.
    let threads = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
    let threads = threads.stack_size(LLVM_STACK_BYTES).build().context("cannot start threads")?;
    threads.install(|| settle_in_parallel(units, redirects, profile))
}

fn settle_in_parallel(
    units: &[Unit],
    redirects: &Redirects,
    profile: Option<&EdgeProfile>,
) -> Result<BTreeSet<String>> {
    let write = |index: usize, must_simplify: bool| {
        let unit = &units[index];
        unit.write(index, redirects, profile, must_simplify).with_context(|| {
            format!("cannot prepare {}", unit.bitcode.file_name().unwrap_or_default().display())
        })
    };
    let mut replaced = redirects.replaced_library_functions.clone();
    let indices = (0..units.len()).into_par_iter().with_max_len(1);
    let outcomes: Vec<_> =
        indices.clone().map(|index| write(index, !replaced.is_empty())).collect::<Result<_>>()?;

    let definitions = || outcomes.iter().flat_map(|outcome| &outcome.definitions);
    let own = definitions().filter(|it| !it.is_inline && is_library_function(&it.name));
    replaced.extend(own.map(|it| it.name.clone()));
    let disputed = disputed_names(definitions());
    let needs_more = |&index: &usize| {
        let Outcome { definitions, is_simplified } = &outcomes[index];
        let is_disputed = |it: &Definition| it.is_inline && disputed.contains(&*it.name);
        // Any file may have had one library call turned into another.
        !is_simplified && (!replaced.is_empty() || definitions.iter().any(is_disputed))
    };
    indices.filter(needs_more).try_for_each(|index| write(index, true).map(drop))?;
    Ok(replaced)
}

/// The functions whose copies differ, so that it matters which of them a call runs.
fn disputed_names<'a>(definitions: impl Iterator<Item = &'a Definition>) -> BTreeSet<&'a str> {
    let mut first = HashMap::new();
    definitions
        .filter(|it| *first.entry(&it.name).or_insert(it.fingerprint) != it.fingerprint)
        .map(|it| &*it.name)
        .collect()
}

struct Outcome {
    /// As they were captured.
    definitions: Vec<Definition>,
    is_simplified: bool,
}

impl Unit {
    /// The file that is merged in its place.
    pub fn settled(&self) -> PathBuf {
        self.bitcode.with_added_extension("bc")
    }

    fn write(
        &self,
        index: usize,
        redirects: &Redirects,
        profile: Option<&EdgeProfile>,
        must_simplify: bool,
    ) -> Result<Outcome> {
        let mut module = Module::parse("unit", &fs::read(&self.bitcode)?)?;
        module.note_debug_request(self.wants_debug_info);

        let (level, definitions) = (self.level(&module), module.definitions());
        if let Some(profile) = profile {
            profile.apply(&mut module, level)?;
        }
        let used = definitions.iter().filter(|it| it.is_used && !it.is_inline);
        let redirected: Vec<_> = used.filter(|it| redirects.applies_to(&it.name)).collect();
        // Without its options, there is no telling how a file was optimized.
        let has_fast_math =
            self.options.is_some() && module.functions().iter().any(Function::has_fast_math);
        let is_simplified = must_simplify
            || has_fast_math
            || !redirected.is_empty()
            || module.wipes_registers()
            || module.folds_contractions(level)?;
        if is_simplified {
            module.simplify_alone(level)?;
        }
        for Definition { name, .. } in redirected {
            if redirects.spares_own_file(name) {
                module.bind_locally(name);
            } else if redirects.interposable.contains(name) {
                module.bind_locally_if_assumed(name);
            }
        }

        if let Some(library) = self.options().find_map(|it| it.strip_prefix("-fveclib=")) {
            module.use_vector_library(library);
        }
        // Below these levels clang leaves a vectorizer off without having been asked to.
        let allows = |option| {
            self.options.is_none()
                || !matches!(level, Level::O2 | Level::O3 | Level::Os)
                || self.options().any(|it| it == option)
        };
        module.mark_unit(&UnitSettings {
            number: index as u32,
            is_unoptimized: level == Level::O0,
            vectorizes_loops: allows("-vectorize-loops"),
            vectorizes_straight_code: allows("-vectorize-slp"),
        });
        if has_fast_math {
            module.freeze_fast_math(level)?;
        }
        let settled = self.settled();
        fs::write(&settled, module.to_bitcode())
            .with_context(|| format!("cannot write {}", settled.display()))?;
        Ok(Outcome { definitions, is_simplified })
    }

    fn options(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.options.iter().flatten().map(String::as_str)
    }

    fn level(&self, module: &Module) -> Level {
        match self.options().rev().find_map(|option| option.strip_prefix("-O")) {
            None if self.options.is_none() && !module.looks_unoptimized() => Level::O2,
            None | Some("0") => Level::O0,
            Some("" | "1" | "g") => Level::O1,
            Some("2") => Level::O2,
            Some("s") => Level::Os,
            Some("z") => Level::Oz,
            Some(_) => Level::O3,
        }
    }
}
