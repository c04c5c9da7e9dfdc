//! The report as one web page: a fixed script, and the data that it draws.
//!
//! Names and source text travel only inside the JSON, and the script only ever makes text nodes of
//! them.

mod landmarks;

use std::collections::BTreeMap;
use std::io::{self, Write};

use indexmap::IndexSet;
use laneway_paths::Role;
use laneway_paths::program::FileId;
use serde::Serialize;

use self::landmarks::Landmarks;
use crate::Report;
use crate::coverage::Milestone;
use crate::reach::declaration;
use crate::report::{self, Flow, Listing};
use crate::source::Freshness;
use crate::text::longer_path;
use crate::trail::{Arrival, Stop, StopId};

/// The page holds only the source within this many lines of a path. page.js shows no more.
const MARGIN: u32 = 4;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Data<'a> {
    program: &'a str,
    kind: String,
    instructions: u128,
    path_count: usize,
    milestones: [Milestone; 3],
    plot: Vec<(usize, f64)>,
    notes: Vec<String>,
    names: Vec<&'a str>,
    files: BTreeMap<FileId, File<'a>>,
    steps: Vec<Step>,
    lists: Vec<List>,
}

#[derive(Serialize)]
struct File<'a> {
    name: &'a str,
    status: Freshness,
    lines: BTreeMap<u32, &'a str>,
}

#[derive(Default, Serialize)]
struct Step {
    /// An index into the names.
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
    /// What to call it, and its share.
    #[serde(skip_serializing_if = "Option::is_none")]
    branch: Option<(String, f32)>,
}

#[derive(Serialize)]
#[serde(tag = "sort", rename_all = "lowercase")]
enum List {
    Counted {
        title: &'static str,
        plotted: bool,
        paths: Vec<Entry>,
    },
    /// With the real, definite and potential flow.
    Bounded {
        title: &'static str,
        flow: [u128; 3],
        paths: Vec<Entry>,
    },
    Unreached {
        title: &'static str,
        paths: Vec<Entry>,
    },
}

/// A path: its rank, its function's name, its least and greatest count, its instructions, its
/// landmark, and its steps as runs. An array is far smaller than an object.
#[derive(Serialize)]
struct Entry(usize, usize, u64, u64, u64, usize, Vec<usize>);

impl Report<'_> {
    pub fn write_html(&self, out: &mut impl Write) -> io::Result<()> {
        // Without a `<`, nothing in the data can end its element or open a comment.
        let data = serde_json::to_string(&Builder::new(self).data())?.replace('<', "\\u003c");
        write!(
            out,
            include_str!("page.html"),
            style = include_str!("page.css"),
            data = data,
            script = concat!(include_str!("drawing.js"), include_str!("page.js")),
        )
    }
}

struct Builder<'a> {
    report: &'a Report<'a>,
    names: IndexSet<&'a str>,
    steps: Vec<Step>,
    landmarks: Landmarks,
}

impl<'a> Builder<'a> {
    fn new(report: &'a Report<'a>) -> Self {
        Self {
            report,
            names: IndexSet::new(),
            steps: Vec::new(),
            landmarks: Landmarks::new(report),
        }
    }

    fn data(mut self) -> Data<'a> {
        let report = self.report;
        self.steps = report.stops.all().map(|stop| self.step(stop)).collect();
        let mut lists: Vec<List> = report.listings.iter().map(|list| self.counted(list)).collect();
        let flows = report.flows.iter().filter(|flow| !flow.hottest.is_empty());
        lists.extend(flows.map(|flow| self.bounded(flow)));
        lists.extend((!report.unreached.is_empty()).then(|| self.unreached()));
        Data {
            program: &report.program().name,
            kind: report.profile.kind().to_string(),
            instructions: report.coverage.instructions(),
            path_count: report.coverage.paths(),
            milestones: report.coverage.milestones(),
            plot: report.coverage.plot(),
            notes: report.notes(),
            files: self.files(),
            names: self.names.into_iter().collect(),
            steps: self.steps,
            lists,
        }
    }

    fn name(&mut self, name: &'a str) -> usize {
        self.names.insert_full(name).0
    }

    fn step(&mut self, stop: &Stop) -> Step {
        let report = self.report;
        let (file, line) = stop.line(report.program()).unzip();
        Step {
            name: self.name(report.function_name(stop)),
            file,
            line: line.unwrap_or(0),
            depth: stop.depth,
            inlined: stop.is_inlined(report.program()),
            context: stop.in_context,
            arrival: stop.arrival,
            branch: report.branch(stop).map(|branch| (branch.label, branch.share as f32)),
        }
    }

    fn counted(&mut self, listing: &Listing) -> List {
        let entry =
            |hot: &report::CountedPath| self.entry(hot.rank, &hot.path, hot.count, hot.count);
        let paths = listing.hottest.iter().map(entry).collect();
        List::Counted {
            title: report::title(listing.role),
            plotted: listing.role == Role::Whole,
            paths,
        }
    }

    fn bounded(&mut self, Flow { totals, hottest }: &Flow) -> List {
        let paths = hottest.iter().zip(1..);
        List::Bounded {
            title: longer_path(totals.role),
            flow: [totals.real, totals.definite, totals.potential],
            paths: paths
                .map(|((path, bounds), rank)| self.entry(rank, path, bounds.lower, bounds.upper))
                .collect(),
        }
    }

    /// Each function is a path of one step, at its declaration.
    fn unreached(&mut self) -> List {
        let report = self.report;
        let entry = |(&owner, rank)| {
            let (file, line) = declaration(report.program(), owner).unzip();
            let (name, step) = (self.name(report.names.of(owner)), self.steps.len());
            self.steps.push(Step { name, file, line: line.unwrap_or(0), ..Step::default() });
            Entry(rank, name, 0, 0, 0, step, vec![step, 1])
        };
        let paths = report.unreached.iter().zip(1..).map(entry).collect();
        List::Unreached { title: "functions never reached", paths }
    }

    fn entry(&mut self, rank: usize, path: &report::Path, least: u64, most: u64) -> Entry {
        let name = self.name(&self.report.names.functions[path.active_function]);
        Entry(
            rank,
            name,
            least,
            most,
            path.instructions,
            self.landmarks.of(path),
            runs(&path.stops),
        )
    }

    fn files(&self) -> BTreeMap<FileId, File<'a>> {
        let (report, mut files) = (self.report, BTreeMap::new());
        for (id, line) in self.steps.iter().filter_map(|step| Some((step.file?, step.line))) {
            let (source, name) = (&report.sources[&id], &report.program().sources.files[id].name);
            let blank = File { name, status: source.freshness, lines: BTreeMap::new() };
            let near = line.saturating_sub(MARGIN)..=line.saturating_add(MARGIN);
            let lines = near.filter_map(|number| Some((number, source.line(number)?)));
            files.entry(id).or_insert(blank).lines.extend(lines);
        }
        files
    }
}

/// The first id and the length of each run of consecutive ids. Stops are numbered as they are first
/// met, so runs are long.
fn runs(stops: &[StopId]) -> Vec<usize> {
    let runs = stops.chunk_by(|before, after| before.index() + 1 == after.index());
    runs.flat_map(|run| [run[0].index(), run.len()]).collect()
}
