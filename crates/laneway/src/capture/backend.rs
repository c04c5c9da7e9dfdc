//! Generates code as a captured program's compiler did.

use std::path::Path;

use anyhow::{Context, Result};
use laneway_llvm::LLVM_OPTIONS;
use serde::{Deserialize, Serialize};

use super::format::{Part, Recipe};
use crate::run;
use crate::toolchain::Tool;

#[derive(Clone, Serialize, Deserialize)]
pub struct Backend {
    kind: Kind,
    options: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum Kind {
    Shared,
    Pie,
    Fixed,
}

impl Backend {
    pub(super) fn of(recipe: &Recipe) -> Self {
        let kind = if recipe.has_option(&["shared", "Bshareable"]) {
            Kind::Shared
        } else if recipe.has_option(&["pie"]) && !recipe.has_option(&["no-pie"]) {
            Kind::Pie
        } else {
            Kind::Fixed
        };
        Self {
            kind,
            options: recipe.parts.iter().find_map(Part::codegen).unwrap_or_default().to_vec(),
        }
    }

    /// Whether the program was compiled with options that only clang can hand to the code generator.
    pub fn has_options(&self) -> bool {
        !self.options.is_empty()
    }

    pub fn is_position_independent(&self) -> bool {
        self.kind != Kind::Fixed
    }

    pub fn is_for_shared_library(&self) -> bool {
        self.kind == Kind::Shared
    }

    /// Generates code, without running the optimizer. `flags` are for the clang driver. Returns what
    /// clang said.
    pub fn compile(&self, bitcode: &Path, flags: &[&str], object: &Path) -> Result<String> {
        let relocation_model = match self.kind {
            Kind::Shared => "-fPIC",
            Kind::Pie => "-fPIE",
            Kind::Fixed => "-fno-pic",
        };
        let mut clang = Tool::CLANG.command()?;
        clang.args(["-c", "-Xclang", "-disable-llvm-passes", relocation_model]);
        clang.args(["-ffunction-sections", "-fdata-sections"]);
        clang.args(self.options.iter().flat_map(|option| ["-Xclang", option]));
        clang.args(flags).args(LLVM_OPTIONS.map(|it| ["-mllvm", it]).as_flattened());
        clang.args(["-x", "ir"]).arg(bitcode).arg("-o").arg(object);
        let output = run::tool(&mut clang).context("cannot generate code")?;
        Ok(String::from_utf8_lossy(&output.stderr).into_owned())
    }
}
