//! Saves all that is needed to see one of laneway's own failures again.

use std::path::{Path, PathBuf};
use std::{env, fmt, fs, io};

use anyhow::{Error, anyhow};

use super::seat::plain_name;
use super::workload::{quoted, search_first};
use super::{Destination, Difference, Overrun, Scratch, cleanup};
use crate::libtool;

/// As the context of an error, this owns up to it and asks for a reproducer.
#[derive(Debug, thiserror::Error)]
#[error("THIS IS A BUG IN LANEWAY: {0}")]
pub struct Bug(pub &'static str);

/// A workload goes otherwise on an executable of laneway's than on the original.
#[derive(thiserror::Error)]
#[error("{message}")]
pub struct Misbehaviour {
    message: String,
    difference: Difference,
    pub executable: PathBuf,
    /// The file may be gone by the time that the error is reported.
    content: Vec<u8>,
}

impl Misbehaviour {
    pub(super) fn error(message: String, difference: Difference, executable: &Path) -> Error {
        match fs::read(executable) {
            Ok(content) => {
                Self { message, difference, executable: executable.to_owned(), content }.into()
            }
            Err(_) => anyhow!(message),
        }
    }
}

impl fmt::Debug for Misbehaviour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// Whether the error is one that laneway, rather than its user, may have caused.
pub fn is_called_for(error: &Error) -> bool {
    error.is::<Bug>()
        || error.is::<Misbehaviour>()
        || error.downcast_ref().is_some_and(Overrun::had_counters)
}

/// Saves a reproducer beside `out` if `error` calls for one, with `more` files by their names.
/// Returns the error that says where it is.
pub fn attach(error: Error, program: &Path, out: &Destination, more: &[(&str, Vec<u8>)]) -> Error {
    if !is_called_for(&error) {
        return error;
    }
    let request = match save(&error, program, out, more) {
        Ok(folder) => format!("Please report it, with the reproducer in {}", folder.display()),
        Err(error) => format!("Please report it. No reproducer could be saved: {error}"),
    };
    anyhow!("{error:#}\n{} was not written. {request}", out.path().display())
}

/// Writes `OUT.reproducer`, numbered if that exists, and returns its path.
fn save(
    error: &Error,
    program: &Path,
    out: &Destination,
    more: &[(&str, Vec<u8>)],
) -> io::Result<PathBuf> {
    let scratch = Scratch::within(out.folder())?;
    let draft = scratch.join("draft");
    fs::create_dir(&draft)?;
    let original = &fs::canonicalize(program)?;
    fs::copy(original, draft.join("original"))?;
    fs::write(draft.join("README"), description(error))?;
    more.iter().try_for_each(|(name, content)| fs::write(draft.join(name), content))?;
    if let Some(Misbehaviour { difference, content, .. }) = error.downcast_ref() {
        fs::write(draft.join("candidate"), content)?;
        fs::set_permissions(draft.join("candidate"), fs::metadata(original)?.permissions())?;
        for (name, outcome) in
            [("original", &difference.expectation.original), ("candidate", &difference.candidate)]
        {
            fs::write(draft.join(format!("{name}.stdout")), &outcome.stdout.head)?;
            fs::write(draft.join(format!("{name}.stderr")), &outcome.stderr.head)?;
        }
        fs::write(draft.join("replay.sh"), replay_script(difference, original)?)?;
    }

    let name = out.path().file_name().unwrap_or_default().display();
    let mut folder = out.folder().join(format!("{name}.reproducer"));
    for number in 2.. {
        if !folder.exists() {
            break;
        }
        folder.set_extension(format!("reproducer-{number}"));
    }
    cleanup::exclusively(|| fs::rename(&draft, &folder))?;
    Ok(folder)
}

fn description(error: &Error) -> String {
    let command: Vec<_> = env::args_os().map(|word| quoted(&word.to_string_lossy())).collect();
    format!(
        "laneway {} failed:\n\n{error:#}\n\nThe command was:\n  {}\n\n\
         Of these files, the folder has those that the failure left:\n  \
         original, candidate   the program, and the executable that misbehaved\n  \
         *.stdout, *.stderr    the start of what each printed\n  \
         replay.sh             runs both again, and compares them\n  \
         plan                  the options, and every profile that was taken\n  \
         rebuild.sh            repeats the build from the plan; it takes --bisect\n  \
         prepared.*            the module and its first paths, for `laneway opt`\n",
        env!("CARGO_PKG_VERSION"),
        command.join(" ")
    )
}

fn replay_script(difference: &Difference, original: &Path) -> io::Result<String> {
    let expectation = &difference.expectation;
    let search = search_first(libtool::library_folders(original).iter().map(|it| &**it));
    Ok(format!(
        "#!/bin/sh\nworkload={}\nworking_folder={}\nprogram_folder={}\nname={}\ncompare={}\n{}",
        quoted(&(search + &expectation.workload.standalone())),
        quoted(&env::current_dir()?.to_string_lossy()),
        quoted(&original.parent().unwrap_or(original).to_string_lossy()),
        plain_name(original),
        if expectation.compares_output { "'status stdout'" } else { "status" },
        include_str!("replay.sh")
    ))
}

/// The script that optimizes `program` from the reproducer's `plan`, with these `options`.
pub fn rebuild_script(program: &Path, options: &[String]) -> io::Result<String> {
    let options = Vec::from_iter(options.iter().map(|option| quoted(option)));
    Ok(format!(
        "#!/bin/sh\nworking_folder={}\nprogram={}\nset -- {} \"$@\"\n{}",
        quoted(&env::current_dir()?.to_string_lossy()),
        quoted(&std::path::absolute(program)?.to_string_lossy()),
        options.join(" "),
        include_str!("rebuild.sh")
    ))
}
