//! Builds the executables that race: each version of the code, in each layout.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use laneway_llvm::Module;
use object::{Object, ObjectSection, SectionKind};
use rayon::prelude::*;
use serde::Serialize;

use super::changes::Transformation;
use super::gate::{Gate, Steps};
use super::options::{PassOptions, Wish};
use super::postlink::Postlink;
use crate::capture::{self, Relinker};
use crate::codegen::{Parts, Target};

/// Settings of the code generator. Where code happens to lie changes an interpreter's time by a
/// tenth or more, and no setting wins on every program.
pub struct Layout {
    pub name: &'static str,
    flags: &'static [&'static str],
}

/// The first is used when nothing is timed. Neither merges tails, which would undo lanes.
pub const LAYOUTS: [Layout; 2] = [
    Layout { name: "aligned", flags: &["-enable-tail-merge=false", "-align-all-functions=6"] },
    Layout {
        name: "duplicated-tails",
        flags: &[
            "-enable-tail-merge=false",
            "-align-all-functions=6",
            "-align-all-nofallthru-blocks=4",
            "-tail-dup-size=12",
            "-tail-dup-placement-threshold=12",
            "-tail-dup-placement-aggressive-threshold=12",
        ],
    },
];

/// In summaries and plans, this stands for the original, which was faster than every candidate.
pub const ORIGINAL_LAYOUT: &str = "original";

/// A finished module, ready for the code generator.
pub struct Version {
    pub is_control: bool,
    pub transformation: Transformation,
    parts: Parts,
    /// Starts the names of its files.
    stem: PathBuf,
}

impl Version {
    pub fn finish(
        mut module: Module,
        transformation: Transformation,
        is_control: bool,
        folder: &Path,
    ) -> Result<Self> {
        module.finish()?;
        let stem = folder.join(if is_control { "control" } else { "transformed" });
        Ok(Self { is_control, transformation, parts: Parts::write(module, &stem)?, stem })
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Candidate {
    /// Whether it was built with none of our passes.
    pub control: bool,
    pub layout: &'static str,
    pub code_bytes: u64,
    #[serde(skip)]
    pub executable: PathBuf,
    #[serde(skip)]
    pub postlink: Option<Postlink>,
}

impl Candidate {
    /// The user's own program, without its captured data.
    pub fn original(program: &Path, folder: &Path) -> Result<Self> {
        let executable = folder.join("original");
        capture::copy_without_captured_data(program, &executable)?;
        let code_bytes = code_bytes(&executable)?;
        Ok(Self { control: false, layout: ORIGINAL_LAYOUT, code_bytes, executable, postlink: None })
    }

    pub fn is_original(&self) -> bool {
        self.layout == ORIGINAL_LAYOUT
    }
}

pub fn build(
    versions: &[Version],
    layouts: &[Layout],
    options: &PassOptions,
    relinker: &Relinker,
) -> Result<Vec<Candidate>> {
    let of_version = |version: &Version| {
        let target = |layout: &Layout| {
            let settings = layout.flags.iter().flat_map(|&flag| ["-mllvm", flag]);
            let flags = std::iter::once("-O3").chain(settings).collect();
            Target { flags, executable: version.stem.with_extension(layout.name) }
        };
        let targets: Vec<_> = layouts.iter().map(target).collect();
        let Gate { changes, steps } = &version.transformation.gate;
        if steps.are_limited() {
            build_stepwise(&version.parts, relinker, &targets, steps)?;
        } else {
            version.parts.build(relinker, &targets, &[])?;
        }
        let is_wanted = options.postlink().is_some()
            && !version.is_control
            && changes.first_refused().is_none()
            && steps.admits(|| "laneway's postlink".into());
        let candidate = |(layout, Target { executable, .. }): (&Layout, Target<'_>)| {
            let postlink = match options.postlink().filter(|_| is_wanted) {
                Some(Wish::Default) => {
                    Some(Postlink::run_unless_lossy(&executable, relinker.wants_debug_info())?)
                }
                Some(Wish::Named) => Some(Postlink::run(&executable)?),
                None => None,
            };
            let (control, code_bytes) = (version.is_control, code_bytes(&executable)?);
            Ok(Candidate { control, layout: layout.name, code_bytes, executable, postlink })
        };
        layouts.par_iter().zip(targets).map(candidate).collect::<Result<Vec<_>>>()
    };
    Ok(versions.par_iter().map(of_version).collect::<Result<Vec<_>>>()?.concat())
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
