//! The shell commands with which the user runs the program.

use std::fmt;
use std::str::FromStr;

use super::Timeout;

const PLACEHOLDER: &str = "{}";

/// A shell command in which every `{}` is the program.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Workload(String);

#[derive(Debug, thiserror::Error)]
#[error("the command has no `{{}}`. Write `{{}}` where the program goes, as in '{{}} input.txt'.")]
pub struct NoPlaceholder;

impl FromStr for Workload {
    type Err = NoPlaceholder;

    fn from_str(command: &str) -> Result<Self, NoPlaceholder> {
        command.contains(PLACEHOLDER).then(|| Self(command.to_owned())).ok_or(NoPlaceholder)
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Workload {
    /// The shell command. `program` must be all [plain](is_plain) characters.
    pub(super) fn command(&self, program: &str) -> String {
        self.0.replace(PLACEHOLDER, program)
    }

    /// Whether the command itself shows output going to a pipe or to nowhere.
    pub(super) fn diverts_output(&self) -> bool {
        self.0.replace("||", "").contains('|') || self.0.contains("/dev/null")
    }
}

/// Whether a shell takes `character` as text under any quoting.
///
/// No way of quoting a path suits `{}`, `'{}'` and `sh -c '{}'` alike, so the program is given a
/// path that needs none.
pub(super) fn is_plain(character: char) -> bool {
    character.is_alphanumeric() || "/._-+".contains(character)
}

/// The options of every command that trains and checks a program.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct WorkloadOptions {
    /// A shell command that runs the program on typical input; every {} is the program. Repeatable
    #[arg(long, value_name = "CMD")]
    pub train: Vec<Workload>,

    /// Your own test of a candidate, for programs whose output varies; every {} is the candidate.
    /// Without it, standard output and exit status must equal the original's
    #[arg(long, value_name = "CMD")]
    pub check: Option<Workload>,

    /// Accept a workload that exits non-zero
    #[arg(long)]
    pub ignore_failure: bool,

    #[command(flatten)]
    pub timeout: Timeout,
}

impl WorkloadOptions {
    /// As they would be given on a command line.
    pub fn to_arguments(&self) -> Vec<String> {
        (self.train.iter().map(|workload| format!("--train={workload}")))
            .chain(self.check.iter().map(|check| format!("--check={check}")))
            .chain(self.ignore_failure.then(|| "--ignore-failure".to_owned()))
            .chain(self.timeout.limit.map(|limit| format!("--timeout={}", limit.as_secs_f64())))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_needs_a_placeholder() {
        let error = "./prog input".parse::<Workload>().unwrap_err();
        assert!(error.to_string().contains("no `{}`"));
    }
}
