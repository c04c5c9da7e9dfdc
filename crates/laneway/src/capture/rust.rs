//! Adds to rustc's object the bitcode of the whole program, standard library included.
//!
//! With fat LTO and `-C save-temps`, rustc leaves its merged module beside the object, as it was
//! before the optimizations of LTO. So the captured executable runs rustc's own code.

use std::ffi::OsStr;
use std::path::Path;
use std::{env, fs};

use anyhow::{Context, Result};

use super::format::{File, Form, Part};
use super::jobs::Job;
use super::linker_command::LinkerCommand;
use super::{constructors, elf, included, ir, members, unit};
use crate::run;
use crate::toolchain::Tool;

/// Set for a rustc that was told to save it. Otherwise such a file could be an earlier build's.
pub const RUSTC_SAVES_BITCODE: &str = "LANEWAY_RUSTC_SAVES_BITCODE";

/// Replaces the object's extension.
const SAVED_MODULE: &str = "lto.after-restriction.bc";

/// Call before `link` runs.
pub fn capture(link: &Job, scratch: &Path) -> Result<()> {
    if env::var_os(RUSTC_SAVES_BITCODE).is_none() {
        return Ok(());
    }
    let command = LinkerCommand::parse(&link.arguments)?;
    let path = (command.input_files())
        .find(|path| path.with_extension(SAVED_MODULE).is_file())
        .context("this rustc saved no bitcode where laneway looks for it: try Rust 1.95")?;
    let data = fs::read(path)?;
    let object = elf::parse(&data).context("rustc made no x86-64 object")?;

    // Most of the standard library is still there, unused.
    let bitcode = scratch.join("rust.bc");
    let mut prune = Tool::OPTIMIZER.command()?;
    prune.arg("-passes=globaldce").arg(path.with_extension(SAVED_MODULE));
    run::tool(prune.arg("-o").arg(&bitcode)).context("cannot read rustc's bitcode")?;

    match included::embed(&ir::read(&bitcode)?) {
        Ok(None) => {}
        Ok(Some(whole)) => ir::write(&bitcode, &whole)?,
        Err(reason) => return unit::attach(path, &object, Err(reason)),
    }

    let borrowed = [undefined_symbols(&bitcode)?, builtins(&command)?].concat();
    let name = path.file_prefix().unwrap_or_default().to_owned();
    let part = Part {
        file: File { name, content: fs::read(&bitcode)? },
        form: Form::Bitcode { codegen: Vec::new(), borrowed, optimizer: None },
        has_constructors: false,
        places_constructors: constructors::lack_priority_in(&object),
        debug_info: elf::section(&object, ".debug_line").is_some(),
    };
    unit::attach(path, &object, Ok(vec![part]))
}

/// The object may need fewer, since rustc went on optimizing.
fn undefined_symbols(bitcode: &Path) -> Result<Vec<String>> {
    let mut list = Tool::SYMBOL_LISTER.command()?;
    let names = run::tool(list.args(["--undefined-only", "--just-symbol-name"]).arg(bitcode))?;
    Ok(String::from_utf8_lossy(&names.stdout).lines().map(str::to_owned).collect())
}

/// What the code generator may call, though no bitcode names it.
fn builtins(command: &LinkerCommand) -> Result<Vec<String>> {
    let archive = command.input_files().find(|path| path.file_name().is_some_and(is_builtins));
    let Some(archive) = archive else { return Ok(Vec::new()) };
    Ok(members::definitions(&members::of_archive(archive, &fs::read(archive)?, false)?))
}

/// Whether this names Rust's counterpart of libgcc, or one of its members.
pub fn is_builtins(file: &OsStr) -> bool {
    file.to_string_lossy().trim_start_matches("lib").starts_with("compiler_builtins-")
}
