//! `laneway report`: shows a profile.

use std::fs;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use laneway_paths::Profile;
use laneway_report::change_log::Summary;
use laneway_report::{Options, Report};

use crate::run::{Destination, Progress, terminal};

const PATHS_IN_TEXT: usize = 10;
/// Browsers cannot scroll a list that is much longer.
const PATHS_IN_HTML: usize = 250_000;

type Output = BufWriter<Box<dyn Write>>;

#[derive(clap::Args)]
pub struct Arguments {
    /// A profile, from `laneway profile` or `laneway merge`
    profile: PathBuf,

    /// Print JSON instead of text
    #[arg(long, conflicts_with = "html")]
    json: bool,

    /// Write a web page that draws each path through the source
    #[arg(long, value_name = "OUT")]
    html: Option<PathBuf>,

    /// List only the paths through this function, or through those whose names contain it.
    /// Repeatable
    #[arg(long, value_name = "NAME")]
    function: Vec<String>,

    /// How many paths to list [default: as text, an overview, or 10 with --function; all as JSON;
    /// 250000 as a page]
    #[arg(long, value_name = "N")]
    top: Option<usize>,

    /// Look for source files under this folder first. Repeatable
    #[arg(long, value_name = "FOLDER")]
    source_root: Vec<PathBuf>,

    /// Show which paths `laneway optimize` changed, by the summary that its --json wrote
    #[arg(long, value_name = "SUMMARY")]
    changes: Option<PathBuf>,

    /// Rank by instructions, even if the profile has samples of time
    #[arg(long)]
    no_time: bool,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let inputs =
            Vec::from_iter([&self.profile].into_iter().chain(&self.changes).map(PathBuf::as_path));
        let page = self.html.as_ref().map(|out| Destination::new(out, &inputs)).transpose()?;
        for root in &self.source_root {
            ensure!(root.is_dir(), "the source root {} is not a folder", root.display());
        }
        let top = self.top.unwrap_or(match page {
            Some(_) => PATHS_IN_HTML,
            None if self.json => usize::MAX,
            None => PATHS_IN_TEXT,
        });
        let wants_overview = self.top.is_none() && self.function.is_empty();
        let profile = read(&self.profile, Profile::read)?;
        let summary = self.changes.map(|file| read(&file, Summary::parse)).transpose()?;
        let options = Options {
            functions: self.function,
            top,
            source_roots: self.source_root,
            ignores_time: self.no_time,
            summary: summary.as_ref(),
        };
        let report = Report::new(&profile, &options)?;
        match page {
            Some(page) => write_page(&report, &page)?,
            None if self.json => print(|out| report.write_json(out))?,
            None if wants_overview => print(|out| report.write_overview(out))?,
            None => print(|out| report.write_text(out))?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn read<T, E>(path: &Path, parse: fn(&[u8]) -> Result<T, E>) -> Result<T>
where
    Result<T, E>: Context<T, E>,
{
    let context = || format!("cannot read {}", path.display());
    parse(&fs::read(path).with_context(context)?).with_context(context)
}

fn write_page(report: &Report, page: &Destination) -> Result<()> {
    let mut bytes = Vec::new();
    report.write_html(&mut bytes)?;
    page.write(&bytes)?;
    Progress::note(&format!("Wrote {}. Open it in a browser.", page.path().display()));
    Ok(())
}

fn print(write: impl FnOnce(&mut Output) -> io::Result<()>) -> Result<()> {
    let mut out: Output = BufWriter::new(Box::new(terminal::stdout()));
    match write(&mut out).and_then(|()| out.flush()) {
        // A reader such as `head` has seen enough.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot print the report"),
    }
}
