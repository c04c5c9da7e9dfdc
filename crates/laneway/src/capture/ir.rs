//! Bitcode as text, through LLVM's tools: linking LLVM itself would slow every compile's start.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use crate::run;
use crate::toolchain::Tool;

pub fn read(bitcode: &Path) -> Result<String> {
    let output = run::tool(Tool::DISASSEMBLER.command()?.arg(bitcode).args(["-o", "-"]))?;
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

pub fn write(bitcode: &Path, ir: &str) -> Result<()> {
    let text = bitcode.with_added_extension("ll");
    fs::write(&text, ir).with_context(|| format!("cannot write {}", text.display()))?;
    run::tool(Tool::ASSEMBLER.command()?.arg(&text).arg("-o").arg(bitcode))?;
    Ok(())
}

/// The source's path, unless it has characters that need escapes.
pub fn source_file(ir: &str) -> Option<&Path> {
    let quoted = ir.lines().find_map(|line| line.strip_prefix("source_filename = "))?;
    (!quoted.contains('\\')).then(|| Path::new(quoted.trim_matches('"')))
}

/// The symbols with `available_externally` definitions: C's `inline`, C++'s `extern template`.
pub fn borrowed_symbols(ir: &str) -> Vec<String> {
    ir.lines()
        .filter(|line| {
            line.starts_with("define available_externally ")
                || line.contains(" = available_externally ")
        })
        .filter_map(|line| line.split_once('@')?.1.split(['(', ' ']).next())
        .map(|name| name.trim_matches('"').to_owned())
        .collect()
}
