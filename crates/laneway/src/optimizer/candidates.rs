//! Builds the executables that race: each version of the code, in each layout.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use laneway_llvm::Module;
use object::{Object, ObjectSection, SectionKind};
use rayon::prelude::*;
use serde::Serialize;

use super::call_facts::ModuleFacts;
use super::postlink::Postlink;
use crate::capture::{self, Relinker};
use crate::codegen::{Parts, Target};
use crate::passes::table::POSTLINK;
use crate::passes::{Layout, Recipe, Steps, Transformation};

/// In summaries, this stands for the original, which was faster than every candidate.
pub const ORIGINAL_LAYOUT: &str = "original";

/// A finished module, ready for the code generator. It serves its recipe in any layout.
pub struct Version {
    pub recipe: Recipe,
    pub transformation: Transformation,
    parts: Parts,
    /// Starts the names of its files.
    stem: PathBuf,
    /// Present if `postlink` is to run.
    facts: Option<ModuleFacts>,
}

impl Version {
    pub fn new(
        recipe: &Recipe,
        module: Module,
        mut transformation: Transformation,
        folder: &Path,
    ) -> Result<Self> {
        let stem = folder.join(if recipe.is_control() { "control" } else { "transformed" });
        let runs_postlink = recipe.passes.contains(POSTLINK)
            && transformation.gate.changes.admits(|| "the postlink pass".into());
        Ok(Self {
            recipe: recipe.clone(),
            transformation,
            facts: runs_postlink.then(|| ModuleFacts::of(&module)),
            parts: Parts::write(module, &stem)?,
            stem,
        })
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Candidate {
    /// Whether it was built with none of our passes.
    pub control: bool,
    pub layout: &'static str,
    pub code_bytes: u64,
    #[serde(skip)]
    pub recipe: Recipe,
    #[serde(skip)]
    pub executable: PathBuf,
    #[serde(skip)]
    pub postlink: Option<Postlink>,
}

impl Candidate {
    /// The user's own program, without its captured data. A plan builds `recipe` all the same.
    pub fn original(program: &Path, recipe: Recipe, folder: &Path) -> Result<Self> {
        let executable = folder.join("original");
        capture::copy_without_captured_data(program, &executable)?;
        let code_bytes = code_bytes(&executable)?;
        Ok(Self {
            control: false,
            layout: ORIGINAL_LAYOUT,
            code_bytes,
            recipe,
            executable,
            postlink: None,
        })
    }

    pub fn is_original(&self) -> bool {
        self.layout == ORIGINAL_LAYOUT
    }
}

/// For each version, a candidate in each layout.
pub fn build(
    versions: &[&Version],
    layouts: &[Layout],
    relinker: &Relinker,
) -> Result<Vec<Vec<Candidate>>> {
    let of_version = |version: &&Version| {
        let target = |layout: &Layout| {
            let settings = layout.llvm_options().iter().flat_map(|&flag| ["-mllvm", flag]);
            let flags = std::iter::once("-O3").chain(settings).collect();
            Target { flags, executable: version.stem.with_extension(layout.name()) }
        };
        let targets: Vec<_> = layouts.iter().map(target).collect();
        let steps = &version.transformation.gate.steps;
        if steps.are_limited() {
            build_stepwise(&version.parts, relinker, &targets, steps)?;
        } else {
            version.parts.build(relinker, &targets, &[])?;
        }
        let facts = version.facts.as_ref().filter(|_| steps.admits(|| "laneway's postlink".into()));
        let candidate = |(&layout, Target { executable, .. }): (&Layout, Target<'_>)| {
            let recipe = Recipe { layout, ..version.recipe.clone() };
            let postlink = facts.map(|facts| match recipe.postlink_may_drop {
                true => Postlink::run(&executable, facts),
                false => {
                    Postlink::run_unless_lossy(&executable, facts, relinker.wants_debug_info())
                }
            });
            let (postlink, code_bytes) = (postlink.transpose()?, code_bytes(&executable)?);
            Ok(Candidate {
                control: recipe.is_control(),
                layout: layout.name(),
                code_bytes,
                recipe,
                executable,
                postlink,
            })
        };
        layouts.par_iter().zip(targets).map(candidate).collect::<Result<Vec<_>>>()
    };
    versions.par_iter().map(of_version).collect()
}

/// Makes a step of each pass that the code generator can do without.
fn build_stepwise(
    parts: &Parts,
    relinker: &Relinker,
    targets: &[Target<'_>],
    steps: &Steps,
) -> Result<()> {
    let compile = |bitcode: &Path, flags: &[&str], object: &Path| {
        let left = steps.turnstile().left().and_then(|it| i32::try_from(it).ok());
        // With no limit, LLVM lists its passes only for -1.
        let limit = format!("-opt-bisect-limit={}", left.unwrap_or(-1));
        let said = relinker.compile(bitcode, &[flags, &["-mllvm", &limit]].concat(), object)?;
        let passes = said.lines().filter(|line| line.starts_with("BISECT: "));
        for (_, pass) in passes.filter_map(|line| line.split_once(") ")) {
            steps.admits(|| format!("in LLVM's code generator, {pass}"));
        }
        Ok(())
    };
    // One thread takes the parts in a fixed order.
    let thread = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    thread.install(|| parts.build_with(relinker, targets, &[], compile))
}

pub fn code_bytes(executable: &Path) -> Result<u64> {
    let bytes = fs::read(executable)?;
    let file = object::File::parse(&*bytes)?;
    Ok(file.sections().filter(|s| s.kind() == SectionKind::Text).map(|s| s.size()).sum())
}
