//! Asks clang what a command line means, so that laneway never has to parse one.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

/// What `clang -###` printed.
#[derive(Default)]
pub struct Plan {
    pub jobs: Vec<Job>,
    /// The driver's own warnings.
    pub warnings: Vec<u8>,
}

/// One program that the driver would run.
#[derive(Debug, PartialEq)]
pub struct Job {
    pub program: OsString,
    pub arguments: Vec<OsString>,
}

impl Plan {
    /// A command line that clang rejects has no jobs. Temporary files are named within `scratch`.
    pub fn of(compiler: &Path, arguments: &[OsString], scratch: &Path) -> Result<Self> {
        let output = Command::new(compiler)
            .arg("-###")
            .args(arguments)
            .env("TMPDIR", scratch)
            .stdin(Stdio::null())
            .output()
            .with_context(|| format!("cannot run {}", compiler.display()))?;
        Ok(if output.status.success() { Self::parse(&output.stderr) } else { Self::default() })
    }

    fn parse(mut text: &[u8]) -> Self {
        let mut plan = Self::default();
        while !text.is_empty() {
            let mut words = std::iter::from_fn(|| take_quoted_word(&mut text));
            if let Some(program) = words.next() {
                plan.jobs.push(Job { program, arguments: words.collect() });
            }
            let line = text.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
            if String::from_utf8_lossy(line).contains("warning: ") {
                plan.warnings.extend_from_slice(line);
            }
            text = &text[line.len()..];
        }
        plan
    }

    /// The jobs that write the object of a C or C++ source, directly or from clang's assembly.
    pub fn compiles(&self) -> impl Iterator<Item = &Job> {
        let generated = self.jobs.iter().filter(|job| job.has("-cc1") && job.has("-S"));
        let assembly: Vec<_> = generated.filter_map(Job::output).collect();
        let assembles = move |job: &Job| {
            !job.has("-cc1") && job.arguments.iter().any(|it| assembly.contains(&Path::new(it)))
        };
        self.jobs.iter().filter(move |job| job.is_compile() || assembles(job))
    }

    pub fn link(&self) -> Option<&Job> {
        self.jobs.iter().find(|job| job.is_link())
    }
}

fn take_quoted_word(text: &mut &[u8]) -> Option<OsString> {
    let mut bytes = text.strip_prefix(b" \"")?.iter();
    let mut word = Vec::new();
    loop {
        match *bytes.next()? {
            b'"' => break,
            b'\\' => word.push(*bytes.next()?),
            byte => word.push(byte),
        }
    }
    *text = bytes.as_slice();
    Some(OsString::from_vec(word))
}

impl Job {
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.arguments);
        command
    }

    pub fn has(&self, option: &str) -> bool {
        self.arguments.iter().any(|argument| argument == option)
    }

    pub fn has_prefix(&self, prefix: &str) -> bool {
        self.arguments.iter().any(|argument| argument.as_bytes().starts_with(prefix.as_bytes()))
    }

    /// The word after the last `option`.
    pub fn value(&self, option: &str) -> Option<&OsStr> {
        self.arguments.windows(2).rfind(|pair| pair[0] == option).map(|pair| &*pair[1])
    }

    pub fn output(&self) -> Option<&Path> {
        self.value("-o").filter(|_| !self.has("--version") && !self.has("--help")).map(Path::new)
    }

    /// The source file of a job of the front end.
    pub fn source(&self) -> Option<&Path> {
        self.arguments.last().filter(|_| self.has("-cc1")).map(Path::new)
    }

    /// Whether this compiles C or C++ to an x86-64 object, or would but for `-flto`.
    pub fn is_compile(&self) -> bool {
        let is_lto = self.has("-emit-llvm-bc") && self.has_prefix("-flto=");
        let triple = self.value("-triple").unwrap_or_default();
        self.has("-cc1")
            && (self.has("-emit-obj") || is_lto)
            && triple.as_bytes().starts_with(b"x86_64-")
    }

    pub fn is_link(&self) -> bool {
        self.value("-m").is_some_and(|emulation| emulation == "elf_x86_64")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separates_jobs_from_warnings_and_undoes_quoting() {
        let plan = Plan::parse(
            b"clang version 22\nclang: warning: unused\n (in-process)\n \"cc\" \"a \\\"b\\$\n\\\\\"\n",
        );
        assert_eq!(plan.jobs, [Job { program: "cc".into(), arguments: vec!["a \"b$\n\\".into()] }]);
        assert_eq!(plan.warnings, b"clang: warning: unused\n");
    }
}
