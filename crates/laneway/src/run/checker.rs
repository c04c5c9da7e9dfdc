//! Shows that a candidate behaves as the original does.

use std::fmt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use super::job::{Outcome, Stream};
use super::race::metric;
use super::{Bug, Build, Misbehaviour, Pace, Samples, Stage, Workload, WorkloadOptions};

/// Before a candidate is blamed, the original gets these chances to show that it varies by itself.
const ORIGINAL_RERUNS: Reruns = Reruns { fewest: 2, most: 100, time: Duration::from_secs(10) };
/// Before a failure is excused, the candidate gets these chances to repeat it.
const CANDIDATE_RERUNS: Reruns = Reruns { fewest: 20, most: 200, time: Duration::from_secs(30) };
/// Characters quoted from a line that differs.
const QUOTED_WIDTH: usize = 100;

/// The first few run whatever they cost, and the rest while there is time.
struct Reruns {
    fewest: usize,
    most: usize,
    time: Duration,
}

impl Reruns {
    fn start(self) -> impl Iterator<Item = usize> {
        let start = Instant::now();
        (0..self.most).take_while(move |&done| done < self.fewest || start.elapsed() < self.time)
    }
}

/// Knows how the original behaves, and holds candidates to that.
pub struct OutputChecker {
    /// As the user named it.
    program: PathBuf,
    stage: Stage,
    expectations: Vec<Expectation>,
    /// The failure that did not come back, as a warning. Only one is excused.
    excused: Option<String>,
    /// The workloads on which the original has had its chances to vary. Bisecting meets many failures.
    repeatable: Vec<Workload>,
}

#[derive(Clone)]
pub(super) struct Expectation {
    pub workload: Workload,
    pub compares_output: bool,
    /// False if the workload may end as it likes, except while it is timed.
    is_checked: bool,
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

impl OutputChecker {
    /// Runs the original on the training workloads and on `more`, and refuses those that prove
    /// nothing. With `--check`, output is not compared, but a workload must still not fail.
    pub fn new(program: &Path, options: &WorkloadOptions, more: &[Workload]) -> Result<Self> {
        Self::start(program, options, more, None)
    }

    /// The same, and tells where the training workloads' time went, if they ran long enough.
    pub fn sampling(
        program: &Path,
        options: &WorkloadOptions,
        more: &[Workload],
    ) -> Result<(Self, Option<Samples>)> {
        let mut samples = Samples::default();
        let checker = Self::start(program, options, more, Some(&mut samples))?;
        Ok((checker, samples.finish()))
    }

    fn start(
        program: &Path,
        options: &WorkloadOptions,
        more: &[Workload],
        mut samples: Option<&mut Samples>,
    ) -> Result<Self> {
        let stage = Stage::new(program, &Pace::new(options.timeout))?;
        let mut checker = Self {
            program: program.to_owned(),
            stage,
            expectations: Vec::new(),
            excused: None,
            repeatable: Vec::new(),
        };
        if let Some(check) = &options.check {
            checker.record_check(check)?;
        }
        for workload in options.train.iter().chain(more) {
            if checker.expectations.iter().all(|known| known.workload != *workload) {
                let samples = samples.as_deref_mut().filter(|_| options.train.contains(workload));
                checker.record(workload, options, samples)?;
            }
        }
        Ok(checker)
    }

    fn record_check(&mut self, check: &Workload) -> Result<()> {
        let run = self.stage.run_original(check)?.within_limit(check)?;
        ensure!(
            run.outcome.status.success(),
            "the check `{check}` fails on the original program ({}).{}\n\
             Fix it: --check must exit with 0 for a program that is right.",
            run.outcome.status,
            run.outcome.stderr.quoted_tail()
        );
        let original = run.accept(check, false)?;
        self.stage.pace.record(check, original.wall_time);
        self.expectations.push(Expectation::of_status(check, original));
        Ok(())
    }

    /// Runs the command of `--metric` on the original, and refuses it unless it gives a number.
    pub fn record_metric(&mut self, command: &Workload) -> Result<()> {
        let run = self.stage.run_original(command)?.within_limit(command)?;
        ensure!(
            run.outcome.status.success(),
            "the metric `{command}` fails on the original program ({}).{}\n\
             Fix it: --metric must print a number and exit with 0.",
            run.outcome.status,
            run.outcome.stderr.quoted_tail()
        );
        let original = run.accept(command, false)?;
        metric::read(command, &original)?;
        self.stage.pace.record(command, original.wall_time);
        let expectation = Expectation::of_status(command, original);
        self.expectations.push(Expectation { is_checked: false, ..expectation });
        Ok(())
    }

    fn record(
        &mut self,
        workload: &Workload,
        options: &WorkloadOptions,
        samples: Option<&mut Samples>,
    ) -> Result<()> {
        let run = |stage: &mut Stage| {
            stage.run_original(workload)?.accept(workload, options.ignore_failure)
        };
        let original = match samples {
            Some(samples) => samples.take(&mut self.stage, workload, run)?,
            None => run(&mut self.stage)?,
        };
        self.stage.pace.record(workload, original.wall_time);
        let compares_output = options.check.is_none();
        let is_checked = compares_output || !options.ignore_failure;
        let expectation =
            Expectation { workload: workload.clone(), compares_output, is_checked, original };
        if compares_output {
            expectation.rerun_original(&mut self.stage)?;
        }
        self.expectations.push(expectation);
        Ok(())
    }

    pub fn original(&self) -> &Path {
        self.stage.original()
    }

    /// A stage like that of the checks.
    pub(super) fn another_stage(&self) -> Result<Stage> {
        Stage::new(&self.program, self.pace())
    }

    pub fn pace(&self) -> &Pace {
        &self.stage.pace
    }

    /// The wall-clock time and the CPU time that the original took on these workloads.
    pub fn times(&self, workloads: &[Workload]) -> (Duration, Duration) {
        let runs = || workloads.iter().map(|workload| &self.expectation(workload).original);
        (runs().map(|it| it.wall_time).sum(), runs().map(|it| it.cpu_time).sum())
    }

    /// The wall-clock time that checking a candidate should take.
    pub fn time_to_check(&self) -> Duration {
        self.expectations.iter().filter(|it| it.is_checked).map(|it| it.original.wall_time).sum()
    }

    /// Tells of a failure that did not come back.
    pub fn warning(&self) -> Option<String> {
        self.excused.clone()
    }

    pub(super) fn expectation(&self, workload: &Workload) -> &Expectation {
        let known = self.expectations.iter().find(|known| known.workload == *workload);
        known.expect("the original has run every workload")
    }

    /// Returns the first difference that is the candidate's fault. It is an error if the original
    /// turns out to vary.
    pub fn verify(&mut self, candidate: &Path) -> Result<Option<Difference>> {
        for index in 0..self.expectations.len() {
            let expectation = &self.expectations[index];
            if expectation.is_checked
                && let Some(difference) = expectation.test(&mut self.stage, candidate)?
                && let Some(difference) = self.confirm(difference, candidate)?
            {
                return Ok(Some(difference));
            }
        }
        Ok(None)
    }

    /// Returns `difference` if `executable` is at fault: it has failed more than once, and the
    /// original never does.
    pub(super) fn confirm(
        &mut self,
        difference: Difference,
        executable: &Path,
    ) -> Result<Option<Difference>> {
        let Expectation { workload, .. } = &difference.expectation;
        if self.excused.is_none()
            && let Some(passes) = difference.expectation.passes(&mut self.stage, executable)?
        {
            let failure = match &difference.kind {
                DifferenceKind::Hang => "did not finish".to_owned(),
                DifferenceKind::Status { found, .. } => format!("ended with {found}"),
                DifferenceKind::Output(_) => "printed something else".to_owned(),
            };
            self.excused = Some(format!(
                "`{workload}` {failure} once, and then passed {passes} times on the same \
                 executable. Make sure that the workload is repeatable."
            ));
            return Ok(None);
        }
        if !self.repeatable.contains(workload) {
            for _ in ORIGINAL_RERUNS.start() {
                difference.expectation.rerun_original(&mut self.stage)?;
            }
            self.repeatable.push(workload.clone());
        }
        Ok(Some(difference))
    }

    /// Like [`Self::verify`], but a difference is an error.
    pub fn require_same(&mut self, candidate: &Path) -> Result<()> {
        self.verify(candidate)?.map_or(Ok(()), |difference| Err(difference.blame(candidate)))
    }
}

impl Difference {
    /// The error that owns up to the bug.
    pub(super) fn blame(self, candidate: &Path) -> anyhow::Error {
        let message = format!(
            "{}\n{self}\n\
             (Unless the program has undefined behaviour, which -fsanitize=address,undefined may \
             show, or prints its own speed, which calls for --check.)",
            Bug("a candidate behaves differently from the original.")
        );
        Misbehaviour::error(message, self, candidate)
    }
}

impl Expectation {
    /// That the workload ends as it did on the original, whatever it prints.
    pub fn of_status(workload: &Workload, original: Outcome) -> Self {
        Self { workload: workload.clone(), compares_output: false, is_checked: true, original }
    }

    fn test(&self, stage: &mut Stage, executable: &Path) -> Result<Option<Difference>> {
        Ok(self.compare(stage.run(executable, Build::Finished, &self.workload, &[])?.outcome))
    }

    /// How many more runs were made, unless one of them failed.
    fn passes(&self, stage: &mut Stage, executable: &Path) -> Result<Option<usize>> {
        let mut passes = 0;
        for _ in CANDIDATE_RERUNS.start() {
            if self.test(stage, executable)?.is_some() {
                return Ok(None);
            }
            passes += 1;
        }
        Ok(Some(passes))
    }

    pub fn compare(&self, found: Outcome) -> Option<Difference> {
        let kind = if found.timed_out {
            DifferenceKind::Hang
        } else if found.status != self.original.status {
            DifferenceKind::Status { expected: self.original.status, found: found.status }
        } else if self.compares_output && found.stdout != self.original.stdout {
            DifferenceKind::Output(first_differing_line(&self.original.stdout, &found.stdout))
        } else {
            return None;
        };
        Some(Difference { kind, expectation: self.clone(), candidate: found })
    }

    fn rerun_original(&self, stage: &mut Stage) -> Result<()> {
        let program = stage.original().to_owned();
        let Some(difference) = self.test(stage, &program)? else { return Ok(()) };
        let next_step = match difference.kind {
            DifferenceKind::Output(_) => "or give your own test of a candidate with --check CMD",
            DifferenceKind::Hang => "or give it more time with --timeout SECONDS",
            DifferenceKind::Status { .. } => {
                "for example by removing the files that it leaves; --check CMD must repeat too"
            }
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
    use crate::run::testing::{script, workload};
    use crate::run::{Destination, Scratch, reproducer};

    fn checker(folder: &Scratch, body: &str, check: Option<&str>) -> Result<OutputChecker> {
        let options = WorkloadOptions {
            train: vec![workload("{} 'an argument'")],
            check: check.map(workload),
            ..WorkloadOptions::default()
        };
        OutputChecker::new(&script(folder, "the original", body), &options, &[])
    }

    fn verdict(checker: &mut OutputChecker, folder: &Scratch, body: &str) -> Option<String> {
        let difference = checker.verify(&script(folder, "candidate", body)).unwrap();
        difference.map(|difference| difference.to_string())
    }

    #[test]
    fn output_and_status_must_match_but_not_the_path() {
        let folder = Scratch::new().unwrap();
        let mut checker = checker(&folder, "echo $0; echo 1", None).unwrap();
        let mut verdict = |body| verdict(&mut checker, &folder, body);
        assert_eq!(verdict("echo $0; echo 1; echo other >&2"), None);
        assert!(verdict("echo $0; echo 2").unwrap().contains("line 2:\n  expected \"1\\n\""));
        assert!(verdict("echo $0; echo 1; exit 4").unwrap().contains("exit status: 4"));
    }

    #[test]
    fn output_that_varies_needs_a_check() {
        let folder = Scratch::new().unwrap();
        let error = checker(&folder, "echo ok $$", None).err().unwrap().to_string();
        assert!(error.contains("differs between two runs") && error.contains("--check"), "{error}");
        let error = checker(&folder, "echo ok $$", Some("{} | grep no")).err().unwrap();
        assert!(error.to_string().contains("fails on the original"), "{error}");

        let mut checker = checker(&folder, "echo ok $$", Some("{} | grep ok")).unwrap();
        assert_eq!(verdict(&mut checker, &folder, "echo ok"), None);
        assert!(verdict(&mut checker, &folder, "echo wrong").unwrap().contains("grep ok"));
    }

    #[test]
    fn output_that_rarely_varies_is_not_blamed_on_the_candidate() {
        let folder = Scratch::new().unwrap();
        let runs = folder.join("runs");
        let body = format!("echo >> {runs:?}; echo $(($(wc -l < {runs:?}) % 20 == 3))");
        let mut checker = checker(&folder, &body, None).unwrap();
        let error = checker.verify(&script(&folder, "candidate", &body)).err().unwrap();
        assert!(error.to_string().contains("differs between two runs"), "{error}");
    }

    #[test]
    fn one_failure_is_excused_and_a_rare_one_is_not() {
        for (test, is_blamed) in [("!= 1", false), ("% 50 != 1", true)] {
            let folder = Scratch::new().unwrap();
            let runs = folder.join("runs");
            let mut checker = checker(&folder, "echo 1", None).unwrap();
            let body = format!("echo >> {runs:?}; echo $(($(wc -l < {runs:?}) {test}))");
            assert_eq!(verdict(&mut checker, &folder, &body).is_some(), is_blamed);
            assert_eq!(checker.warning().is_none(), is_blamed);
        }
    }

    #[test]
    fn a_wrong_candidate_leaves_a_reproducer_that_replays() {
        let folder = Scratch::new().unwrap();
        let mut checker = checker(&folder, "echo $0 $1", None).unwrap();
        let candidate = script(&folder, "candidate", "echo $0 wrong");
        let out = Destination::new(&folder.join("it's out"), &[]).unwrap();
        let error = checker.require_same(&candidate).unwrap_err();
        let more = [("plan.txt", Vec::new())];
        let error = reproducer::attach(error, checker.original(), &out, &more).to_string();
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
