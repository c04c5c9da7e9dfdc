//! Gathers what is wrong with `laneway.toml`, so that one run tells all of it.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Result, bail};

use super::FILE;

/// Below this likeness, a suggestion misleads more often than it helps.
const LEAST_LIKENESS: f64 = 0.8;

/// Where something was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    CommandLine,
    Line(usize),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CommandLine => f.write_str("the command line"),
            Self::Line(number) => write!(f, "{FILE}:{number}"),
        }
    }
}

/// A default is wrong for each table, and told once.
#[derive(Default)]
pub struct Mistakes(BTreeSet<(Place, String)>);

impl Mistakes {
    pub fn add(&mut self, place: Place, message: impl fmt::Display) {
        self.0.insert((place, format!("{message:#}")));
    }

    /// The value of `result`, unless it is a mistake.
    pub fn note<T>(&mut self, place: Place, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.add(place, error)).ok()
    }

    /// Fails if there have been any.
    pub fn report(&self) -> Result<()> {
        let lines = Vec::from_iter(self.0.iter().map(|(place, text)| format!("{place}: {text}")));
        match &lines[..] {
            [] => Ok(()),
            [line] => bail!("{line}"),
            _ => bail!("there are {} mistakes.\n{}", lines.len(), lines.join("\n")),
        }
    }
}

/// The one among `known` of which `word` may be a misspelling.
pub fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.trim_start_matches('-').to_lowercase();
    let scored = known.into_iter().map(|it| (strsim::jaro_winkler(&word, &it.to_lowercase()), it));
    let alike = scored.filter(|(likeness, _)| *likeness >= LEAST_LIKENESS);
    alike.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, it)| it)
}
