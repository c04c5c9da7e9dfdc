//! Stands between Cargo and rustc for the workspace's own crates.
//!
//! Setting `RUSTFLAGS` would replace the user's, and the flags of `cargo rustc` yield to theirs.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};
use std::{env, fs};

use anyhow::{Context, Result};

use super::compiler;
use crate::capture::RUSTC_SAVES_BITCODE;
use crate::toolchain;

/// Set while Cargo runs us as its wrapper: to the user's own wrapper, or to nothing.
const NEXT_WRAPPER: &str = "LANEWAY_NEXT_RUSTC_WRAPPER";

const CAPTURING: [&str; 3] = ["-Clto=fat", "-Csave-temps", "-Clinker-flavor=gcc"];

pub(super) fn install(cargo: &mut Command, users_wrapper: Option<&Path>) -> Result<()> {
    cargo.env("RUSTC_WORKSPACE_WRAPPER", env::current_exe()?).env_remove("CARGO_BIN_NAME");
    cargo.env(NEXT_WRAPPER, users_wrapper.unwrap_or(Path::new("")));
    Ok(())
}

/// The command that Cargo wants run, if it started this process as its wrapper.
pub fn wrapped_command() -> Option<Command> {
    let next = Some(env::var_os(NEXT_WRAPPER)?).filter(|it| !it.is_empty());
    let mut words = next.into_iter().chain(env::args_os().skip(1));
    let mut rustc = Command::new(words.next()?);
    rustc.args(words);
    Some(rustc)
}

pub fn run(mut rustc: Command) -> Result<ExitCode> {
    let cannot_run = format!("cannot run {}", rustc.get_program().display());
    let arguments: Vec<_> = rustc.get_args().map(OsString::from).collect();
    // Reports show the lines of the user's own code. Cargo has the linker strip them.
    let sets_level =
        |word: &str| word == "-g" || word.trim_start_matches("-C").starts_with("debuginfo=");
    if !arguments.iter().filter_map(|it| it.to_str()).any(sets_level) {
        rustc.arg("-Cdebuginfo=line-tables-only");
    }
    // Cargo sets this for executables and examples, and not for build scripts.
    if env::var_os("CARGO_BIN_NAME").is_none() {
        return Err(rustc.exec()).context(cannot_run);
    }
    let words = || arguments.iter().filter_map(|it| it.to_str());
    let follows_option = |(before, word): &(&str, &str)| {
        ["-C", "-Z", "--codegen"].contains(before) || word.starts_with('-')
    };
    compiler::check_flags(words().zip(words().skip(1)).filter(follows_option).map(|it| it.1))?;
    let mut linker = OsString::from("-Clinker=");
    linker.push(toolchain::own_command("laneway-cc")?);
    rustc.args(CAPTURING).arg(linker).env(RUSTC_SAVES_BITCODE, "1");
    let status = rustc.status().context(cannot_run)?;
    if let Some(pair) = arguments.windows(2).find(|pair| pair[0] == "--out-dir") {
        remove_saved_temporaries(Path::new(&pair[1]));
    }
    Ok(if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// They are many times the program's size. The executable is built last, so no other rustc has any.
fn remove_saved_temporaries(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
        if path.is_dir() && (name.starts_with("rustc") || name.starts_with("rmeta")) {
            let _ = fs::remove_dir_all(path);
        } else if name.ends_with(".rcgu.o") || name.contains(".rcgu.") && name.ends_with(".bc") {
            let _ = fs::remove_file(path);
        }
    }
}
