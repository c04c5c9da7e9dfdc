//! The stops of paths, as the page draws them.

use std::hash::Hash;

use indexmap::IndexSet;
use laneway_paths::program::FileId;
use serde::Serialize;

use crate::Report;
use crate::source::printable;
use crate::trail::{Arrival, Stop};

/// Functions' names, which the page refers to by their indices.
pub type NameTable<'a> = IndexSet<&'a str>;

#[derive(Default, Serialize)]
pub struct Step {
    #[serde(flatten)]
    place: Place,
    /// What to call it, and its share.
    #[serde(skip_serializing_if = "Option::is_none")]
    branch: Option<(String, f32)>,
    /// Where a path arrives in the middle of inlined code: the line that this code was inlined at.
    #[serde(skip_serializing_if = "Option::is_none")]
    host: Option<Place>,
    /// What `optimize` did here: in brief, and in full.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    changes: Vec<(String, String)>,
}

#[derive(Default, PartialEq, Eq, Hash, Serialize)]
struct Place {
    name: usize,
    file: Option<FileId>,
    line: u32,
    depth: i32,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    inlined: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    context: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    arrival: Option<Arrival>,
}

impl Step {
    pub fn new<'a>(report: &'a Report, stop: &Stop, names: &mut NameTable<'a>) -> Self {
        let host = stop.arrival.and_then(|_| stop.host(report.program()));
        let marks = report.marks(stop).iter();
        Self {
            place: Place::new(report, stop, names),
            branch: report.branch(stop).map(|branch| (branch.label, branch.share as f32)),
            host: host.map(|host| Place::new(report, &host, names)),
            changes: marks.map(|it| (printable(it.action), report.describe_mark(it))).collect(),
        }
    }

    pub fn at_declaration(name: usize, declaration: Option<(FileId, u32)>) -> Self {
        let (file, line) = declaration.unzip();
        let place = Place { name, file, line: line.unwrap_or(0), ..Place::default() };
        Self { place, ..Self::default() }
    }

    /// The lines at which it may be drawn.
    pub fn lines(&self) -> impl Iterator<Item = (FileId, u32)> {
        let places = [&self.place].into_iter().chain(&self.host);
        places.filter_map(|place| Some((place.file?, place.line)))
    }

    /// All that is drawn but a branch's share, which does not tell a reader where a path went.
    pub fn look(&self) -> impl Eq + Hash {
        (&self.place, &self.host, &self.changes, self.branch.as_ref().map(|(label, _)| label))
    }
}

impl Place {
    fn new<'a>(report: &'a Report, stop: &Stop, names: &mut NameTable<'a>) -> Self {
        let (file, line) = stop.line(report.program()).unzip();
        Self {
            name: names.insert_full(report.function_name(stop)).0,
            file,
            line: line.unwrap_or(0),
            depth: stop.depth,
            inlined: stop.is_inlined(report.program()),
            context: stop.in_context,
            arrival: stop.arrival,
        }
    }
}
