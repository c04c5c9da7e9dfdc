//! Finds, reads and writes the files that hold counts.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use laneway_paths::{Cut, Profile, ReadError, has_signature};

use super::FOLDER_VARIABLE;
use crate::run::{Destination, Progress, terminal};

const EXTENSIONS: [&str; 2] = ["lanes", "rawlanes"];

/// The runtime gives this extension to a file that it is still making.
const DRAFT_EXTENSION: &str = "tmp";

/// A warning names at most this many functions.
const NAMES_SHOWN: usize = 5;

/// Reads the counts of one profile, merged or raw. Its times are only for reports.
pub fn read(path: &Path) -> Result<Profile> {
    let read = || Profile::read(&fs::read(path)?).map(Profile::without_times).map_err(advise);
    read().with_context(|| format!("cannot use {}", path.display()))
}

/// Adds the next step to the reason why a file is refused.
pub fn advise(error: ReadError) -> anyhow::Error {
    let advice = match error {
        ReadError::NotAProfile => "`laneway profile` and `laneway merge` write them",
        ReadError::Truncated | ReadError::Damaged(_) => "Copy it again, or take the profile again",
        ReadError::Newer(_) => "Upgrade laneway",
        ReadError::OtherProgram { .. } | ReadError::OtherPreparation => {
            "Take the profile again, from this executable"
        }
        ReadError::OtherKind { .. } => "Keep each kind in a profile of its own",
        ReadError::OtherSelection => "Merge only profiles that were taken with the same --hot",
    };
    anyhow!("{error}. {advice}.")
}

/// Writes a profile, and tells the user what it holds and what to do with it.
pub fn save(profile: &Profile, out: &Destination) -> Result<()> {
    out.write(&profile.to_bytes())?;
    warnings(profile).iter().for_each(|warning| Progress::note(warning));
    let counts = profile.counts();
    let runs: u128 = counts.iter().map(|&(_, count)| u128::from(count)).sum();
    let (name, kind, paths) = (out.path().display(), profile.kind().name(), counts.len());
    let mut stdout = terminal::stdout();
    let samples = profile.times().map(|it| format!(", and {} samples of time", it.samples));
    let samples = samples.unwrap_or_default();
    writeln!(stdout, "Wrote {name}: {paths} {kind} paths, which ran {runs} times{samples}.")?;
    Ok(writeln!(stdout, "Next: laneway report {name}")?)
}

/// The files in `folder` that are profiles by their name or by their first bytes, in order.
pub fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect();
    let listed: std::io::Result<Vec<PathBuf>> = list();
    let mut files = listed.with_context(|| format!("cannot list {}", folder.display()))?;
    files.retain(|path| path.is_file() && is_profile(path));
    files.sort();
    Ok(files)
}

fn is_profile(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    let mut start = [0; 8];
    let mut read_start = || File::open(path)?.read_exact(&mut start);
    EXTENSIONS.iter().any(|known| extension == *known)
        || (extension != DRAFT_EXTENSION && read_start().is_ok() && has_signature(&start))
}

/// Adds what a training run left in a folder of its own. Other instrumented programs and libraries that
/// the workload runs count there too.
pub(super) fn add_folder(profile: &mut Profile, folder: &Path) -> Result<()> {
    let mut has_counts = false;
    for file in files_in(folder)? {
        let mut add = || match profile.merge(&fs::read(&file)?) {
            Err(ReadError::OtherProgram { .. }) => anyhow::Ok(false),
            merged => Ok(merged.map(|()| true)?),
        };
        has_counts |=
            add().with_context(|| format!("cannot use the counts in {}", file.display()))?;
    }
    ensure!(
        has_counts,
        "the workload left no path counts. It must pass {FOLDER_VARIABLE} on to the program and run \
         it as the same user as laneway, and the temporary folder needs room for them."
    );
    Ok(())
}

/// A sentence for each kind of count that the program could not record.
pub fn losses(profile: &Profile) -> Vec<String> {
    let mut warnings = Vec::new();
    let losses = profile.losses();
    if losses.dropped > 0 {
        let dropped = losses.dropped;
        warnings.push(format!("{dropped} runs of paths were dropped: their table could not grow."));
    }
    if losses.uncounted_threads > 0 {
        let threads = losses.uncounted_threads;
        warnings.push(format!("{threads} threads went uncounted: they could not make a file."));
    }
    warnings
}

/// A sentence for each way in which the profile is less than the whole truth.
pub fn warnings(profile: &Profile) -> Vec<String> {
    let functions = &profile.program().functions;
    let mut warnings = losses(profile);
    let mut cut: Vec<_> = (profile.cuts().into_iter())
        .map(|(Cut::Edge(function, _) | Cut::Call(function, _))| functions[function].name.clone())
        .collect();
    cut.dedup();
    if !cut.is_empty() {
        warnings.push(format!(
            "Paths were too many to number, and are cut short, in {}.",
            some_of(&cut)
        ));
    }
    let skipped: Vec<_> = (functions.values())
        .filter_map(|function| Some(format!("{} ({})", function.name, function.skipped.as_ref()?)))
        .collect();
    if !skipped.is_empty() {
        warnings.push(format!("Not profiled: {}.", some_of(&skipped)));
    }
    warnings
}

fn some_of(names: &[String]) -> String {
    let (shown, rest) = names.split_at(names.len().min(NAMES_SHOWN));
    match rest.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
