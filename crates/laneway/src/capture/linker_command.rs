//! Reads the linker's command line: which words are input files, and which files `-l` finds.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::gnu_ld;

/// Makes lld accept what GNU ld accepts by default.
pub const LIKE_GNU_LD: [&str; 2] = ["--undefined-version", "-znostart-stop-gc"];

/// Options whose value is a file that the linker reads.
const READS_FILE: &[&str] = &[
    "T",
    "script",
    "dT",
    "default-script",
    "version-script",
    "dynamic-list",
    "export-dynamic-symbol-list",
    "retain-symbols-file",
    "symbol-ordering-file",
    "call-graph-ordering-file",
    "just-symbols",
    "irpgo-profile",
];

/// Options that write files or reports, or concern LTO, the run path, or the order of archives.
const DROPPED_WITH_VALUE: &[&str] = &[
    "o",
    "output",
    "Map",
    "dependency-file",
    "reproduce",
    "y",
    "trace-symbol",
    "plugin",
    "plugin-opt",
    "lto-known-safe-vtables",
    "opt-remarks-filename",
    "opt-remarks-format",
    "opt-remarks-hotness-threshold",
    "opt-remarks-passes",
    "load-pass-plugin",
    "thinlto-cache-policy",
    "error-handling-script",
    "print-symbol-order",
    "time-trace-granularity",
    "why-live",
    "R",
    "rpath",
];
const DROPPED: &[&str] = &[
    "t",
    "trace",
    "M",
    "print-map",
    "cref",
    "verbose",
    "v",
    "V",
    "fatal-warnings",
    "why-extract",
    "print-archive-stats",
    "print-gc-sections",
    "print-icf-sections",
    "print-memory-usage",
    "time-trace",
    "lto",
    "save-temps",
    "fat-lto-objects",
    "start-group",
    "end-group",
    "(",
    ")",
];
const DROPPED_PREFIXES: [&str; 2] = ["lto-", "thinlto-"];

/// Options under which the linker reads other files than the command line names.
const UNREPEATABLE: [&str; 2] = ["remap-inputs", "remap-inputs-file"];

/// The other options whose value may be the next word.
const TAKES_VALUE: &[&str] = &[
    "l",
    "library",
    "L",
    "library-path",
    "m",
    "z",
    "e",
    "entry",
    "u",
    "undefined",
    "undefined-glob",
    "h",
    "soname",
    "rpath-link",
    "I",
    "dynamic-linker",
    "O",
    "b",
    "format",
    "f",
    "auxiliary",
    "F",
    "filter",
    "G",
    "init",
    "fini",
    "wrap",
    "defsym",
    "exclude-libs",
    "hash-style",
    "export-dynamic-symbol",
    "image-base",
    "section-start",
    "Ttext",
    "Tdata",
    "Tbss",
    "sysroot",
    "Ttext-segment",
    "oformat",
    "orphan-handling",
    "sort-section",
    "unresolved-symbols",
    "mllvm",
    "compress-debug-sections",
    "keep-unique",
    "threads",
    "error-limit",
    "require-defined",
    "compress-sections",
    "shuffle-sections",
    "split-stack-adjust-size",
    "warn-backrefs-exclude",
    "audit",
    "depaudit",
    "P",
    "ignore-unresolved-symbol",
];

/// One option or input.
#[derive(Debug, PartialEq)]
pub enum Item {
    /// Words that are passed on as they are.
    Words(Vec<OsString>),
    SearchFolder(PathBuf),
    FileOption {
        option: String,
        path: PathBuf,
    },
    Input(Input),
}

#[derive(Debug, PartialEq)]
pub struct Input {
    pub path: PathBuf,
    /// What followed `-l`, if that found it.
    pub library: Option<OsString>,
    pub state: State,
}

/// The options that apply to the inputs after them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct State {
    only_static: bool,
    pub whole_archive: bool,
    /// Between `--start-lib` and `--end-lib`, objects act as archive members.
    pub lazy: bool,
    /// After `-b binary`, files are data.
    pub binary: bool,
}

#[derive(Default)]
pub struct LinkerCommand {
    pub items: Vec<Item>,
    pub relocatable: bool,
    /// An option that a recipe cannot repeat.
    pub unrepeatable: Option<String>,
    excluded_libraries: Vec<OsString>,
    state: State,
    saved_states: Vec<State>,
}

impl LinkerCommand {
    pub fn parse(arguments: &[OsString]) -> Result<Self> {
        let mut command = Self::default();
        let mut words = expand_response_files(arguments)?.into_iter();
        while let Some(word) = words.next() {
            let Some((name, joined)) = split_option(&word) else {
                command.push_input(word.into(), None);
                continue;
            };
            let separate = if takes_value(name) && joined.is_none() { words.next() } else { None };
            if !command.interpret(name, joined.or(separate.as_deref()).unwrap_or_default()) {
                command.items.push(Item::Words([word].into_iter().chain(separate).collect()));
            }
        }
        command.find_libraries();
        Ok(command)
    }

    pub fn input_files(&self) -> impl Iterator<Item = &Path> {
        self.items.iter().filter_map(|item| match item {
            Item::Input(input) => Some(&*input.path),
            _ => None,
        })
    }

    /// Whether `--exclude-libs` hides the symbols of the archive at `path`.
    pub fn hides(&self, path: &Path) -> bool {
        self.excluded_libraries.iter().any(|it| it == "ALL" || Some(&**it) == path.file_name())
    }

    /// Returns whether the option is dealt with, as opposed to passed on.
    fn interpret(&mut self, name: &str, value: &OsStr) -> bool {
        match name {
            "l" | "library" => self.push_input(PathBuf::new(), Some(value.to_owned())),
            "L" | "library-path" => self.items.push(Item::SearchFolder(value.into())),
            "start-lib" | "end-lib" => self.state.lazy = name == "start-lib",
            _ if READS_FILE.contains(&name) => {
                let dashes = if name.len() <= 2 { "-" } else { "--" };
                let option = format!("{dashes}{name}");
                self.items.push(Item::FileOption { option, path: value.into() });
            }
            _ if DROPPED.contains(&name) || DROPPED_WITH_VALUE.contains(&name) => {}
            _ if gnu_ld::is_harmless(name) => {}
            _ if let Some(option) = gnu_ld::spelling_for_lld(name, value) => {
                self.items.push(Item::Words(vec![option]));
            }
            _ if DROPPED_PREFIXES.iter().any(|prefix| name.starts_with(prefix)) => {}
            _ if UNREPEATABLE.contains(&name) => self.unrepeatable = Some(format!("--{name}")),
            _ => {
                self.observe(name, value);
                return false;
            }
        }
        true
    }

    fn observe(&mut self, name: &str, value: &OsStr) {
        match name {
            "static" | "Bstatic" | "dn" | "non_shared" => self.state.only_static = true,
            "Bdynamic" | "dy" | "call_shared" => self.state.only_static = false,
            "whole-archive" => self.state.whole_archive = true,
            "no-whole-archive" => self.state.whole_archive = false,
            "b" | "format" => self.state.binary = value == "binary",
            "push-state" => self.saved_states.push(self.state),
            "pop-state" => self.state = self.saved_states.pop().unwrap_or_default(),
            "r" | "i" | "relocatable" => self.relocatable = true,
            "exclude-libs" => {
                let names = value.as_bytes().split(|byte| b",:".contains(byte));
                self.excluded_libraries.extend(names.map(|it| OsStr::from_bytes(it).to_owned()));
            }
            _ => {}
        }
    }

    fn push_input(&mut self, path: PathBuf, library: Option<OsString>) {
        self.items.push(Item::Input(Input { path, library, state: self.state }));
    }

    /// Every `-L` applies to every `-l` and script, wherever it stands.
    fn find_libraries(&mut self) {
        let folders: Vec<PathBuf> = (self.items.iter())
            .filter_map(|item| match item {
                Item::SearchFolder(folder) => Some(folder.clone()),
                _ => None,
            })
            .collect();
        let find = |names: &[OsString]| {
            let mut paths = folders.iter().flat_map(|it| names.iter().map(|name| it.join(name)));
            paths.find(|path| path.is_file())
        };
        for item in &mut self.items {
            match item {
                Item::Input(Input { path, library: Some(library), state }) => {
                    *path = find(&file_names(library, *state)).unwrap_or_default();
                }
                Item::FileOption { path, .. } if !path.exists() => {
                    *path = find(&[path.clone().into()]).unwrap_or(path.clone());
                }
                _ => {}
            }
        }
    }
}

fn takes_value(option: &str) -> bool {
    let lists = [READS_FILE, DROPPED_WITH_VALUE, TAKES_VALUE, gnu_ld::HARMLESS_WITH_VALUE];
    lists.iter().any(|list| list.contains(&option))
}

fn file_names(library: &OsStr, state: State) -> Vec<OsString> {
    if let Some(exact) = library.as_bytes().strip_prefix(b":") {
        return vec![OsStr::from_bytes(exact).to_owned()];
    }
    let endings: &[&str] = if state.only_static { &[".a"] } else { &[".so", ".a"] };
    endings.iter().map(|ending| concat(&["lib".as_ref(), library, ending.as_ref()])).collect()
}

pub fn concat(pieces: &[&OsStr]) -> OsString {
    pieces.iter().copied().collect()
}

/// Splits an option into its name, without dashes, and the value that is joined to it.
fn split_option(word: &OsStr) -> Option<(&str, Option<&OsStr>)> {
    let short = word.as_bytes().strip_prefix(b"-")?;
    let long = short.strip_prefix(b"-").unwrap_or(short);
    let mut halves = long.splitn(2, |&byte| byte == b'=');
    let name = str::from_utf8(halves.next()?).unwrap_or_default();
    if let [letter @ (b'l' | b'L' | b'T' | b'R'), value @ ..] = short
        && !takes_value(name)
    {
        let name = str::from_utf8(std::slice::from_ref(letter)).ok()?;
        return Some((name, Some(OsStr::from_bytes(value))));
    }
    Some((name, halves.next().map(OsStr::from_bytes)))
}

fn expand_response_files(arguments: &[OsString]) -> Result<Vec<OsString>> {
    let mut expanded = Vec::new();
    for argument in arguments {
        match argument.as_bytes().strip_prefix(b"@").map(|it| Path::new(OsStr::from_bytes(it))) {
            Some(path) if path.is_file() => {
                let text = fs::read(path).with_context(|| format!("cannot read {argument:?}"))?;
                expanded.extend(expand_response_files(&split_response_file(&text))?);
            }
            _ => expanded.push(argument.clone()),
        }
    }
    Ok(expanded)
}

/// Unlike a shell, GNU tools honour a backslash within any quotes and know no comments.
fn split_response_file(text: &[u8]) -> Vec<OsString> {
    let mut words = vec![Vec::new()];
    let mut quote = None;
    let mut bytes = text.iter().copied();
    while let (Some(byte), Some(word)) = (bytes.next(), words.last_mut()) {
        match byte {
            b'\\' => word.extend(bytes.next()),
            _ if quote == Some(byte) => quote = None,
            _ if quote.is_some() => word.push(byte),
            b'"' | b'\'' => quote = Some(byte),
            _ if byte.is_ascii_whitespace() => words.push(Vec::new()),
            _ => word.push(byte),
        }
    }
    words.into_iter().filter(|word| !word.is_empty()).map(OsString::from_vec).collect()
}

/// Writes `words` to the response file `path`, and returns the argument that names it.
pub fn write_response_file(path: &Path, words: &[OsString]) -> Result<OsString> {
    let mut text = Vec::new();
    for word in words {
        text.push(b'"');
        for &byte in word.as_bytes() {
            text.extend(b"\"\\".contains(&byte).then_some(b'\\').into_iter().chain([byte]));
        }
        text.extend(b"\"\n");
    }
    fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))?;
    Ok(concat(&["@".as_ref(), path.as_ref()]))
}

/// Whether the distribution's packages provide `file`, so that it need not be stored.
pub fn is_system(file: &Path) -> bool {
    file.parent().is_some_and(is_system_folder)
}

pub fn is_system_folder(folder: &Path) -> bool {
    let roots = ["/lib", "/lib64", "/usr/lib", "/usr/lib64"];
    folder.canonicalize().is_ok_and(|folder| roots.iter().any(|root| folder.starts_with(root)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> Vec<OsString> {
        text.split(' ').map(OsString::from).collect()
    }

    #[test]
    fn tells_values_from_inputs() {
        let line = "-o out -soname x.so -Map=m -Tlayout.ld -Ttext=0x1000 --whole-archive a.a";
        let state = State { whole_archive: true, ..State::default() };
        assert_eq!(
            LinkerCommand::parse(&words(line)).unwrap().items,
            [
                Item::Words(words("-soname x.so")),
                Item::FileOption { option: "-T".into(), path: "layout.ld".into() },
                Item::Words(words("-Ttext=0x1000")),
                Item::Words(words("--whole-archive")),
                Item::Input(Input { path: "a.a".into(), library: None, state }),
            ]
        );
    }

    #[test]
    fn response_files_keep_awkward_words() {
        let folder = tempfile::tempdir().unwrap();
        let awkward = ["a b", "it's", "\"q\"", "back\\slash", "#é\n"].map(OsString::from);
        let argument = write_response_file(&folder.path().join("words"), &awkward).unwrap();
        assert_eq!(expand_response_files(&[argument]).unwrap(), awkward);
    }
}
