//! Builds the executables that race: a version of the code, in a layout.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use object::{Object, ObjectSection, SectionKind};
use serde::Serialize;

use super::codes::{Code, Codes, Finished};
use super::growth::Growth;
use super::postlink::Postlink;
use crate::capture::{self, Backend, Relinker};
use crate::heap::{self, HeapChanges};
use crate::jobs::{Blobs, Jobs};
use crate::passes::table::POSTLINK;
use crate::passes::{Heap, Layout, Recipe, Steps, Transformation};
use crate::symbol_names;

/// In summaries, this stands for the original, both as a layout and as a variant.
pub const ORIGINAL: &str = "original";
pub const DEFAULT_VARIANT: &str = "default";

/// A finished program, ready for the code generator. It serves its recipe in any layout, and with any
/// heap if the recipe's is tuned.
pub struct Version {
    pub recipe: Recipe,
    pub transformation: Transformation,
    codes: Codes,
    runs_postlink: bool,
    /// Starts the names of its files.
    stem: PathBuf,
}

impl Version {
    pub fn new(
        recipe: &Recipe,
        finished: Finished,
        mut transformation: Transformation,
        folder: &Path,
        blobs: &Blobs,
    ) -> Result<Self> {
        let stem = folder.join(if recipe.is_control() { "control" } else { "transformed" });
        let runs_postlink = recipe.passes.contains(POSTLINK)
            && transformation.gate.changes.admits(|| "the postlink pass".into());
        let codes = Codes::new(finished, recipe.heap, runs_postlink, blobs)?;
        Ok(Self { recipe: recipe.clone(), transformation, codes, runs_postlink, stem })
    }

    pub fn candidate(
        &self,
        layout: &Layout,
        heap: Heap,
        relinker: &Relinker,
        jobs: &Jobs,
    ) -> Result<Candidate> {
        let (llvm, linker) = layout.options();
        let settings = llvm.into_iter().flat_map(|flag| ["-mllvm", flag]);
        let flags = &Vec::from_iter(std::iter::once("-O3").chain(settings));
        let executable = self.stem.with_extension(layout.name()).with_added_extension(heap.name());
        let (of_heap, mut linking) = heap::linker_inputs(heap, relinker, &executable)?;
        linking.extend(linker.into_iter().map(OsString::from));
        let steps = &self.transformation.gate.steps;
        let code = self.codes.of(heap, steps, jobs)?;
        let objects = match steps.are_limited() {
            true => compile_stepwise(&code, flags, &relinker.backend, &jobs.blobs, steps)?,
            false => code.compile(flags, &relinker.backend, jobs)?,
        };
        // The heap's definitions outrank those of every library.
        relinker.link(&[objects, of_heap].concat(), &linking, &executable)?;
        let recipe = Recipe { layout: layout.clone(), heap, ..self.recipe.clone() };
        heap::check_exports(heap, relinker, &executable)?;
        let runs_postlink = self.runs_postlink && steps.admits(|| "laneway's postlink".into());
        let postlink = runs_postlink.then(|| match recipe.postlink_may_drop {
            true => Postlink::run(&executable, &code.facts),
            false => {
                Postlink::run_unless_lossy(&executable, &code.facts, relinker.wants_debug_info())
            }
        });
        let (postlink, code_bytes) = (postlink.transpose()?, code_bytes(&executable)?);
        symbol_names::restore(&executable, &code.facts.source_file)?;
        Ok(Candidate {
            variant: DEFAULT_VARIANT.into(),
            control: recipe.is_control(),
            layout: layout.name(),
            heap,
            heap_changes: code.heap_changes,
            code_bytes,
            growth: None,
            recipe,
            executable,
            postlink,
        })
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Candidate {
    /// How the race varied the recipe for it.
    pub variant: String,
    /// Whether it was built with none of our passes.
    pub control: bool,
    pub layout: String,
    pub heap: Heap,
    #[serde(flatten)]
    pub heap_changes: HeapChanges,
    pub code_bytes: u64,
    /// None if no control was built to compare it with.
    #[serde(skip)]
    pub growth: Option<Growth>,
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
            variant: ORIGINAL.into(),
            control: false,
            layout: ORIGINAL.into(),
            heap: Heap::Kept,
            heap_changes: HeapChanges::default(),
            code_bytes,
            growth: None,
            recipe,
            executable,
            postlink: None,
        })
    }

    pub fn is_original(&self) -> bool {
        self.layout == ORIGINAL
    }
}

/// Makes a step of each pass that the code generator can do without. Returns the objects.
fn compile_stepwise(
    code: &Code,
    flags: &[&str],
    backend: &Backend,
    blobs: &Blobs,
    steps: &Steps,
) -> Result<Vec<PathBuf>> {
    let compile = |part: &Path, flags: &[&str], object: &Path| {
        let left = steps.turnstile().left().and_then(|it| i32::try_from(it).ok());
        // With no limit, LLVM lists its passes only for -1.
        let limit = format!("-opt-bisect-limit={}", left.unwrap_or(-1));
        let said = backend.compile(part, &[flags, &["-mllvm", &limit]].concat(), object)?;
        let passes = said.lines().filter(|line| line.starts_with("BISECT: "));
        for (_, pass) in passes.filter_map(|line| line.split_once(") ")) {
            steps.admits(|| format!("in LLVM's code generator, {pass}"));
        }
        Ok(())
    };
    let objects = code
        .parts(flags)
        .map(|(part, flags)| blobs.make(|it| compile(&blobs.path(&part), flags, it)));
    Ok(blobs.paths(&objects.collect::<Result<Vec<_>>>()?))
}

pub fn code_bytes(executable: &Path) -> Result<u64> {
    let bytes = fs::read(executable)?;
    let file = object::File::parse(&*bytes)?;
    Ok(file.sections().filter(|s| s.kind() == SectionKind::Text).map(|s| s.size()).sum())
}
