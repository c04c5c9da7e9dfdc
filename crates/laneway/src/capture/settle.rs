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
use serde::{Deserialize, Serialize};

use super::edge_profile::EdgeProfile;
use super::redirects::Redirects;
use crate::codegen::LLVM_STACK_BYTES;

/// A captured file.
pub struct Unit {
    pub bitcode: PathBuf,
    /// The `clang -cc1` options that steer the optimizer, if they were recorded.
    pub options: Option<Vec<String>>,
    pub wants_debug_info: bool,
    pub has_constructors: bool,
}

/// What is to be done to one file.
#[derive(Serialize, Deserialize)]
pub struct Settling {
    pub number: u32,
    options: Option<Vec<String>>,
    wants_debug_info: bool,
    must_simplify: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    /// As they were captured.
    definitions: Vec<Definition>,
    is_simplified: bool,
}

/// Writes each unit's [settled](Unit::settled) file. Returns the functions of the standard library
/// that the program replaces.
pub fn settle(
    units: &[Unit],
    redirects: &Redirects,
    profile: Option<&EdgeProfile>,
) -> Result<BTreeSet<String>> {
    let write = |&(index, must_simplify): &(usize, bool)| {
        let unit = &units[index];
        unit.write(&unit.settling(index as u32, must_simplify), redirects, profile).with_context(
            || format!("cannot prepare {}", unit.bitcode.file_name().unwrap_or_default().display()),
        )
    };
    // Not every command has given the shared threads a stack that is enough for LLVM's passes.
    let threads = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
    let threads = threads.stack_size(LLVM_STACK_BYTES).build().context("cannot start threads")?;
    let write_all =
        |round: &[_]| threads.install(|| round.par_iter().with_max_len(1).map(write).collect());
    Ok(in_two_rounds(units.len(), redirects, write_all, |it| it)?.1)
}

/// Has `settle` do all files, and then again those that the others show to need simplifying. It gets
/// each one's place, and whether that is so. Returns the last results, and the replaced functions.
pub fn in_two_rounds<T>(
    files: usize,
    redirects: &Redirects,
    settle: impl Fn(&[(usize, bool)]) -> Result<Vec<T>>,
    outcome_of: impl Fn(&T) -> &Outcome,
) -> Result<(Vec<T>, BTreeSet<String>)> {
    let mut replaced = redirects.replaced_library_functions.clone();
    let mut results = settle(&Vec::from_iter((0..files).map(|it| (it, !replaced.is_empty()))))?;

    let definitions = results.iter().flat_map(|it| &outcome_of(it).definitions);
    let own = definitions.filter(|it| !it.is_inline && is_library_function(&it.name));
    replaced.extend(own.map(|it| it.name.clone()));
    let disputed = disputed_names(results.iter().map(&outcome_of));
    let needs_more = |&index: &usize| {
        let Outcome { definitions, is_simplified } = outcome_of(&results[index]);
        let is_disputed = |it: &Definition| it.is_inline && disputed.contains(&*it.name);
        // Any file may have had one library call turned into another.
        !is_simplified && (!replaced.is_empty() || definitions.iter().any(is_disputed))
    };
    let again = Vec::from_iter((0..files).filter(needs_more).map(|it| (it, true)));
    for (&(index, _), result) in again.iter().zip(settle(&again)?) {
        results[index] = result;
    }
    Ok((results, replaced))
}

/// The functions whose copies differ, so that it matters which of them a call runs.
pub fn disputed_names<'a>(outcomes: impl Iterator<Item = &'a Outcome>) -> BTreeSet<&'a str> {
    let mut first = HashMap::new();
    (outcomes.flat_map(|it| &it.definitions))
        .filter(|it| *first.entry(&it.name).or_insert(it.fingerprint) != it.fingerprint)
        .map(|it| &*it.name)
        .collect()
}

impl Unit {
    /// The file that is merged in its place.
    pub fn settled(&self) -> PathBuf {
        self.bitcode.with_added_extension("bc")
    }

    pub fn settling(&self, number: u32, must_simplify: bool) -> Settling {
        let Self { options, wants_debug_info, .. } = self;
        Settling {
            number,
            options: options.clone(),
            wants_debug_info: *wants_debug_info,
            must_simplify,
        }
    }

    fn write(
        &self,
        settling: &Settling,
        redirects: &Redirects,
        profile: Option<&EdgeProfile>,
    ) -> Result<Outcome> {
        let mut module = Module::parse("unit", &fs::read(&self.bitcode)?)?;
        let (outcome, settled) = (settling.apply(&mut module, redirects, profile)?, self.settled());
        fs::write(&settled, module.to_bitcode())
            .with_context(|| format!("cannot write {}", settled.display()))?;
        Ok(outcome)
    }
}

impl Settling {
    pub fn apply(
        &self,
        module: &mut Module,
        redirects: &Redirects,
        profile: Option<&EdgeProfile>,
    ) -> Result<Outcome> {
        module.note_debug_request(self.wants_debug_info);

        let (level, definitions) = (self.level(module), module.definitions());
        if let Some(profile) = profile {
            profile.apply(module, level)?;
        }
        let used = definitions.iter().filter(|it| it.is_used && !it.is_inline);
        let redirected: Vec<_> = used.filter(|it| redirects.applies_to(&it.name)).collect();
        // Without its options, there is no telling how a file was optimized.
        let has_fast_math =
            self.options.is_some() && module.functions().iter().any(Function::has_fast_math);
        let is_simplified = self.must_simplify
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
            number: self.number,
            is_unoptimized: level == Level::O0,
            vectorizes_loops: allows("-vectorize-loops"),
            vectorizes_straight_code: allows("-vectorize-slp"),
        });
        if has_fast_math {
            module.freeze_fast_math(level)?;
        }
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
