//! The LLVM tools that laneway runs, and the Debian packages that bring them.

use std::env;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Result, anyhow, bail, ensure};

/// The one major version of LLVM whose bitcode and options laneway knows.
pub const LLVM_VERSION: u32 = 22;

/// A program that laneway runs.
#[derive(Clone, Copy)]
pub struct Tool {
    name: &'static str,
    package: &'static str,
}

impl Tool {
    pub const CLANG: Self = Self { name: "clang-22", package: "clang-22" };
    pub const CLANG_CXX: Self = Self { name: "clang++-22", package: "clang-22" };
    pub const LLD: Self = Self { name: "ld.lld-22", package: "lld-22" };
    pub const ASSEMBLER: Self = Self { name: "llvm-as-22", package: "llvm-22" };
    pub const DISASSEMBLER: Self = Self { name: "llvm-dis-22", package: "llvm-22" };
    pub const OBJCOPY: Self = Self { name: "llvm-objcopy-22", package: "llvm-22" };
    pub const OPTIMIZER: Self = Self { name: "opt-22", package: "llvm-22" };
    pub const SYMBOL_LISTER: Self = Self { name: "llvm-nm-22", package: "llvm-22" };

    const ALL: [Self; 8] = [
        Self::CLANG,
        Self::CLANG_CXX,
        Self::LLD,
        Self::ASSEMBLER,
        Self::DISASSEMBLER,
        Self::OBJCOPY,
        Self::OPTIMIZER,
        Self::SYMBOL_LISTER,
    ];

    /// Finds the tool on `PATH` without running it, which is all that a compile has time for.
    pub fn locate(self) -> Result<PathBuf> {
        self.search().map_err(|problem| anyhow!("{problem}: {}", install_advice([self.package])))
    }

    pub fn command(self) -> Result<Command> {
        self.locate().map(Command::new)
    }

    fn search(self) -> Result<PathBuf, String> {
        programs_on_path(self.name.as_ref())
            .find(|path| !is_launcher(path))
            .ok_or_else(|| format!("{} is not on PATH", self.name))
    }

    fn check(self) -> Requirement {
        let found = self.search().and_then(|path| {
            let asked = || major_version(&answer(Command::new(&path).arg("--version"))?);
            match installation(&path).map(|_| LLVM_VERSION).or_else(asked) {
                Some(LLVM_VERSION) => Ok(path),
                Some(other) => {
                    Err(format!("{} is LLVM {other}, not {LLVM_VERSION}", path.display()))
                }
                None => Err(format!("{} does not tell its version", path.display())),
            }
        });
        Requirement { name: self.name, package: self.package, found }
    }
}

/// The programs of that name, in the order of `PATH`.
pub fn programs_on_path(name: &Path) -> impl Iterator<Item = PathBuf> {
    let folders = Vec::from_iter(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
    folders.into_iter().map(move |folder| folder.join(name)).filter(|path| is_executable(path))
}

pub fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
}

/// Whether this is a link by which a compiler cache poses as the tool. A cache belongs in front of
/// `laneway-cc`: behind it, the object could be the cache's own file, or another compiler's.
fn is_launcher(tool: &Path) -> bool {
    let launchers = ["ccache", "sccache", "distcc", "icecc"];
    tool.canonicalize().is_ok_and(|real| launchers.iter().any(|name| real.ends_with(name)))
}

/// Another of laneway's commands, which are installed side by side.
pub fn own_command(name: &str) -> Result<PathBuf> {
    let path = env::current_exe()?.with_file_name(name);
    ensure!(path.is_file(), "{} is missing: install laneway again", path.display());
    Ok(path)
}

/// Something that laneway needs, and whether this machine has it.
pub struct Requirement {
    pub name: &'static str,
    pub package: &'static str,
    /// Where it is, or what is wrong with it.
    pub found: Result<PathBuf, String>,
}

/// Looks for everything that laneway needs.
pub fn requirements() -> Vec<Requirement> {
    Tool::ALL.into_iter().map(Tool::check).collect()
}

/// Says how to install `packages`.
pub fn install_advice(packages: impl IntoIterator<Item = &'static str>) -> String {
    let mut packages: Vec<_> = packages.into_iter().collect();
    packages.sort_unstable();
    packages.dedup();
    format!("run `sudo apt-get install {}`", packages.join(" "))
}

/// The folder of our version of LLVM, if `tool` lies in it. That saves running the tool to ask.
fn installation(tool: &Path) -> Option<PathBuf> {
    let folder = tool.canonicalize().ok()?.parent()?.parent()?.to_owned();
    folder.ends_with(format!("llvm-{LLVM_VERSION}")).then_some(folder)
}

fn answer(command: &mut Command) -> Option<String> {
    let output = command.stdin(Stdio::null()).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

fn major_version(banner: &str) -> Option<u32> {
    banner.split_whitespace().find_map(|word| word.split_once('.')?.0.parse().ok())
}

/// Proof that every tool is installed in the right version.
#[derive(Clone)]
pub struct Toolchain {
    clang: PathBuf,
    lld: PathBuf,
}

impl Toolchain {
    pub fn find() -> Result<Self> {
        let (problems, packages): (Vec<_>, Vec<_>) = requirements()
            .into_iter()
            .filter_map(|requirement| Some((requirement.found.err()?, requirement.package)))
            .unzip();
        if !problems.is_empty() {
            bail!("{}: {}", problems.join("; "), install_advice(packages));
        }
        Ok(Self { clang: Tool::CLANG.locate()?, lld: Tool::LLD.locate()? })
    }

    pub fn clang(&self) -> Command {
        Command::new(&self.clang)
    }

    pub fn linker(&self) -> Command {
        Command::new(&self.lld)
    }
}

#[cfg(test)]
mod tests {
    use super::major_version;

    #[test]
    fn reads_the_version_from_each_kind_of_banner() {
        assert_eq!(major_version("Debian clang version 22.1.8 (1~deb12u1)"), Some(22));
        assert_eq!(major_version("Debian LLD 14.0.6 (compatible with GNU linkers)"), Some(14));
        assert_eq!(major_version("llvm-objcopy, compatible\nLLVM version 22.1.8"), Some(22));
        assert_eq!(major_version("no such thing."), None);
    }
}
