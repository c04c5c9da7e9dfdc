//! Replays a captured link: first to merge its bitcode, then with new code in the bitcode's place.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::Module;

use super::constructors;
use super::format::{Part, Recipe};
use super::interface::Interface;
use super::linker_command::{LIKE_GNU_LD, write_response_file};
use super::store::Store;
use crate::run;
use crate::toolchain::Toolchain;

/// A captured program, unpacked.
pub struct Relinker {
    toolchain: Toolchain,
    folder: PathBuf,
    kind: Kind,
    /// The linker's arguments that go before the objects.
    before: Vec<OsString>,
    /// The rest of them, for merging the bitcode.
    to_merge: Vec<OsString>,
    /// The rest of them, for linking after the objects that replace the bitcode.
    to_link: Vec<OsString>,
    codegen: Vec<String>,
    debug_info: bool,
    strips_all: bool,
}

impl Relinker {
    pub(super) fn new(
        recipe: &Recipe,
        interface: &Interface,
        toolchain: &Toolchain,
        folder: &Path,
    ) -> Result<Self> {
        let folder = std::path::absolute(folder)?;
        let mut store = Store::new(toolchain, folder.join("inputs"));
        let mut before = store.arguments(&recipe.arguments)?;
        let mut after = store.lazy_objects(&recipe.spares)?;
        after.extend(before.split_off(recipe.parts_position));
        let (mut to_merge, mut to_link) = unpack_parts(&recipe.parts, &mut store)?;

        to_merge.extend(after.iter().cloned().chain(interface.keep_exports()));
        to_merge.push(store.version_script(&interface.only_exports_script())?);
        to_link.extend(after.iter().chain(&interface.run_path).cloned());
        if !recipe.hidden_symbols.is_empty() {
            to_link.push(store.version_script(&interface.hiding_script(&recipe.hidden_symbols))?);
        }
        let strips_all = recipe.has_option(&["s", "strip-all"]);
        let stripped = strips_all || recipe.has_option(&["S", "strip-debug"]);
        Ok(Self {
            toolchain: toolchain.clone(),
            folder,
            kind: Kind::of(recipe),
            before,
            to_merge,
            to_link,
            codegen: recipe.parts.iter().find_map(Part::codegen).unwrap_or_default().to_vec(),
            debug_info: !stripped && recipe.parts.iter().any(|part| part.debug_info),
            strips_all,
        })
    }

    /// Whether the user compiled with debug information and did not strip it.
    pub fn wants_debug_info(&self) -> bool {
        self.debug_info
    }

    /// Writes all the bitcode as one unoptimized module, in which lld has resolved the symbols and
    /// made internal those that nothing outside can see.
    fn merge_bitcode(&self, out: &Path) -> Result<()> {
        let flags = ["-Wl,--lto-emit-llvm", "-Wl,--lto-newpm-passes=globaldce"];
        self.run_linker(&self.to_merge, &flags, out).context("cannot merge the program's bitcode")
    }

    /// All the bitcode as one module, as [`Self::merge_bitcode`] writes it.
    pub fn merge(&self) -> Result<Module> {
        let merged = self.folder.join("merged.bc");
        self.merge_bitcode(&merged)?;
        Ok(Module::parse("program", &std::fs::read(merged)?)?)
    }

    /// Generates code, without running the optimizer. `flags` are for the clang driver.
    pub fn compile(&self, bitcode: &Path, flags: &[&str], object: &Path) -> Result<()> {
        let mut clang = self.toolchain.clang();
        clang.args(["-c", "-Xclang", "-disable-llvm-passes", self.kind.relocation_model()]);
        clang.args(["-ffunction-sections", "-fdata-sections"]);
        clang.args(self.codegen.iter().flat_map(|option| ["-Xclang", option]));
        clang.args(flags).args(["-x", "ir"]).arg(bitcode).arg("-o").arg(object);
        run::tool(&mut clang).context("cannot generate code")?;
        Ok(())
    }

    /// Links `objects` in place of all the bitcode. `flags` are for the clang driver.
    pub fn link(&self, objects: &[&Path], flags: &[&str], out: &Path) -> Result<()> {
        // Merging kept only the definitions that won, so they go first, to win again.
        let rest: Vec<_> = objects.iter().map(OsString::from).chain(self.to_link.clone()).collect();
        // Of several options that strip, lld obeys the last.
        let flags: Vec<_> =
            flags.iter().copied().chain(self.strips_all.then_some("-Wl,-s")).collect();
        self.run_linker(&rest, &flags, out).context("cannot relink the program")
    }

    fn run_linker(&self, rest: &[OsString], flags: &[&str], out: &Path) -> Result<()> {
        let mut words = Vec::new();
        for word in LIKE_GNU_LD.map(OsString::from).iter().chain(&self.before).chain(rest) {
            // The driver puts its own -L folders before every -Xlinker, but after its -L.
            if !word.as_encoded_bytes().starts_with(b"-L") {
                words.push("-Xlinker".into());
            }
            words.push(word.clone());
        }
        let response_file = tempfile::NamedTempFile::new_in(&self.folder)?;
        let mut clang = self.toolchain.linker();
        clang.args(["-nostdlib", self.kind.link_flag()]);
        clang.arg(write_response_file(response_file.path(), &words)?);
        run::tool(clang.args(flags).arg("-o").arg(out))?;
        Ok(())
    }
}

/// Returns all the files to merge, and the native ones among them.
fn unpack_parts(parts: &[Part], store: &mut Store) -> Result<(Vec<OsString>, Vec<OsString>)> {
    let mut paths = (parts.iter())
        .map(|part| store.write(&part.file.name, &part.file.content))
        .collect::<Result<Vec<_>>>()?;
    constructors::fix_order(parts, paths.iter().map(PathBuf::as_path))?;
    let native = (parts.iter().zip(&paths))
        .filter(|(part, _)| !part.is_bitcode())
        .map(|(_, path)| path.into())
        .collect();
    if parts.iter().any(|part| part.is_bitcode() && part.has_constructors) {
        let barrier = store.write("barrier.bc", &[])?;
        constructors::write_barrier(&barrier)?;
        paths.push(barrier);
    }
    Ok((paths.into_iter().map(OsString::from).collect(), native))
}

#[derive(Clone, Copy)]
enum Kind {
    Shared,
    Pie,
    StaticPie,
    Fixed,
    Static,
}

impl Kind {
    fn of(recipe: &Recipe) -> Self {
        let is_pie = recipe.has_option(&["pie"]) && !recipe.has_option(&["no-pie"]);
        match (is_pie, recipe.has_option(&["dynamic-linker"])) {
            _ if recipe.has_option(&["shared", "Bshareable"]) => Self::Shared,
            (true, true) => Self::Pie,
            (true, false) => Self::StaticPie,
            (false, true) => Self::Fixed,
            (false, false) => Self::Static,
        }
    }

    fn relocation_model(self) -> &'static str {
        match self {
            Self::Shared => "-fPIC",
            Self::Pie | Self::StaticPie => "-fPIE",
            Self::Fixed | Self::Static => "-fno-pic",
        }
    }

    fn link_flag(self) -> &'static str {
        match self {
            Self::Shared => "-shared",
            Self::Pie => "-pie",
            Self::StaticPie => "-static-pie",
            Self::Fixed => "-no-pie",
            Self::Static => "-static",
        }
    }
}
