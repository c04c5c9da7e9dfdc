//! Replays a captured link: first to merge its bitcode, then with new code in the bitcode's place.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::driver::LIKE_GNU_LD;
use super::elf;
use super::format::{Argument, File, Part, Recipe};
use super::linker_command::{concat, write_response_file};
use crate::run;
use crate::toolchain::Toolchain;

/// A captured program, unpacked.
pub struct Relinker {
    toolchain: Toolchain,
    folder: PathBuf,
    kind: Kind,
    /// The linker's arguments before and after the objects.
    before: Vec<OsString>,
    after: Vec<OsString>,
    parts: Vec<UnpackedPart>,
    codegen: Vec<String>,
    debug_info: bool,
}

struct UnpackedPart {
    path: PathBuf,
    is_bitcode: bool,
}

#[derive(Clone, Copy)]
enum Kind {
    Shared,
    Pie,
    StaticPie,
    Fixed,
    Static,
}

impl Relinker {
    pub(super) fn new(recipe: &Recipe, toolchain: &Toolchain, folder: &Path) -> Result<Self> {
        let folder = std::path::absolute(folder)?;
        let mut store = Store { folder: folder.join("inputs"), count: 0 };
        let mut halves = recipe.arguments.split(|argument| matches!(argument, Argument::Parts));
        let before = store.arguments(halves.next().unwrap_or_default(), toolchain)?;
        let after = store.arguments(halves.next().unwrap_or_default(), toolchain)?;
        let has = |options: &[&str]| before.iter().chain(&after).any(|it| is_any(it, options));
        let stripped = has(&["s", "strip-all", "S", "strip-debug"]);
        let kind = match (has(&["pie"]) && !has(&["no-pie"]), has(&["dynamic-linker"])) {
            _ if has(&["shared", "Bshareable"]) => Kind::Shared,
            (true, true) => Kind::Pie,
            (true, false) => Kind::StaticPie,
            (false, true) => Kind::Fixed,
            (false, false) => Kind::Static,
        };
        let parts = recipe.parts.iter().map(|part| store.part(part)).collect::<Result<_>>()?;
        Ok(Self {
            toolchain: toolchain.clone(),
            folder,
            kind,
            before,
            after,
            parts,
            codegen: recipe.parts.iter().find_map(Part::codegen).unwrap_or_default().to_vec(),
            debug_info: !stripped && recipe.parts.iter().any(|part| part.debug_info),
        })
    }

    /// Whether the user compiled with debug information and did not strip it.
    pub fn wants_debug_info(&self) -> bool {
        self.debug_info
    }

    /// Writes all the bitcode as one unoptimized module, in which lld has resolved the symbols and
    /// made internal those that nothing outside can see.
    pub fn merge_bitcode(&self, out: &Path) -> Result<()> {
        let inputs = self.parts.iter().map(|part| &*part.path);
        let flags = ["-Wl,--lto-emit-llvm", "-Wl,--lto-newpm-passes=globaldce"];
        self.run_linker(inputs, &flags, out).context("cannot merge the program's bitcode")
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
        let native = self.parts.iter().filter(|part| !part.is_bitcode).map(|part| &*part.path);
        let inputs = objects.iter().copied().chain(native);
        self.run_linker(inputs, flags, out).context("cannot relink the program")
    }

    fn run_linker<'a>(
        &'a self,
        inputs: impl Iterator<Item = &'a Path>,
        flags: &[&str],
        out: &Path,
    ) -> Result<()> {
        let recipe = (LIKE_GNU_LD.iter().map(OsStr::new))
            .chain(self.before.iter().map(OsString::as_os_str))
            .chain(inputs.map(Path::as_os_str))
            .chain(self.after.iter().map(OsString::as_os_str));
        let mut words = Vec::new();
        for word in recipe {
            // The driver puts its own -L folders before every -Xlinker, but after its -L.
            if !word.as_encoded_bytes().starts_with(b"-L") {
                words.push("-Xlinker".into());
            }
            words.push(word.to_owned());
        }
        let response_file = tempfile::NamedTempFile::new_in(&self.folder)?;
        let mut clang = self.toolchain.linker();
        clang.args(["-nostdlib", self.kind.link_flag()]);
        clang.arg(write_response_file(response_file.path(), &words)?);
        run::tool(clang.args(flags).arg("-o").arg(out))?;
        Ok(())
    }
}

/// The linker takes its long options with one dash or two.
fn is_any(word: &OsStr, options: &[&str]) -> bool {
    let name = word.to_str().and_then(|word| word.strip_prefix('-'));
    name.is_some_and(|name| options.contains(&name.trim_start_matches('-')))
}

impl Kind {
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

/// Writes stored files out, each in a folder of its own because their names repeat.
struct Store {
    folder: PathBuf,
    count: usize,
}

impl Store {
    fn write(&mut self, name: &OsStr, content: &[u8]) -> Result<PathBuf> {
        self.count += 1;
        let folder = self.folder.join(self.count.to_string());
        let path = folder.join(Path::new(name).file_name().unwrap_or("input".as_ref()));
        fs::create_dir_all(&folder)
            .and_then(|()| fs::write(&path, content))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }

    fn part(&mut self, part: &Part) -> Result<UnpackedPart> {
        let path = self.write(&part.file.name, &part.file.content)?;
        Ok(UnpackedPart { path, is_bitcode: part.is_bitcode() })
    }

    fn arguments(
        &mut self,
        arguments: &[Argument],
        toolchain: &Toolchain,
    ) -> Result<Vec<OsString>> {
        let mut words = Vec::new();
        for argument in arguments {
            match argument {
                Argument::Text(text) => words.push(text.clone()),
                Argument::SystemFile(path) => {
                    words.push(find_system_file(path.as_ref(), toolchain)?)
                }
                Argument::File(file) => words.push(self.write(&file.name, &file.content)?.into()),
                Argument::SharedLibrary(file) => words.extend(self.shared_library(file)?),
                Argument::Parts => {}
            }
        }
        Ok(words)
    }

    /// A library without a soname is needed under the name that the linker was given.
    fn shared_library(&mut self, file: &File) -> Result<Vec<OsString>> {
        let path = self.write(&file.name, &file.content)?;
        let library = elf::parse(&file.content);
        if library.is_some_and(|it| elf::dynamic_string(&it, object::elf::DT_SONAME).is_some()) {
            return Ok(vec![path.into()]);
        }
        let remap = concat(&["--remap-inputs=".as_ref(), &file.name, "=".as_ref(), path.as_ref()]);
        Ok(vec![remap, file.name.clone()])
    }
}

/// On another machine, files such as `crtbegin.o` may be in another version's folder.
fn find_system_file(path: &Path, toolchain: &Toolchain) -> Result<OsString> {
    if path.exists() {
        return Ok(path.into());
    }
    let question = concat(&["-print-file-name=".as_ref(), path.file_name().unwrap_or_default()]);
    let answer = run::tool(toolchain.clang().arg(question))?.stdout;
    let found = PathBuf::from(String::from_utf8_lossy(&answer).trim_end());
    ensure!(
        found.is_absolute(),
        "the program was linked with {}: install the package that provides it",
        path.display()
    );
    Ok(found.into())
}
