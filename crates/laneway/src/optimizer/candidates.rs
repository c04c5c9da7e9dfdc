//! Builds the executables that race: each version of the code, in each layout.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use laneway_llvm::Module;
use object::{Object, ObjectSection, SectionKind};
use rayon::prelude::*;
use serde::Serialize;

use super::passes::{PassOptions, Transformation, transform};
use crate::capture::Relinker;

/// Settings of the code generator. Where code happens to lie changes an interpreter's time by a
/// tenth or more, and no setting wins on every program.
pub struct Layout {
    pub name: &'static str,
    flags: &'static [&'static str],
}

/// The first is used when nothing is timed.
pub const LAYOUTS: [Layout; 3] = [
    Layout { name: "aligned", flags: &["-align-all-functions=6"] },
    Layout {
        name: "duplicated-tails",
        flags: &[
            "-align-all-functions=6",
            "-align-all-nofallthru-blocks=4",
            "-tail-dup-size=12",
            "-tail-dup-placement-threshold=12",
            "-tail-dup-placement-aggressive-threshold=12",
        ],
    },
    Layout {
        name: "split",
        flags: &["-enable-ext-tsp-block-placement", "-enable-split-machine-functions"],
    },
];

/// A finished module, ready for the code generator.
pub struct Version {
    pub is_control: bool,
    pub transformation: Transformation,
    pub bitcode: PathBuf,
}

impl Version {
    /// Transforms and finishes a copy of the prepared module.
    pub fn new(
        prepared: &[u8],
        paths: &super::Paths,
        options: &PassOptions,
        folder: &Path,
    ) -> Result<Self> {
        let mut module = Module::parse("program", prepared)?;
        let (transformation, touched) = transform(&mut module, paths, options)?;
        module.clean_up(touched)?;
        module.finish()?;
        let is_control = options.is_control();
        let bitcode = folder.join(if is_control { "control.bc" } else { "transformed.bc" });
        fs::write(&bitcode, module.to_bitcode())?;
        Ok(Self { is_control, transformation, bitcode })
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
}

pub fn build(
    versions: &[Version],
    layouts: &[Layout],
    relinker: &Relinker,
) -> Result<Vec<Candidate>> {
    let pairs =
        versions.iter().flat_map(|version| layouts.iter().map(move |layout| (version, layout)));
    let build = |(version, layout): (&Version, &Layout)| {
        let executable = version.bitcode.with_extension(layout.name);
        let object = executable.with_added_extension("o");
        let settings = layout.flags.iter().flat_map(|&flag| ["-mllvm", flag]);
        let flags: Vec<_> = std::iter::once("-O3").chain(settings).collect();
        relinker.compile(&version.bitcode, &flags, &object)?;
        relinker.link(&[&object], &[], &executable)?;
        let code_bytes = code_bytes(&executable)?;
        Ok(Candidate { control: version.is_control, layout: layout.name, code_bytes, executable })
    };
    pairs.collect::<Vec<_>>().into_par_iter().with_max_len(1).map(build).collect()
}

pub fn code_bytes(executable: &Path) -> Result<u64> {
    let bytes = fs::read(executable)?;
    let file = object::File::parse(&*bytes)?;
    Ok(file.sections().filter(|s| s.kind() == SectionKind::Text).map(|s| s.size()).sum())
}
