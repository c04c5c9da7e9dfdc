//! Replays a captured link: first to merge its bitcode, then with new code in the bitcode's place.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use laneway_llvm::Module;
use serde::{Deserialize, Serialize};

use super::backend::Backend;
use super::edge_profile::EdgeProfile;
use super::format::{Part, Recipe};
use super::interface::Interface;
use super::linker_command::{LIKE_GNU_LD, write_response_file};
use super::redirects::Redirects;
use super::settle::{Unit, settle};
use super::store::Store;
use super::trace::{self, Mention};
use super::{constructors, ir, templates};
use crate::run;
use crate::toolchain::Toolchain;

/// A captured program, unpacked.
pub struct Relinker {
    pub(super) toolchain: Toolchain,
    pub(super) folder: PathBuf,
    pub backend: Backend,
    /// The linker's arguments that go before the objects.
    before: Vec<OsString>,
    /// The rest of them, for merging the bitcode.
    to_merge: Vec<OsString>,
    /// The rest of them, for linking after the objects that replace the bitcode.
    to_link: Vec<OsString>,
    debug_info: bool,
    pub(super) units: Vec<Unit>,
    pub(super) redirects: Redirects,
    system_imports: BTreeSet<String>,
    is_concurrent: bool,
}

/// What the link and the loader mean for every part of a program's code.
#[derive(Serialize, Deserialize)]
pub(super) struct Circumstances {
    interposable: BTreeSet<String>,
    replaced: BTreeSet<String>,
    /// Those that are sure to be glibc's or libstdc++'s.
    pub imports: Vec<String>,
    is_concurrent: bool,
}

impl Circumstances {
    pub fn apply(&self, module: &mut Module) {
        module.keep_interposable(&self.interposable);
        self.replaced.iter().for_each(|name| module.disown_library_function(name));
        module.note_imports(self.imports.iter().map(String::as_str));
        module.let_exceptions_pass();
        module.keep_unoptimized_meaning(self.is_concurrent);
    }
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
        after.extend(store.local_search_folders(&recipe.arguments)?);
        let Unpacked { units, mut to_merge, mut to_link } =
            unpack_parts(&recipe.parts, &mut store)?;

        to_merge.extend(after.iter().cloned().chain(interface.keep_exports()));
        to_merge.push(store.version_script(&interface.only_exports_script())?);
        to_link.extend(after.iter().chain(&interface.run_path).cloned());
        if !recipe.hidden_symbols.is_empty() {
            to_link.push(store.version_script(&interface.hiding_script(&recipe.hidden_symbols))?);
        }
        let strips_all = recipe.has_option(&["s", "strip-all"]);
        // Of several options that strip, lld obeys the last.
        to_link.extend(strips_all.then(|| "-s".into()));
        let stripped = strips_all || recipe.has_option(&["S", "strip-debug"]);
        let backend = Backend::of(recipe);
        let is_library = backend.is_for_shared_library();
        Ok(Self {
            toolchain: toolchain.clone(),
            folder,
            backend,
            before,
            to_merge,
            to_link,
            debug_info: !stripped && recipe.parts.iter().any(|part| part.debug_info),
            units,
            redirects: Redirects::new(recipe, interface, is_library),
            system_imports: interface.system_imports.clone(),
            is_concurrent: interface.is_concurrent || is_library,
        })
    }

    /// Whether the user compiled with debug information and did not strip it.
    pub fn wants_debug_info(&self) -> bool {
        self.debug_info
    }

    pub fn is_shared_library(&self) -> bool {
        self.backend.is_for_shared_library()
    }

    /// The size of the captured bitcode.
    pub fn bitcode_bytes(&self) -> Result<u64> {
        self.units.iter().map(|unit| Ok(unit.bitcode.metadata()?.len())).sum()
    }

    /// Whether the linker or the loader may send its calls of `symbol` to another function.
    pub fn redirects(&self, symbol: &str) -> bool {
        self.redirects.applies_to(symbol)
    }

    /// Whether it takes `symbol` from glibc or libstdc++, as shared libraries.
    pub fn imports_from_system(&self, symbol: &str) -> bool {
        self.system_imports.contains(symbol)
    }

    /// Which files of the link use or define `symbols`. The program must have been merged.
    pub fn trace(&self, symbols: &[&str]) -> Result<Vec<Mention>> {
        let traces = symbols.iter().map(|it| format!("--trace-symbol={it}").into());
        let flags = Vec::from_iter(traces.chain(only_merging("globaldce")));
        let output = self
            .run_linker(self.to_merge.iter().chain(&flags), &self.folder.join("traced.bc"))
            .context("cannot trace the program's symbols")?;
        Ok(trace::parse(&output))
    }

    /// All the bitcode as one unoptimized module, in which lld has resolved the symbols and made
    /// internal those that nothing outside can see.
    pub fn merge(&self) -> Result<Module> {
        self.merge_with(None)
    }

    /// With a profile, each file is first simplified as for `-fprofile-use`, which may change what the
    /// program means. That module is only for reading its counts.
    pub fn merge_with(&self, profile: Option<&EdgeProfile>) -> Result<Module> {
        let replaced = settle(&self.units, &self.redirects, profile)?;
        let mut module = self.merge_settled("globaldce")?;
        self.circumstances(replaced).apply(&mut module);
        Ok(module)
    }

    /// Merges what stands in the units' places, and runs these passes.
    pub(super) fn merge_settled(&self, passes: &str) -> Result<Module> {
        let merged = self.folder.join("merged.bc");
        self.run_linker(self.to_merge.iter().chain(&only_merging(passes)), &merged)
            .context("cannot merge the program's bitcode")?;
        Ok(Module::parse("program", &std::fs::read(merged)?)?)
    }

    /// `replaced` has the functions of the standard library that the program replaces.
    pub(super) fn circumstances(&self, replaced: BTreeSet<String>) -> Circumstances {
        let is_kept = |it: &&String| !replaced.contains(*it) && !self.redirects.applies_to(it);
        Circumstances {
            interposable: self.redirects.interposable.clone(),
            imports: self.system_imports.iter().filter(is_kept).cloned().collect(),
            replaced,
            is_concurrent: self.is_concurrent,
        }
    }

    /// Gives the merged module the bodies of the templates that it takes from libstdc++. Returns a
    /// warning if they cannot be had.
    pub fn lend_templates(&self, module: &mut Module) -> Result<Option<String>> {
        // The library's own calls are not wrapped, and a copy's would be.
        if self.redirects.wraps_any()
            || !self.system_imports.iter().any(|it| templates::may_define(it))
        {
            return Ok(None);
        }
        match templates::compile(&self.toolchain, &self.folder) {
            Ok(bitcode) => Ok(module.borrow_bodies(&bitcode).map(|()| None)?),
            Err(error) => Ok(Some(templates::warning(&error))),
        }
    }

    /// Links `objects` in place of all the bitcode. `runtime` has more arguments for the linker.
    pub fn link(&self, objects: &[PathBuf], runtime: &[OsString], out: &Path) -> Result<()> {
        // Merging kept only the definitions that won, so they go first, to win again.
        let objects: Vec<_> = objects.iter().map(OsString::from).collect();
        self.run_linker(objects.iter().chain(&self.to_link).chain(runtime), out)
            .context("cannot relink the program")
            .map(drop)
    }

    /// Returns what it printed.
    fn run_linker<'a>(
        &'a self,
        rest: impl Iterator<Item = &'a OsString>,
        out: &Path,
    ) -> Result<String> {
        let words: Vec<_> = self.before.iter().chain(rest).cloned().collect();
        let response_file = tempfile::NamedTempFile::new_in(&self.folder)?;
        let mut lld = self.toolchain.linker();
        lld.args(LIKE_GNU_LD).arg(write_response_file(response_file.path(), &words)?);
        let output = run::tool(lld.arg("-o").arg(out))?;
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

#[derive(Default)]
struct Unpacked {
    units: Vec<Unit>,
    to_merge: Vec<OsString>,
    /// The native ones among those.
    to_link: Vec<OsString>,
}

fn unpack_parts(parts: &[Part], store: &mut Store) -> Result<Unpacked> {
    let paths = (parts.iter())
        .map(|part| store.write(&part.file.name, &part.file.content))
        .collect::<Result<Vec<_>>>()?;
    constructors::fix_order(parts, paths.iter().map(PathBuf::as_path))?;
    let mut unpacked = Unpacked::default();
    for (part, path) in parts.iter().zip(paths) {
        if part.is_bitcode() {
            let options = part.optimizer_options().map(<[_]>::to_vec);
            let unit = Unit {
                bitcode: path,
                options,
                wants_debug_info: part.debug_info,
                has_constructors: part.has_constructors,
            };
            unpacked.to_merge.push(unit.settled().into());
            unpacked.units.push(unit);
        } else {
            unpacked.to_merge.push(path.clone().into());
            unpacked.to_link.push(path.into());
        }
    }
    if parts.iter().any(|part| part.is_bitcode() && part.has_constructors) {
        let barrier = store.write("barrier.bc", &[])?;
        ir::write(&barrier, &constructors::barrier())?;
        unpacked.to_merge.push(barrier.into());
    }
    Ok(unpacked)
}

fn only_merging(passes: &str) -> [OsString; 2] {
    ["--lto-emit-llvm".into(), format!("--lto-newpm-passes={passes}").into()]
}
