//! Adds to a linked program its recipe, and every input that the system does not provide.
//!
//! Archives are flattened to the members that were loaded, in the order in which they were loaded.
//! Unoptimized bitcode names other symbols than its object does, so offering the archives again
//! could load other members, and run their constructors.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use object::{Object, ObjectKind};

use super::elf::{self, Elf, NewSection};
use super::format::{Argument, File, Image, PROGRAM_SECTION, Part, ProgramRecord, Recipe};
use super::jobs::Job;
use super::linker_command::{
    Input, Item, LIKE_GNU_LD, LinkerCommand, concat, is_system, is_system_folder,
    write_response_file,
};
use super::members::{self, Member};
use super::{gnu_ld, unit};
use crate::envelope;
use crate::toolchain::Tool;

/// Why a link that worked cannot be repeated. It does not fail the build: most programs that a
/// build links are never optimized. The reason is stored, and shown to whoever tries.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refusal(String);

pub fn capture(job: &Job, path: &Path, scratch: &Path) -> Result<()> {
    let data = fs::read(path)?;
    let Some(output) = elf::parse(&data) else { return Ok(()) };
    let command = LinkerCommand::parse(&job.arguments)?;
    let record: ProgramRecord = match Recorder::record(job, &command, &output, scratch) {
        Ok(recipe) => Ok(recipe),
        Err(error) => Err(error.downcast::<Refusal>()?.0),
    };
    if command.relocatable {
        return unit::attach(path, &output, record.and_then(parts_of_partial_link));
    }
    let content = &envelope::seal(&record)?;
    elf::add_sections(path, &output, [NewSection { name: PROGRAM_SECTION, flags: 0, content }])
}

/// The parts stand in for the output of `-r`, unless that link did more than join them.
fn parts_of_partial_link(recipe: Recipe) -> Result<Vec<Part>, String> {
    let only_joins = recipe.arguments.iter().all(|argument| match argument {
        Argument::Text(text) => !["-l", "--wrap", "-wrap", "--defsym", "-defsym"]
            .iter()
            .any(|prefix| text.as_bytes().starts_with(prefix.as_bytes())),
        _ => false,
    });
    if !only_joins {
        return Err("it was linked by -r with a script, a library or renamed symbols".to_owned());
    }
    Ok(recipe.parts)
}

struct Recorder<'a> {
    command: &'a LinkerCommand,
    /// The link, if another linker than lld made it.
    foreign_link: Option<&'a Job>,
    scratch: &'a Path,
    arguments: Vec<Argument>,
    members: Vec<Member>,
    parts_position: usize,
    /// The same link, with each member as a file that is named by its index.
    rehearsal: Vec<OsString>,
    /// Whether only lld can tell which files it loads, or that it takes the options.
    needs_rehearsal: bool,
    shared_libraries: Vec<PathBuf>,
    /// The archive of each member that is loaded only on demand, by the member's own path.
    archives: BTreeMap<PathBuf, OsString>,
    warnings: Vec<String>,
}

impl<'a> Recorder<'a> {
    fn record(
        job: &'a Job,
        command: &'a LinkerCommand,
        output: &Elf,
        scratch: &'a Path,
    ) -> Result<Recipe> {
        if let Some(option) = &command.unrepeatable {
            bail!(Refusal(format!("it was linked with {option}: name the files themselves")));
        }
        let foreign_link = Some(job).filter(|job| !gnu_ld::is_lld(&job.program));
        let mut recorder = Self {
            command,
            foreign_link,
            scratch,
            arguments: Vec::new(),
            members: Vec::new(),
            parts_position: 0,
            rehearsal: Vec::new(),
            needs_rehearsal: foreign_link.is_some(),
            shared_libraries: Vec::new(),
            archives: BTreeMap::new(),
            warnings: Vec::new(),
        };
        for item in &command.items {
            recorder.add(item)?;
        }
        if foreign_link.is_some() {
            gnu_ld::implied_options(output).for_each(|option| recorder.pass_on(option.as_ref()));
        }
        let unloaded = if recorder.needs_rehearsal { recorder.rehearse()? } else { Vec::new() };
        recorder.members.iter().try_for_each(|member| recorder.check_member(job, &member.file))?;
        Ok(recorder.finish(unloaded, output))
    }

    fn check_member(&self, job: &Job, file: &File) -> Result<()> {
        let (name, object) = (file.name.display(), elf::parse(&file.content));
        let is_fat = object.as_ref().is_some_and(|it| elf::section(it, ".llvm.lto").is_some());
        if members::is_bitcode(&file.content) || is_fat && job.has("--fat-lto-objects") {
            bail!(Refusal(format!(
                "another compiler made {name} with -flto, or -fsanitize=cfi kept LTO on, and laneway \
                 cannot keep its checks: compile it with laneway-cc, and without that sanitizer"
            )));
        }
        if self.foreign_link.is_some() && object.is_some_and(|it| gnu_ld::has_old_constructors(&it))
        {
            bail!(Refusal(format!(
                "{name} has constructors in .ctors or .dtors, which lld would not run: compile it \
                 with -fuse-init-array"
            )));
        }
        Ok(())
    }

    fn finish(self, unloaded: Vec<Member>, output: &Elf) -> Recipe {
        let hidden = self.members.iter().chain(&unloaded).filter(|member| member.hidden);
        let hidden_symbols = members::definitions(hidden);
        let loaded_symbols = members::definitions(&self.members);
        let parts = members::into_parts(self.members);
        let spares = members::spares(&parts, &loaded_symbols, unloaded);
        Recipe {
            arguments: self.arguments,
            parts,
            parts_position: self.parts_position,
            spares,
            hidden_symbols,
            warnings: self.warnings,
            image: Some(Image::of(output)),
        }
    }

    fn add(&mut self, item: &Item) -> Result<()> {
        match item {
            Item::Words(words) => words.iter().for_each(|word| self.pass_on(word)),
            Item::SearchFolder(folder) => {
                let word = concat(&["-L".as_ref(), folder.as_ref()]);
                if folder.is_absolute() && is_system_folder(folder) {
                    self.pass_on(&word);
                } else {
                    self.rehearsal.push(word);
                }
            }
            Item::FileOption { option, path } => {
                self.pass_on(option.as_ref());
                self.rehearsal.push(path.into());
                let file = read(path)?;
                if ["-T", "--script"].contains(&option.as_str()) {
                    self.add_script(file)?;
                } else {
                    self.arguments.push(Argument::File(file));
                }
            }
            Item::Input(input) => self.add_input(input)?,
        }
        Ok(())
    }

    fn pass_on(&mut self, word: &OsStr) {
        self.arguments.push(Argument::Text(word.to_owned()));
        self.rehearsal.push(word.to_owned());
    }

    fn add_input(&mut self, input: &Input) -> Result<()> {
        let path = &input.path;
        if input.state.binary {
            bail!(Refusal(format!(
                "it links {} with `-b binary`: make that an object with objcopy, and link again",
                path.display()
            )));
        }
        match &input.library {
            Some(name) if !path.exists() || is_system(path) => {
                self.pass_on(&concat(&["-l".as_ref(), name]));
            }
            None if is_system(path) => {
                self.arguments.push(Argument::SystemFile(std::path::absolute(path)?.into()));
                self.rehearsal.push(path.into());
            }
            _ => self.add_own_input(input, read(path)?)?,
        }
        Ok(())
    }

    fn add_own_input(&mut self, input: &Input, mut file: File) -> Result<()> {
        let path = &input.path;
        let kind = elf::parse(&file.content).map(|file| file.kind());
        if file.content.starts_with(b"!<arch>\n") || file.content.starts_with(b"!<thin>\n") {
            let members = members::of_archive(path, &file.content, self.command.hides(path))?;
            // Linkers trace the members of a thin archive as plain files.
            if !input.state.whole_archive && file.content.starts_with(b"!<arch>") {
                for index in self.members.len()..self.members.len() + members.len() {
                    self.archives.insert(self.member_path(index), file.name.clone());
                }
            }
            self.add_members(members, !input.state.whole_archive);
        } else if kind == Some(ObjectKind::Relocatable) || members::is_bitcode(&file.content) {
            self.add_members(vec![Member { file, hidden: false }], input.state.lazy);
        } else if kind.is_some() {
            if input.library.is_none() {
                file.name = path.into();
            }
            self.arguments.push(Argument::SharedLibrary(file));
            self.shared_libraries.push(path.clone());
            self.rehearsal.push(path.into());
        } else {
            self.rehearsal.push(path.into());
            self.add_script(file)?;
        }
        Ok(())
    }

    fn add_script(&mut self, script: File) -> Result<()> {
        if script.content.split(u8::is_ascii_whitespace).any(|word| word == b"INCLUDE") {
            bail!(Refusal(format!(
                "the linker script {} uses INCLUDE: paste that file in, and link again",
                script.name.display()
            )));
        }
        self.arguments.push(Argument::File(script));
        self.needs_rehearsal = true;
        Ok(())
    }

    fn add_members(&mut self, members: Vec<Member>, lazy: bool) {
        if self.members.is_empty() {
            self.parts_position = self.arguments.len();
        }
        self.needs_rehearsal |= lazy || members.iter().any(Member::names_libraries);
        self.rehearsal.extend(lazy.then(|| "--start-lib".into()));
        for member in members {
            self.rehearsal.push(self.member_path(self.members.len()).into());
            self.members.push(member);
        }
        self.rehearsal.extend(lazy.then(|| "--end-lib".into()));
    }

    fn member_path(&self, index: usize) -> PathBuf {
        self.scratch.join(format!("{index:08}.member"))
    }

    /// Links once more, keeps the members that lld loads, and returns the others. A trace of the
    /// real link would not do: an archive may hold several members of one name.
    fn rehearse(&mut self) -> Result<Vec<Member>> {
        let mut offered = BTreeMap::new();
        for (index, member) in std::mem::take(&mut self.members).into_iter().enumerate() {
            let path = self.member_path(index);
            fs::write(&path, &member.file.content)
                .with_context(|| format!("cannot write {}", path.display()))?;
            offered.insert(path, member);
        }
        let output = (Tool::LLD.command()?.args(LIKE_GNU_LD))
            .arg(write_response_file(&self.scratch.join("rehearsal"), &self.rehearsal)?)
            .args(["--trace", "--strip-debug", "--noinhibit-exec", "-o", "/dev/null"])
            .output()?;
        let messages = String::from_utf8_lossy(&output.stderr);
        if !output.status.success() {
            bail!(Refusal(format!("lld cannot repeat its link: {}", messages.trim_end())));
        }
        let mut foreign_trace = None;
        if let Some(link) = self.foreign_link {
            self.warnings.extend(gnu_ld::ignored_keywords(&messages));
            if !self.archives.is_empty() {
                foreign_trace = Some(gnu_ld::trace(link, self.scratch)?);
            }
        }
        for line in output.stdout.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()) {
            let path = Path::new(OsStr::from_bytes(line));
            match offered.remove(path) {
                Some(member) => {
                    if let (Some(trace), Some(archive)) = (&foreign_trace, self.archives.get(path))
                    {
                        check_traced(trace, archive, &member.file.name)?;
                    }
                    self.members.push(member);
                }
                None => self.check_recorded(path)?,
            }
        }
        Ok(offered.into_values().collect())
    }

    fn check_recorded(&self, traced: &Path) -> Result<()> {
        let archive = traced.as_os_str().as_bytes().rsplitn(2, |&byte| byte == b'(').last();
        let is_recorded = self.shared_libraries.iter().any(|path| path == traced)
            || is_system(traced)
            || archive.is_some_and(|path| is_system(OsStr::from_bytes(path).as_ref()));
        if !is_recorded {
            bail!(Refusal(format!(
                "a linker script or `#pragma comment(lib)` brought in {}: name that file on the \
                 command line instead, and link again",
                traced.display()
            )));
        }
        Ok(())
    }
}

/// lld takes a symbol from the first archive that has it, and GNU ld from the next one after its use.
fn check_traced(trace: &str, archive: &OsStr, member: &OsStr) -> Result<()> {
    let (archive, member) = (archive.display(), member.display());
    if !trace.contains(&format!("{archive}){member}\n"))
        && !trace.contains(&format!("{archive}({member})"))
    {
        bail!(Refusal(format!(
            "lld would load {member} from {archive}, and the build's linker did not: name each \
             archive after the files that use it, or link with -fuse-ld=lld"
        )));
    }
    Ok(())
}

fn read(path: &Path) -> Result<File> {
    if !path.is_file() {
        bail!(Refusal(format!("its link names {}, which is not a file to store", path.display())));
    }
    let content = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(File { name: path.file_name().unwrap_or_default().to_owned(), content })
}
