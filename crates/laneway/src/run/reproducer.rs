//! Saves all that is needed to see a wrong candidate again.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use super::stage::plain_name;
use super::{Destination, Difference, Scratch, cleanup};

/// Writes `OUT.reproducer`, numbered if that exists, and returns its path.
pub fn save(
    difference: &Difference,
    original: &Path,
    candidate: &Path,
    out: &Destination,
    evidence: &[&Path],
) -> io::Result<PathBuf> {
    let scratch = Scratch::within(out.folder())?;
    let draft = scratch.join("draft");
    fs::create_dir(&draft)?;
    for file in evidence {
        fs::copy(file, draft.join(file.file_name().unwrap_or_default()))?;
    }
    for (name, executable, outcome) in [
        ("original", original, &difference.expectation.original),
        ("candidate", candidate, &difference.candidate),
    ] {
        fs::copy(executable, draft.join(name))?;
        fs::write(draft.join(format!("{name}.stdout")), &outcome.stdout.head)?;
        fs::write(draft.join(format!("{name}.stderr")), &outcome.stderr.head)?;
    }
    fs::write(draft.join("README"), description(difference))?;
    fs::write(draft.join("replay.sh"), replay_script(difference, original)?)?;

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

fn description(difference: &Difference) -> String {
    let command: Vec<_> = env::args_os().map(|word| quoted(&word.to_string_lossy())).collect();
    format!(
        "laneway {} made a candidate that behaves differently from the original.\n\n\
         {difference}\n\nThe command was:\n  {}\n\n\
         `sh replay.sh` runs both again. The .stdout and .stderr files hold the start of what each \
         printed.\n",
        env!("CARGO_PKG_VERSION"),
        command.join(" ")
    )
}

fn replay_script(difference: &Difference, original: &Path) -> io::Result<String> {
    let expectation = &difference.expectation;
    Ok(format!(
        "#!/bin/sh\nworkload={}\nworking_folder={}\nprogram_folder={}\nname={}\ncompare={}\n{}",
        quoted(&expectation.workload.to_string()),
        quoted(&env::current_dir()?.to_string_lossy()),
        quoted(&original.parent().unwrap_or(original).to_string_lossy()),
        plain_name(original),
        if expectation.compares_output { "'status stdout'" } else { "status" },
        include_str!("replay.sh")
    ))
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}
