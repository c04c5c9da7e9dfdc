//! Builds the executables that race: a version of the code, in a layout.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use laneway_llvm::Module;
use object::{Object, ObjectSection, SectionKind};
use serde::Serialize;

use super::codes::Codes;
use super::growth::Growth;
use super::postlink::Postlink;
use crate::capture::{self, Relinker};
use crate::codegen::{Parts, Target};
use crate::heap::{self, HeapChanges};
use crate::passes::table::POSTLINK;
use crate::passes::{Heap, Layout, Recipe, Steps, Transformation};

/// In summaries, this stands for the original, both as a layout and as a variant.
pub const ORIGINAL: &str = "original";

/// A finished module, ready for the code generator. It serves its recipe in any layout, and with any
/// heap if the recipe's is tuned.
pub struct Version {
    pub recipe: Recipe,
    pub transformation: Transformation,
    codes: Codes,
    /// Starts the names of its files.
    stem: PathBuf,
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
            codes: Codes::new(module, recipe.heap, runs_postlink, &stem)?,
            stem,
        })
    }

    pub fn candidate(&self, layout: &Layout, heap: Heap, relinker: &Relinker) -> Result<Candidate> {
        let (llvm, linker) = layout.options();
        let settings = llvm.into_iter().flat_map(|flag| ["-mllvm", flag]);
        let flags = std::iter::once("-O3").chain(settings).collect();
        let executable = self.stem.with_extension(layout.name()).with_added_extension(heap.name());
        let (objects, mut linking) = heap::linker_inputs(heap, relinker, &executable)?;
        linking.extend(linker.into_iter().map(OsString::from));
        let (target, steps) =
            (Target { flags, executable, objects }, &self.transformation.gate.steps);
        let code = self.codes.of(heap, steps)?;
        if steps.are_limited() {
            build_stepwise(&code.parts, relinker, &target, &linking, steps)?;
        } else {
            code.parts.build_with(relinker, &target, &linking, |bitcode, flags, object| {
                self.codes.compile(relinker, bitcode, flags, object)
            })?;
        }
        let (recipe, executable) =
            (Recipe { layout: layout.clone(), heap, ..self.recipe.clone() }, target.executable);
        heap::check_exports(heap, relinker, &executable)?;
        let facts = code.facts.as_ref().filter(|_| steps.admits(|| "laneway's postlink".into()));
        let postlink = facts.map(|facts| match recipe.postlink_may_drop {
            true => Postlink::run(&executable, facts),
            false => Postlink::run_unless_lossy(&executable, facts, relinker.wants_debug_info()),
        });
        let (postlink, code_bytes) = (postlink.transpose()?, code_bytes(&executable)?);
        code.parts.restore_names(&executable)?;
        Ok(Candidate {
            variant: "default".into(),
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

/// Makes a step of each pass that the code generator can do without.
fn build_stepwise(
    parts: &Parts,
    relinker: &Relinker,
    target: &Target<'_>,
    linking: &[OsString],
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
    thread.install(|| parts.build_with(relinker, target, linking, compile))
}

pub fn code_bytes(executable: &Path) -> Result<u64> {
    let bytes = fs::read(executable)?;
    let file = object::File::parse(&*bytes)?;
    Ok(file.sections().filter(|s| s.kind() == SectionKind::Text).map(|s| s.size()).sum())
}
