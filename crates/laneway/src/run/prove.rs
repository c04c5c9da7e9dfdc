//! Shows that a candidate behaves as the original does.

use std::fmt;
use std::path::Path;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use super::job::{Outcome, Stream};
use super::{Destination, Stage, Workload, WorkloadOptions, reproducer};

/// A candidate hangs if it takes this many times the original's time, and this much more. Both are
/// generous, because the machine may have become busy.
const HANG_FACTOR: u32 = 20;
const HANG_MARGIN: Duration = Duration::from_secs(60);
/// Before a candidate is blamed, the original gets these chances to show that it varies by itself:
/// the first few whatever they cost, the rest while there is time.
const FEWEST_RERUNS: usize = 2;
const MOST_RERUNS: usize = 100;
const TIME_FOR_RERUNS: Duration = Duration::from_secs(10);
/// Characters quoted from a line that differs.
const QUOTED_WIDTH: usize = 100;

/// Knows how the original behaves, and holds candidates to that.
pub struct Prover {
    stage: Stage,
    expectations: Vec<Expectation>,
}

#[derive(Clone)]
pub(super) struct Expectation {
    pub workload: Workload,
    pub compares_output: bool,
    pub original: Outcome,
}

/// A workload on which a candidate does not behave as the original does.
pub struct Difference {
    pub kind: DifferenceKind,
    pub(super) expectation: Expectation,
    pub(super) candidate: Outcome,
}

#[derive(Debug, PartialEq, Eq)]
pub enum DifferenceKind {
    Hang,
    Status {
        expected: ExitStatus,
        found: ExitStatus,
    },
    /// The first line that differs, unless it lies beyond what was kept of the outputs.
    Output(Option<DifferingLine>),
}

#[derive(Debug, PartialEq, Eq)]
pub struct DifferingLine {
    number: usize,
    expected: String,
    found: String,
}

impl Prover {
    /// Runs the original on the training workloads and on `more`, and refuses those that prove
    /// nothing. With `--check`, output is not compared, but a workload must still not fail.
    pub fn new(program: &Path, options: &WorkloadOptions, more: &[Workload]) -> Result<Self> {
        let mut prover = Self { stage: Stage::new(program)?, expectations: Vec::new() };
        if let Some(check) = &options.check {
            prover.record_check(check)?;
        }
        for workload in options.train.iter().chain(more) {
            if prover.expectations.iter().all(|known| known.workload != *workload) {
                prover.record(workload, options)?;
            }
        }
        Ok(prover)
    }

    fn record_check(&mut self, check: &Workload) -> Result<()> {
        let program = self.stage.original().to_owned();
        let run = self.stage.run(&program, check, &[], None)?;
        ensure!(
            run.outcome.status.success(),
            "the check `{check}` fails on the original program ({}).{}\n\
             Fix it: --check must exit with 0 for a program that is right.",
            run.outcome.status,
            run.outcome.stderr.quoted_tail()
        );
        let original = run.accept(check, false)?;
        let workload = check.clone();
        self.expectations.push(Expectation { workload, compares_output: false, original });
        Ok(())
    }

    fn record(&mut self, workload: &Workload, options: &WorkloadOptions) -> Result<()> {
        let program = self.stage.original().to_owned();
        let run = self.stage.run(&program, workload, &[], None)?;
        let original = run.accept(workload, options.ignore_failure)?;
        let compares_output = options.check.is_none();
        let expectation = Expectation { workload: workload.clone(), compares_output, original };
        if compares_output {
            expectation.rerun_original(&mut self.stage)?;
        }
        if compares_output || !options.ignore_failure {
            self.expectations.push(expectation);
        }
        Ok(())
    }

    /// Returns the first difference that is the candidate's fault. It is an error if the original
    /// turns out to vary.
    pub fn verify(&mut self, candidate: &Path) -> Result<Option<Difference>> {
        for expectation in &self.expectations {
            if let Some(difference) = expectation.test(&mut self.stage, candidate)? {
                let start = Instant::now();
                (0..MOST_RERUNS)
                    .take_while(|&done| done < FEWEST_RERUNS || start.elapsed() < TIME_FOR_RERUNS)
                    .try_for_each(|_| expectation.rerun_original(&mut self.stage))?;
                return Ok(Some(difference));
            }
        }
        Ok(None)
    }

    /// Like [`Self::verify`], but a difference is the error of [`Self::blame`].
    pub fn require_same(
        &mut self,
        candidate: &Path,
        out: &Destination,
        evidence: &[&Path],
    ) -> Result<()> {
        match self.verify(candidate)? {
            Some(difference) => Err(self.blame(&difference, candidate, out, evidence)),
            None => Ok(()),
        }
    }

    /// Saves a reproducer beside `out`, with the files in `evidence`, and returns the error that
    /// owns up to the bug.
    pub fn blame(
        &self,
        difference: &Difference,
        candidate: &Path,
        out: &Destination,
        evidence: &[&Path],
    ) -> anyhow::Error {
        let saved = reproducer::save(difference, self.stage.original(), candidate, out, evidence);
        let reproducer = match saved {
            Ok(folder) => format!("Please report it, with the reproducer in {}", folder.display()),
            Err(error) => format!("Please report it. No reproducer could be saved: {error}"),
        };
        anyhow::anyhow!(
            "THIS IS A BUG IN LANEWAY: a candidate behaves differently from the original.\n\
             {difference}\n\
             {} was not written. {reproducer}\n\
             (Unless the program has undefined behaviour, which -fsanitize=address,undefined may \
             show, or prints its own speed, which calls for --check.)",
            out.path().display()
        )
    }
}

impl Expectation {
    fn test(&self, stage: &mut Stage, executable: &Path) -> Result<Option<Difference>> {
        let limit = self.original.wall_time * HANG_FACTOR + HANG_MARGIN;
        let found = stage.run(executable, &self.workload, &[], Some(limit))?.outcome;
        let kind = if found.timed_out {
            DifferenceKind::Hang
        } else if found.status != self.original.status {
            DifferenceKind::Status { expected: self.original.status, found: found.status }
        } else if self.compares_output && found.stdout != self.original.stdout {
            DifferenceKind::Output(first_differing_line(&self.original.stdout, &found.stdout))
        } else {
            return Ok(None);
        };
        Ok(Some(Difference { kind, expectation: self.clone(), candidate: found }))
    }

    fn rerun_original(&self, stage: &mut Stage) -> Result<()> {
        let program = stage.original().to_owned();
        let Some(difference) = self.test(stage, &program)? else { return Ok(()) };
        let next_step = match difference.kind {
            DifferenceKind::Output(_) => "or give your own test of a candidate with --check CMD",
            _ => "for example by removing the files that it leaves; --check CMD must repeat too",
        };
        bail!(
            "a workload differs between two runs of the original program.\n{difference}\n\
             Make the workload repeatable, {next_step}."
        )
    }
}

fn first_differing_line(expected: &Stream, found: &Stream) -> Option<DifferingLine> {
    let (expected, found) = (&expected.head, &found.head);
    if expected == found {
        return None;
    }
    let common = expected.iter().zip(found).take_while(|(a, b)| a == b).count();
    let is_newline = |byte: &u8| *byte == b'\n';
    let line_start = expected[..common].iter().rposition(is_newline).map_or(0, |at| at + 1);
    let start = line_start.max(common.saturating_sub(QUOTED_WIDTH / 2));
    let quote = |output: &[u8]| match output[start..].split_inclusive(is_newline).next() {
        Some(line) => {
            format!("{:?}", String::from_utf8_lossy(&line[..line.len().min(QUOTED_WIDTH)]))
        }
        None => "the end of the output".to_owned(),
    };
    let number = 1 + expected[..common].iter().filter(|byte| is_newline(byte)).count();
    Some(DifferingLine { number, expected: quote(expected), found: quote(found) })
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` ", self.expectation.workload)?;
        match &self.kind {
            DifferenceKind::Hang => {
                write!(f, "had not finished after {:.0?}.", self.candidate.wall_time)
            }
            DifferenceKind::Status { expected, found } => {
                let stderr = self.candidate.stderr.quoted_tail();
                write!(f, "ended with {found} instead of {expected}.{stderr}")
            }
            DifferenceKind::Output(Some(DifferingLine { number, expected, found })) => {
                write!(f, "printed something else on line {number}:")?;
                write!(f, "\n  expected {expected}\n  found    {found}")
            }
            DifferenceKind::Output(None) => {
                let same = self.candidate.stdout.head.len();
                write!(f, "printed something else after the first {same} bytes.")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;
    use crate::run::Scratch;
    use crate::run::testing::{script, workload};

    fn prover(folder: &Scratch, body: &str, check: Option<&str>) -> Result<Prover> {
        let options = WorkloadOptions {
            train: vec![workload("{} 'an argument'")],
            check: check.map(workload),
            ignore_failure: false,
        };
        Prover::new(&script(folder, "the original", body), &options, &[])
    }

    fn verdict(prover: &mut Prover, folder: &Scratch, body: &str) -> Option<String> {
        let difference = prover.verify(&script(folder, "candidate", body)).unwrap();
        difference.map(|difference| difference.to_string())
    }

    #[test]
    fn output_and_status_must_match_but_not_the_path() {
        let folder = Scratch::new().unwrap();
        let mut prover = prover(&folder, "echo $0; echo 1", None).unwrap();
        let mut verdict = |body| verdict(&mut prover, &folder, body);
        assert_eq!(verdict("echo $0; echo 1; echo other >&2"), None);
        assert!(verdict("echo $0; echo 2").unwrap().contains("line 2:\n  expected \"1\\n\""));
        assert!(verdict("echo $0; echo 1; exit 4").unwrap().contains("exit status: 4"));
    }

    #[test]
    fn output_that_varies_needs_a_check() {
        let folder = Scratch::new().unwrap();
        let error = prover(&folder, "echo ok $$", None).err().unwrap().to_string();
        assert!(error.contains("differs between two runs") && error.contains("--check"), "{error}");
        let error = prover(&folder, "echo ok $$", Some("{} | grep no")).err().unwrap();
        assert!(error.to_string().contains("fails on the original"), "{error}");

        let mut prover = prover(&folder, "echo ok $$", Some("{} | grep ok")).unwrap();
        assert_eq!(verdict(&mut prover, &folder, "echo ok"), None);
        assert!(verdict(&mut prover, &folder, "echo wrong").unwrap().contains("grep ok"));
    }

    #[test]
    fn output_that_rarely_varies_is_not_blamed_on_the_candidate() {
        let folder = Scratch::new().unwrap();
        let runs = folder.join("runs");
        let body = format!("echo >> {runs:?}; echo $(($(wc -l < {runs:?}) % 20 == 3))");
        let mut prover = prover(&folder, &body, None).unwrap();
        let error = prover.verify(&script(&folder, "candidate", &body)).err().unwrap();
        assert!(error.to_string().contains("differs between two runs"), "{error}");
    }

    #[test]
    fn a_wrong_candidate_leaves_a_reproducer_that_replays() {
        let folder = Scratch::new().unwrap();
        let mut prover = prover(&folder, "echo $0 $1", None).unwrap();
        let candidate = script(&folder, "candidate", "echo $0 wrong");
        let out = Destination::new(&folder.join("it's out"), &[]).unwrap();
        let plan = script(&folder, "plan.txt", "");
        let error = prover.require_same(&candidate, &out, &[&plan]).unwrap_err().to_string();
        assert!(error.contains("BUG IN LANEWAY") && error.contains("out.reproducer"), "{error}");

        let saved = folder.join("it's out.reproducer");
        assert!(saved.join("plan.txt").exists() && saved.join("candidate.stdout").exists());
        let replays_alike =
            || Command::new("sh").arg(saved.join("replay.sh")).output().unwrap().status.success();
        assert!(!replays_alike());
        std::fs::copy(saved.join("original"), saved.join("candidate")).unwrap();
        assert!(replays_alike());
    }
}
