//! A temporary project folder in which tests build and run programs as a user would.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use tempfile::TempDir;

pub struct Project {
    folder: TempDir,
    /// In place of the user's, and outside the folder, which some tests list.
    cache: TempDir,
}

impl Project {
    pub fn new() -> Self {
        Self::named("project")
    }

    /// A project whose folder's name starts with `name`.
    pub fn named(name: &str) -> Self {
        let folder = tempfile::Builder::new().prefix(name).tempdir().unwrap();
        Self { folder, cache: TempDir::new().unwrap() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file, and the folders that lead to it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("cannot read {name}: {error}"))
    }

    /// A command that starts in the project's folder, with laneway's commands on `PATH`.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).env("PATH", search_path()).stdin(Stdio::null());
        command.env("XDG_CACHE_HOME", self.cache.path());
        // `make test` must not pass its own options to the builds under test.
        command.env_remove("MAKEFLAGS").env_remove("MAKELEVEL");
        // Nor `cargo test` its own. The crates that those builds need are laneway's too.
        let names = env::vars_os().map(|(name, _)| name.to_string_lossy().into_owned());
        for name in names.filter(|name| name.starts_with("CARGO_") && name != "CARGO_HOME") {
            command.env_remove(name);
        }
        command.env_remove("RUSTFLAGS").env_remove("CC").env("CARGO_NET_OFFLINE", "true");
        command
    }

    /// Runs a shell script, which stops at its first failing line.
    pub fn run(&self, script: &str) -> Outcome {
        let output = self.command("sh").args(["-ec", script]).output().unwrap();
        Outcome {
            script: script.to_owned(),
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    /// Runs a shell script that must succeed, and returns its standard output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.run(script).succeeds().stdout
    }

    /// Builds `program` from one C source at `-O2`, with `laneway-cc`.
    #[track_caller]
    pub fn build_c(&self, program: &str, source: &str) -> &Self {
        self.build("laneway-cc", program, &format!("{program}.c"), source)
    }

    /// Builds `program` from one C++ source at `-O2`, with `laneway-cxx`.
    #[track_caller]
    pub fn build_cxx(&self, program: &str, source: &str) -> &Self {
        self.build("laneway-cxx", program, &format!("{program}.cpp"), source)
    }

    #[track_caller]
    fn build(&self, compiler: &str, program: &str, file: &str, source: &str) -> &Self {
        self.write(file, source)
            .sh(&format!("{compiler} -O2 -pthread '{file}' -o '{program}' -lm"));
        self
    }
}

fn search_path() -> OsString {
    let built = Path::new(env!("CARGO_BIN_EXE_laneway")).parent().unwrap().to_owned();
    let inherited = env::var_os("PATH").unwrap_or_default();
    env::join_paths([built].into_iter().chain(env::split_paths(&inherited))).unwrap()
}

/// How a script ended.
pub struct Outcome {
    script: String,
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert!(self.code == Some(0), "expected success\n{self}");
        self
    }

    /// Asserts a failure whose standard error contains `message`.
    #[track_caller]
    pub fn fails_with(self, message: &str) -> Self {
        assert!(self.code != Some(0), "expected failure\n{self}");
        assert!(self.stderr.contains(message), "expected the error {message:?}\n{self}");
        self
    }

    /// Asserts that the standard output or the standard error contains `text`.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "expected {text:?}\n{self}"
        );
        self
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { script, code, stdout, stderr } = self;
        write!(formatter, "$ {script}\nexit: {code:?}\nstdout:\n{stdout}\nstderr:\n{stderr}")
    }
}
