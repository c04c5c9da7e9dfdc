//! What `optimize` changed, in terms of the source, as its summary holds it under `changed_lines`.
//!
//! `optimize` may inline otherwise than the profile's program does, so blocks would mean nothing here.
//! docs/report.md describes the fields.

use serde::{Deserialize, Serialize};

use crate::branch::Way;

/// That of the summary. Within it, fields are only added.
const VERSION: u32 = 1;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ChangeLog {
    pub files: Vec<File>,
    pub places: Vec<Place>,
    pub changes: Vec<Change>,
    /// How many colder ones there were.
    pub omitted: usize,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct File {
    pub name: String,
    pub md5: Option<String>,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Place {
    pub function: String,
    /// An index into the files.
    pub file: usize,
    pub line: u32,
    /// An earlier place: the call for which this code was inlined or cloned.
    pub called_at: Option<usize>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub pass: String,
    pub action: String,
    /// An index into the places.
    pub place: usize,
    pub in_copy: bool,
    /// The ways that lead to the changed code, where others lead to a copy without the change.
    pub routes: Vec<Route>,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Route {
    pub turns: Vec<Turn>,
    /// What else it takes to get there.
    pub depends_on: Option<Unseen>,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Turn {
    /// That of a branch.
    pub place: usize,
    #[serde(flatten)]
    pub way: Way,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unseen {
    EarlierIteration,
    /// The way through a callee, or turns that are not listed.
    Other,
}

/// As much of a summary as a report needs.
#[derive(Deserialize)]
pub struct Summary {
    pub(crate) output: String,
    written: Written,
    #[serde(default)]
    kept_original: bool,
    changed_lines: Option<ChangeLog>,
}

#[derive(Deserialize)]
struct Written {
    control: bool,
}

/// Each message follows the file's name.
#[derive(Debug, thiserror::Error)]
pub enum SummaryError {
    #[error("it is not a summary that `laneway optimize --json` wrote: {0}")]
    Unreadable(#[from] serde_json::Error),
    #[error("it is from a newer laneway: it has version {0}, and this one reads {VERSION}")]
    Newer(u32),
    #[error(
        "it does not say where the changes are. Run `laneway optimize --json` again, with this release"
    )]
    WithoutLines,
    #[error("it is damaged: a change names a place or a file that it does not list")]
    Damaged,
}

impl Summary {
    pub fn parse(bytes: &[u8]) -> Result<Self, SummaryError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let Versioned { version } = serde_json::from_slice(bytes)?;
        if version > VERSION {
            return Err(SummaryError::Newer(version));
        }
        let summary: Self = serde_json::from_slice(bytes)?;
        let log = summary.changed_lines.as_ref().ok_or(SummaryError::WithoutLines)?;
        if log.is_sound() { Ok(summary) } else { Err(SummaryError::Damaged) }
    }

    pub(crate) fn log(&self) -> &ChangeLog {
        self.changed_lines.as_ref().expect("it is checked when it is read")
    }

    /// What `optimize` wrote, if that lacks the changes.
    pub(crate) fn written_instead(&self) -> Option<&'static str> {
        match (self.kept_original, self.written.control) {
            (true, _) => Some("the original"),
            (_, true) => Some("a build without laneway's passes"),
            _ => None,
        }
    }
}

impl ChangeLog {
    /// A place, then the call that it is there for, and so on outwards.
    pub(crate) fn outwards(&self, place: usize) -> impl Iterator<Item = &Place> {
        std::iter::successors(Some(&self.places[place]), |it| Some(&self.places[it.called_at?]))
    }

    fn is_sound(&self) -> bool {
        let fits =
            |(index, it): (usize, &Place)| it.file < self.files.len() && it.called_at < Some(index);
        let turns = self.changes.iter().flat_map(|it| &it.routes).flat_map(|it| &it.turns);
        let mut named = self.changes.iter().map(|it| it.place).chain(turns.map(|it| it.place));
        self.places.iter().enumerate().all(fits) && named.all(|place| place < self.places.len())
    }
}
