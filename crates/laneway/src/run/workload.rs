//! The shell commands with which the user runs the program.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use super::{Build, Company, Pace, Timeout};

const PLACEHOLDER: &str = "{}";

/// A shell command in which every `{}` is the program.
#[derive(Clone, Debug, serde::Serialize)]
#[serde(transparent)]
pub struct Workload {
    /// In a project, it has a name in each placeholder.
    text: String,
    /// The project, and the member that it is run for.
    #[serde(skip)]
    among: Option<(Arc<Company>, usize)>,
}

impl PartialEq for Workload {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Workload {}

#[derive(Debug, thiserror::Error)]
#[error("the command has no `{{}}`. Write `{{}}` where the program goes, as in '{{}} input.txt'.")]
pub struct NoPlaceholder;

impl FromStr for Workload {
    type Err = NoPlaceholder;

    fn from_str(command: &str) -> Result<Self, NoPlaceholder> {
        let workload = Self { text: command.to_owned(), among: None };
        command.contains(PLACEHOLDER).then_some(workload).ok_or(NoPlaceholder)
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Workload {
    /// A project's workload, in which `{}` is `member` and `{NAME}` any of the company.
    pub fn among(command: &str, company: &Arc<Company>, member: usize) -> Self {
        let own = format!("{{{}}}", company.members[member].name);
        Self { text: command.replace(PLACEHOLDER, &own), among: Some((company.clone(), member)) }
    }

    /// The same command, to be run for another member.
    pub fn lent_to(&self, member: usize) -> Self {
        let among = self.among.clone().map(|(company, _)| (company, member));
        Self { text: self.text.clone(), among }
    }

    /// One that runs this and then `next`, each in a shell of its own, and fails if either does.
    pub fn and(self, next: &Self) -> Self {
        Self { text: format!("({}\n) && ({next}\n)", self.text), ..self }
    }

    /// The one of two limits that gives it more time.
    pub fn longer(&self, one: Timeout, other: Timeout) -> Timeout {
        std::cmp::max_by_key(one, other, |it| Pace::new(*it).limit(self, Build::Finished))
    }

    pub(super) fn company(&self) -> Option<&Company> {
        self.among.as_ref().map(|(company, _)| &**company)
    }

    /// As it would be given on a command line, for the one program that it is run for.
    pub fn standalone(&self) -> String {
        match &self.among {
            Some((company, member)) => company.standalone(&self.text, *member),
            None => self.text.clone(),
        }
    }

    /// The shell command. `program` must be all [plain](is_plain) characters.
    pub(super) fn command(&self, program: &str) -> String {
        self.text.replace(PLACEHOLDER, program)
    }

    /// Whether the command itself shows output going to a pipe or to nowhere.
    pub(super) fn diverts_output(&self) -> bool {
        self.text.replace("||", "").contains('|') || self.text.contains("/dev/null")
    }
}

/// Text in braces, other than a shell's `${NAME}`. It need not name anything.
pub struct Placeholder<'a> {
    pub name: &'a str,
    /// The command, up to the brace.
    pub before: &'a str,
}

pub fn placeholders(command: &str) -> impl Iterator<Item = Placeholder<'_>> {
    command.match_indices('{').filter_map(|(at, _)| {
        let (before, (name, _)) = (&command[..at], command[at + 1..].split_once('}')?);
        (!before.ends_with('$') && !name.contains('{')).then_some(Placeholder { name, before })
    })
}

/// Replaces the placeholders for which there is a `replacement`.
pub(super) fn substitute(
    command: &str,
    replacement: impl Fn(&Placeholder<'_>) -> Option<String>,
) -> String {
    let (mut result, mut done) = (String::new(), 0);
    for placeholder in placeholders(command) {
        if let Some(text) = replacement(&placeholder) {
            result.extend([&placeholder.before[done..], &text]);
            done = placeholder.before.len() + placeholder.name.len() + PLACEHOLDER.len();
        }
    }
    result + &command[done..]
}

/// The start of a command whose programs look for libraries in `folders` before any other.
pub(super) fn search_first<'a>(folders: impl Iterator<Item = &'a Path>) -> String {
    match Vec::from_iter(folders.map(Path::to_string_lossy)).join(":") {
        list if list.is_empty() => list,
        list => format!(
            "export LD_LIBRARY_PATH={}\"${{LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}}\"; ",
            quoted(&list)
        ),
    }
}

/// As one word of a shell's.
pub fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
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
        (self.train.iter().map(|workload| format!("--train={}", workload.standalone())))
            .chain(self.check.iter().map(|check| format!("--check={}", check.standalone())))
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

    #[test]
    fn braces_of_the_shell_and_of_awk_stay() {
        let replace = |it: &Placeholder<'_>| (it.name == "a").then(|| "/bin/a".to_owned());
        assert_eq!(
            substitute("{ {a} ${a}; } | awk '{print}' | {a}", replace),
            "{ /bin/a ${a}; } | awk '{print}' | /bin/a"
        );
    }
}
