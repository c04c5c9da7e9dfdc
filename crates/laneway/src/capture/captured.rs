//! Opens a captured program, or says why it is not one and what to do.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use object::{Object, ObjectKind};

use super::format::{
    Argument, Form, Image, MARK_SECTION, PROGRAM_SECTION, Part, ProgramRecord, Recipe,
};
use super::interface::Interface;
use super::linkage::Linkage;
use super::relink::Relinker;
use super::{elf, gnu_ld, rust};
use crate::libtool::StandIn;
use crate::toolchain::{Tool, Toolchain};
use crate::{envelope, run};

const REBUILD: &str = "rebuild it from clean with CC=laneway-cc CXX=laneway-cxx";

/// An executable or shared library that `laneway-cc` linked.
pub struct Captured {
    recipe: Recipe,
    interface: Interface,
    identity: [u8; 32],
}

impl Captured {
    pub fn open(program: &Path) -> Result<Self> {
        let name = program.display();
        let data = fs::read(program).with_context(|| format!("cannot read {name}"))?;
        let file = parse_program(program, &data)?;
        let sealed = elf::section(&file, PROGRAM_SECTION)
            .ok_or_else(|| anyhow!("{name} {}", why_not_captured(&file)))?;
        let (record, identity): (ProgramRecord, _) = match envelope::open(sealed) {
            Ok(opened) => opened,
            Err(error @ envelope::Error::Damaged) => {
                bail!("cannot use {name}: {error}; copy or link it again")
            }
            Err(error @ envelope::Error::Newer(_)) => {
                bail!("cannot use {name}: {error}; upgrade laneway, or rebuild with this one")
            }
        };
        let mut recipe = record.map_err(|reason| anyhow!("{name} cannot be relinked: {reason}"))?;
        let edits = recipe.image.as_ref().map(|image| image.edits(&Image::of(&file)));
        if let Some(edits) = edits.filter(|edits| !edits.is_empty()) {
            bail!(
                "{name} was edited after it was linked ({}), and a relink would undo that: \
                 give laneway the file as it was linked, and then edit the result",
                edits.join(", ")
            );
        }
        recipe.warnings.extend(gnu_ld::lost_note(&file));
        let captured = Self { recipe, interface: Interface::of(&file), identity };
        if !captured.recipe.parts.iter().any(Part::is_bitcode) {
            let example = captured.native_files().next().unwrap_or_default();
            bail!(
                "{name} holds no code that can be optimized ({example}): change that, and {REBUILD}"
            );
        }
        Ok(captured)
    }

    /// Writes the program's inputs into `folder`, which must outlive the result.
    pub fn unpack(&self, toolchain: &Toolchain, folder: &Path) -> Result<Relinker> {
        Relinker::new(&self.recipe, &self.interface, toolchain, folder)
    }

    /// A digest of what was captured, which stays the same when the file is moved.
    pub fn identity(&self) -> [u8; 32] {
        self.identity
    }

    /// A sentence for each thing that the link asked for and a relink cannot give.
    pub fn warnings(&self) -> &[String] {
        &self.recipe.warnings
    }

    /// The sonames of the shared libraries in its link that are not the system's.
    pub fn own_libraries(&self) -> Vec<OsString> {
        let soname = |argument: &Argument| match argument {
            Argument::SharedLibrary(file) => Linkage::of(&file.content)?.soname,
            _ => None,
        };
        self.recipe.arguments.iter().filter_map(soname).collect()
    }

    /// A line for each file that is linked as it is, with the reason.
    pub fn native_files(&self) -> impl Iterator<Item = String> {
        self.recipe.parts.iter().filter_map(|part| match &part.form {
            Form::Native { reason } if !rust::is_builtins(&part.file.name) => {
                Some(format!("{}: {reason}", part.file.name.display()))
            }
            _ => None,
        })
    }
}

/// Copies a captured program, with all else as it is.
pub fn copy_without_captured_data(program: &Path, copy: &Path) -> Result<()> {
    let mut objcopy = Tool::OBJCOPY.command()?;
    objcopy.args(["-R", PROGRAM_SECTION, "-R", MARK_SECTION]);
    run::tool(objcopy.arg(std::path::absolute(program)?).arg(copy)).map(drop)
}

fn parse_program<'data>(program: &Path, data: &'data [u8]) -> Result<elf::Elf<'data>> {
    let name = program.display();
    if let Some(stand_in) = StandIn::read(program) {
        bail!(stand_in.advice(program));
    }
    if !data.starts_with(&object::elf::ELFMAG) {
        bail!("{name} is not an ELF file: name the executable that laneway-cc linked");
    }
    if object::File::parse(data).is_err() {
        bail!("{name} is truncated or damaged: copy or link it again");
    }
    let file = elf::parse(data)
        .with_context(|| format!("{name} is not for x86-64, the only target of laneway"))?;
    if file.kind() == ObjectKind::Relocatable {
        bail!("{name} is an object file: link it with laneway-cc, and name the result");
    }
    Ok(file)
}

fn why_not_captured(file: &elf::Elf) -> String {
    const KEEP: &str = "use the file from before `strip`, or link with -s, or strip with \
                        --keep-section=.laneway.program";
    let is_marked = elf::section(file, MARK_SECTION).is_some();
    match (is_marked, file.symbol_table().is_some()) {
        (true, false) => format!("was stripped of its captured data: {KEEP}"),
        (true, true) => "has captured objects but no captured data, so it was linked by another \
                         compiler or stripped: link it again with laneway-cc or laneway-cxx"
            .to_owned(),
        (false, _) => format!("was not captured: {REBUILD}"),
    }
}
