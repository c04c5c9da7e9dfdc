//! Turns the files in a recipe back into files on disk.

use std::ffi::{OsStr, OsString};
use std::fs;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use object::elf::DT_SONAME;

use super::elf;
use super::format::{Argument, File};
use super::linker_command::concat;
use crate::run;
use crate::toolchain::Toolchain;

pub struct Store<'a> {
    toolchain: &'a Toolchain,
    folder: PathBuf,
    count: usize,
}

impl<'a> Store<'a> {
    pub fn new(toolchain: &'a Toolchain, folder: PathBuf) -> Self {
        Self { toolchain, folder, count: 0 }
    }

    /// Each file gets a folder of its own, because names repeat.
    pub fn write(&mut self, name: impl AsRef<Path>, content: &[u8]) -> Result<PathBuf> {
        self.count += 1;
        let folder = self.folder.join(self.count.to_string());
        let path = folder.join(name.as_ref().file_name().unwrap_or("input".as_ref()));
        fs::create_dir_all(&folder)
            .and_then(|()| fs::write(&path, content))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }

    /// Returns the linker's argument that reads `script`.
    pub fn version_script(&mut self, script: &str) -> Result<OsString> {
        let path = self.write("symbols.map", script.as_bytes())?;
        Ok(concat(&["--version-script=".as_ref(), path.as_ref()]))
    }

    /// Returns the linker's arguments that offer `objects` as an archive would.
    pub fn lazy_objects(&mut self, objects: &[File]) -> Result<Vec<OsString>> {
        let mut words = vec!["--start-lib".into()];
        for object in objects {
            words.push(self.write(&object.name, &object.content)?.into());
        }
        words.push("--end-lib".into());
        Ok(words)
    }

    pub fn arguments(&mut self, arguments: &[Argument]) -> Result<Vec<OsString>> {
        arguments.iter().map(|argument| self.argument(argument)).collect()
    }

    /// If `arguments` search a folder that this machine lacks, such as that of another version of
    /// gcc, returns the arguments that search this machine's own.
    pub fn local_search_folders(&self, arguments: &[Argument]) -> Result<Vec<OsString>> {
        let is_absent = |argument: &Argument| {
            let Argument::Text(text) = argument else { return false };
            text.to_string_lossy().strip_prefix("-L").is_some_and(|it| !Path::new(it).exists())
        };
        if !arguments.iter().any(is_absent) {
            return Ok(Vec::new());
        }
        let answer = run::tool(self.toolchain.clang().arg("-print-search-dirs"))?.stdout;
        let answer = String::from_utf8_lossy(&answer);
        let folders = answer.lines().filter_map(|line| line.strip_prefix("libraries: ="));
        Ok(folders.flat_map(|it| it.split(':')).map(|it| format!("-L{it}").into()).collect())
    }

    fn argument(&mut self, argument: &Argument) -> Result<OsString> {
        match argument {
            Argument::Text(text) => Ok(text.clone()),
            Argument::SystemFile(path) => self.system_file(path),
            Argument::File(file) => Ok(self.write(&file.name, &file.content)?.into()),
            Argument::SharedLibrary(file) => self.shared_library(file),
        }
    }

    /// A library without a soname is needed under the name that the linker was given, so the copy
    /// gets that name as its soname.
    fn shared_library(&mut self, file: &File) -> Result<OsString> {
        let path = self.write(&file.name, &file.content)?;
        if let Some(library) = elf::parse(&file.content)
            && elf::dynamic_string(&library, DT_SONAME).is_none()
        {
            elf::add_soname(&path, &library, file.name.as_encoded_bytes())?;
        }
        Ok(path.into())
    }

    /// On another machine, files such as `crtbegin.o` may be in another version's folder.
    fn system_file(&self, path: &OsStr) -> Result<OsString> {
        let path = Path::new(path);
        if path.exists() {
            return Ok(path.into());
        }
        let name = path.file_name().unwrap_or_default();
        let question = concat(&["-print-file-name=".as_ref(), name]);
        let answer = run::tool(self.toolchain.clang().arg(question))?.stdout;
        let found = PathBuf::from(String::from_utf8_lossy(&answer).trim_end());
        ensure!(
            found.is_absolute(),
            "the program was linked with {}: install the package that provides it",
            path.display()
        );
        Ok(found.into())
    }
}
