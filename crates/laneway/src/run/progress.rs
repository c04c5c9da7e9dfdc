//! Tells the user, on standard error, which step is running.

use std::env;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use super::terminal::{escape, print_message};

const SPINNER_INTERVAL: Duration = Duration::from_millis(100);

/// Where there is no spinner, a long step tells this often how far it is.
const DETAIL_INTERVAL: Duration = Duration::from_secs(30);

/// When the last line was printed in place of a spinner.
static LAST_LINE: Mutex<Option<Instant>> = Mutex::new(None);

/// Global, so that an interrupt can clear it.
static SPINNER: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn spinner() -> MutexGuard<'static, Option<ProgressBar>> {
    SPINNER.lock().unwrap_or_else(PoisonError::into_inner)
}

fn last_line() -> MutexGuard<'static, Option<Instant>> {
    LAST_LINE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn clear_spinner() {
    if let Some(spinner) = spinner().take() {
        spinner.finish_and_clear();
    }
}

#[derive(Clone, Debug, serde::Serialize)]
pub struct StepTime {
    pub name: String,
    pub seconds: f64,
}

/// The steps of one command: a spinner on a terminal, plain lines elsewhere.
#[derive(Debug, Default)]
pub struct Progress {
    steps: Vec<StepTime>,
}

impl Progress {
    pub fn new() -> Self {
        Self::default()
    }

    /// Shows `name`, such as "Training", while `work` runs.
    pub fn step<T>(&mut self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let bar = ProgressBar::new_spinner().with_style(style()).with_message(name.to_owned());
        let on_terminal = !bar.is_hidden();
        if on_terminal {
            bar.enable_steady_tick(SPINNER_INTERVAL);
            *spinner() = Some(bar);
        } else {
            print_message(&format!("{name}..."));
            *last_line() = Some(Instant::now());
        }
        let start = Instant::now();
        let result = work();
        let seconds = start.elapsed().as_secs_f64();
        clear_spinner();
        if on_terminal && result.is_ok() {
            print_message(&format!("  {name} ({seconds:.1} s)"));
        }
        self.steps.push(StepTime { name: name.to_owned(), seconds });
        result
    }

    /// Prints a line without disturbing the spinner.
    pub fn note(message: &str) {
        match &*spinner() {
            Some(spinner) => spinner.println(escape(message)),
            None => print_message(message),
        }
    }

    /// Tells how far the present step is.
    pub fn detail(text: &str) {
        if let Some(spinner) = &*spinner() {
            spinner.set_prefix(format!(": {text}"));
        } else if let Some(last) = last_line().as_mut().filter(|it| it.elapsed() >= DETAIL_INTERVAL)
        {
            *last = Instant::now();
            print_message(&format!("  {text}"));
        }
    }

    /// The steps so far, with their durations.
    pub fn steps(&self) -> &[StepTime] {
        &self.steps
    }
}

fn style() -> ProgressStyle {
    let template = match env::var_os("NO_COLOR") {
        Some(value) if !value.is_empty() => "{spinner} {msg}{prefix} ({elapsed})",
        _ => "{spinner:.green} {msg}{prefix} ({elapsed})",
    };
    ProgressStyle::with_template(template).expect("the template is valid")
}
