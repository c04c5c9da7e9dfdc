//! `laneway postlink`

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use laneway_llvm::Module;
use laneway_postlink::{Facts, Options, Summary};
use object::{Object, ObjectSymbol};
use rustix::fs::Mode;
use rustix::process::umask;

use super::regs::{read_executable, refusal, write_left_alone};
use crate::optimizer::ModuleFacts;
use crate::run::{
    Destination, OutputChecker, Progress, RaceResult, Scratch, WorkloadOptions, race, reproducer,
    terminal,
};

/// Set-user-id and its kin are not passed on: the output may have another owner.
const ACCESS_BITS: u32 = 0o777;
const OWNER_BITS: u32 = 0o700;

#[derive(clap::Args)]
pub struct Arguments {
    /// Any x86-64 ELF executable
    program: PathBuf,
    /// Where to write the optimized executable
    #[arg(short = 'o', long = "output", value_name = "OUT")]
    out: PathBuf,
    #[command(flatten)]
    workloads: WorkloadOptions,
    /// Functions that are rarely called, by their symbols: registers may be saved around the calls
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    cold: Vec<String>,
    /// For testing: trust the LLVM module that PROGRAM's code was generated from, as `optimize` does
    #[arg(long, value_name = "FILE")]
    module: Option<PathBuf>,
    /// For testing: also overwrite every register that is called dead. The result is much slower
    #[arg(long)]
    stress: bool,
    /// No timing: write the rewritten executable, still checked
    #[arg(long)]
    no_measure: bool,
    /// Write the summary as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
}

#[derive(serde::Serialize)]
struct Report {
    #[serde(flatten)]
    summary: Summary,
    checked: bool,
    race: Option<RaceResult>,
    /// The rewritten program was slower, so the output is a copy of the input.
    kept_original: bool,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let original = read_executable(&self.program)?;
        let out = Destination::new(&self.out, &[&self.program])?;
        let others = [self.program.as_path(), &self.out];
        let json = self.json.as_ref().map(|json| Destination::new(json, &others)).transpose()?;

        let options = Options { overwrite_dead: self.stress, facts: self.facts(&original)? };
        let mut progress = Progress::new();
        let (bytes, summary) = progress.step("Rewriting", || {
            laneway_postlink::optimize(&original, &options)
                .map_err(|error| refusal(&self.program, &error))
        })?;
        let scratch = Scratch::new()?;
        let candidate = scratch.join("candidate");
        fs::write(&candidate, &bytes).context("cannot write a temporary file")?;
        fs::set_permissions(&candidate, Permissions::from_mode(OWNER_BITS))?;

        let WorkloadOptions { train, check, .. } = &self.workloads;
        let checked = !train.is_empty() || check.is_some();
        let is_timed = !(train.is_empty() || self.stress || self.no_measure || bytes == original);
        let mut timing = None;
        if checked {
            let own_up = |error| reproducer::attach(error, &self.program, &out, &[]);
            let mut checker = progress.step("Checking", || {
                let mut checker = OutputChecker::new(&self.program, &self.workloads, &[])?;
                checker.require_same(&candidate).map(|()| checker).map_err(own_up)
            })?;
            let race = || race(&mut checker, &[&candidate], train).map_err(own_up);
            timing = is_timed.then(|| progress.step("Timing", race)).transpose()?;
            checker.warning().iter().for_each(|warning| Progress::note(warning));
        }
        let kept_original = timing.as_ref().is_some_and(is_slower);

        let mode = fs::metadata(&self.program)?.permissions().mode() & ACCESS_BITS;
        install(&out, if kept_original { &self.program } else { &candidate }, mode)?;
        let report = Report { summary, checked, race: timing, kept_original };
        if let Some(json) = json {
            json.write(format!("{}\n", serde_json::to_string_pretty(&report)?).as_bytes())?;
        }
        report.write(&mut terminal::stdout(), out.path())?;
        Ok(ExitCode::SUCCESS)
    }

    fn facts(&self, executable: &[u8]) -> Result<Facts> {
        let mut facts = Facts::default();
        if let Some(path) = &self.module {
            let name = path.display().to_string();
            let bytes = fs::read(path).with_context(|| format!("cannot read {name}"))?;
            facts = ModuleFacts::of(&Module::parse(&name, &bytes)?).locate(executable)?;
        }
        for name in &self.cold {
            let file = object::File::parse(executable)?;
            let mut symbols = file.symbols().chain(file.dynamic_symbols());
            ensure!(
                symbols.any(|symbol| symbol.name() == Ok(name)),
                "{} has no symbol {name}. Give --cold the names that nm prints.",
                self.program.display()
            );
            facts.cold_callees.insert(name.clone());
        }
        Ok(facts)
    }
}

fn is_slower(race: &RaceResult) -> bool {
    !race.too_short && race.standings[0].ratio > 1.0 + race.noise
}

/// The mask gives the file its bits for others from the start. The owner's own bits come last,
/// since the folder for the draft needs them.
fn install(out: &Destination, executable: &Path, mode: u32) -> Result<()> {
    let usual = umask(Mode::from_raw_mode(ACCESS_BITS & !(mode | OWNER_BITS)));
    let installed = out.install(executable);
    umask(usual);
    installed?;
    if out.path().is_file() {
        fs::set_permissions(out.path(), Permissions::from_mode(mode))?;
    }
    Ok(())
}

impl Report {
    fn write(&self, out: &mut impl Write, path: &Path) -> io::Result<()> {
        let Summary { changes, functions, functions_changed, instructions_deleted, .. } =
            &self.summary;
        writeln!(
            out,
            "Changed {functions_changed} of {functions} functions, and deleted \
             {instructions_deleted} instructions"
        )?;
        writeln!(out, "{:>8}  instructions computed unused return values", changes.return_values)?;
        writeln!(out, "{:>8}  instructions set up unused arguments", changes.arguments)?;
        writeln!(out, "{:>8}  spills around calls removed", changes.spills)?;
        writeln!(out, "{:>8}  callee-saved registers no longer saved", changes.saves)?;
        writeln!(
            out,
            "{:>8}  cold calls save registers or align the stack instead",
            self.summary.cold_calls
        )?;
        write_left_alone(out, &self.summary.left_alone)?;
        if self.summary.overwrites > 0 {
            writeln!(out, "Dead registers are overwritten at {} places.", self.summary.overwrites)?;
        }
        if !self.summary.dropped_sections.is_empty() && !self.kept_original {
            let sections = self.summary.dropped_sections.join(" ");
            writeln!(out, "Dropped debug information or relocations for the old code: {sections}")?;
        }
        self.write_verdict(out)?;
        match self.kept_original {
            true => {
                writeln!(out, "That is slower, so {} is a copy of the original.", path.display())
            }
            false => writeln!(out, "Wrote {}", path.display()),
        }
    }

    fn write_verdict(&self, out: &mut impl Write) -> io::Result<()> {
        if !self.checked {
            return writeln!(
                out,
                "The result was not run. To check and time it, add --train '{{}} input'."
            );
        }
        writeln!(out, "Checked: it behaves as the original does.")?;
        match &self.race {
            None => writeln!(out, "It was not timed."),
            Some(race) if race.too_short => writeln!(out, "The workload is too short to time."),
            Some(race) => writeln!(
                out,
                "Time: {:.3} of the original's, with noise of {:.3}, by {}.",
                race.standings[0].ratio, race.noise, race.method
            ),
        }
    }
}
