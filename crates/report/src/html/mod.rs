//! The report as one web page: a fixed script, and the data that it draws.
//!
//! Names and source text travel only inside the JSON, and the script only ever makes text nodes of
//! them.

mod entries;
mod landmarks;
mod script;
mod steps;

use std::collections::BTreeMap;
use std::io::{self, Write};

use indexmap::IndexSet;
use laneway_paths::Role;
use laneway_paths::program::FileId;
use serde::Serialize;

use self::entries::{Entry, Lookalikes, Tally, Time, runs};
use self::landmarks::Landmarks;
use self::steps::{NameTable, Step};
use crate::Report;
use crate::coverage::Milestone;
use crate::functions::place_of;
use crate::reach::declaration;
use crate::report::{self, Flow, Listing, Path};
use crate::source::Freshness;
use crate::text::{LIBRARY_CALLS_SHOWN, longer_path};

/// The page holds only the source within this many lines of a path. rows.js shows no more.
const MARGIN: u32 = 4;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Data<'a> {
    program: &'a str,
    kind: String,
    instructions: u128,
    /// In nanoseconds, if all is ranked by it.
    time: Option<f64>,
    about: Vec<String>,
    path_count: usize,
    milestones: [Milestone; 3],
    plot: Vec<(usize, f64)>,
    notes: Vec<String>,
    functions: Vec<Function<'a>>,
    names: Vec<&'a str>,
    /// The names of library functions.
    callees: Vec<String>,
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

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Function<'a> {
    name: &'a str,
    place: String,
    instructions: u128,
    time: f64,
    in_libraries: f64,
    paths: usize,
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

impl Report<'_> {
    pub fn write_html(&self, out: &mut impl Write) -> io::Result<()> {
        // Without a `<`, nothing in the data can end its element or open a comment.
        let data = serde_json::to_string(&Builder::new(self).data())?.replace('<', "\\u003c");
        write!(
            out,
            include_str!("page.html"),
            style = include_str!("page.css"),
            data = data,
            script = script::joined(),
        )
    }
}

struct Builder<'a> {
    report: &'a Report<'a>,
    names: NameTable<'a>,
    callees: IndexSet<String>,
    steps: Vec<Step>,
    landmarks: Landmarks,
    lookalikes: Lookalikes,
}

impl<'a> Builder<'a> {
    fn new(report: &'a Report<'a>) -> Self {
        let mut names = NameTable::new();
        let steps: Vec<_> =
            report.stops.all().map(|stop| Step::new(report, stop, &mut names)).collect();
        let (landmarks, lookalikes) = (Landmarks::new(report), Lookalikes::new(&steps));
        Self { report, names, callees: IndexSet::new(), steps, landmarks, lookalikes }
    }

    fn data(mut self) -> Data<'a> {
        let report = self.report;
        let mut lists: Vec<List> = report
            .listings
            .iter()
            .map(|list| self.counted(report::title(list.role), list))
            .collect();
        let flows = report.flows.iter().filter(|flow| !flow.hottest.is_empty());
        lists.extend(flows.map(|flow| self.bounded(flow)));
        lists.extend((!report.unreached.is_empty()).then(|| self.unreached()));
        let changed = &report.changed;
        lists.extend((!changed.hottest.is_empty()).then(|| self.counted("changed paths", changed)));
        Data {
            program: &report.program().name,
            kind: report.profile.kind().to_string(),
            instructions: report.coverage.total(),
            time: report.timing().map(|timing| timing.total),
            about: [report.about_ranking()].into_iter().chain(report.about_changes()).collect(),
            path_count: report.coverage.paths(),
            milestones: report.ranking().milestones(),
            plot: report.ranking().plot(),
            notes: report.notes(),
            functions: self.functions(),
            files: self.files(),
            names: self.names.into_iter().collect(),
            callees: self.callees.into_iter().collect(),
            steps: self.steps,
            lists,
        }
    }

    fn name(&mut self, name: &'a str) -> usize {
        self.names.insert_full(name).0
    }

    fn functions(&self) -> Vec<Function<'a>> {
        let report = self.report;
        let functions = report.functions.iter().map(|&(id, ref work)| {
            let place = place_of(report.program(), id).map(|line| report.short_place(line));
            Function {
                name: &report.names.functions[id],
                place: place.unwrap_or_default(),
                instructions: work.instructions,
                time: work.time.all,
                in_libraries: work.time.in_libraries(),
                paths: work.paths,
            }
        });
        functions.collect()
    }

    fn counted(&mut self, title: &'static str, listing: &Listing) -> List {
        let paths = listing.hottest.iter().map(|hot| (&hot.path, hot.rank, [hot.count; 2]));
        List::Counted { title, plotted: listing.role == Role::Whole, paths: self.entries(paths) }
    }

    fn bounded(&mut self, Flow { totals, hottest }: &Flow) -> List {
        let ranked = hottest.iter().zip(1..);
        let paths = ranked.map(|((path, bounds), rank)| (path, rank, [bounds.lower, bounds.upper]));
        List::Bounded {
            title: longer_path(totals.role),
            flow: [totals.real, totals.definite, totals.potential],
            paths: self.entries(paths),
        }
    }

    /// Each function is a path of one step, at its declaration.
    fn unreached(&mut self) -> List {
        let report = self.report;
        let entry = |(&owner, rank)| {
            let (name, step) = (self.name(report.names.of(owner)), self.steps.len());
            self.steps.push(Step::at_declaration(name, declaration(report.program(), owner)));
            Entry {
                name,
                landmark: step,
                runs: vec![step, 1],
                copies: vec![Tally(rank, 0, 0, 0, None)],
            }
        };
        let paths = report.unreached.iter().zip(1..).map(entry).collect();
        List::Unreached { title: "functions never reached", paths }
    }

    /// Each path comes with its rank, and its least and greatest count.
    fn entries<'p>(
        &mut self,
        paths: impl Iterator<Item = (&'p Path<'p>, usize, [u64; 2])>,
    ) -> Vec<Entry> {
        self.lookalikes.merge(paths.map(|(path, rank, [least, most])| {
            let calls = path.time.library_calls().into_iter().take(LIBRARY_CALLS_SHOWN);
            let calls = calls.map(|(name, time)| (self.callees.insert_full(name).0, time as f32));
            let time = self.report.timing().map(|_| Time(path.time.all as f32, calls.collect()));
            let entry = Entry {
                name: self.names.insert_full(&self.report.names.functions[path.active_function]).0,
                landmark: self.landmarks.of(path),
                runs: runs(&path.stops),
                copies: vec![Tally(rank, least, most, path.instructions, time)],
            };
            (&path.stops[..], entry)
        }))
    }

    fn files(&self) -> BTreeMap<FileId, File<'a>> {
        let (report, mut files) = (self.report, BTreeMap::new());
        for (id, line) in self.steps.iter().flat_map(Step::lines) {
            let (source, name) = (&report.sources[&id], &report.program().sources.files[id].name);
            let blank = File { name, status: source.freshness, lines: BTreeMap::new() };
            let near = line.saturating_sub(MARGIN)..=line.saturating_add(MARGIN);
            let lines = near.filter_map(|number| Some((number, source.line(number)?)));
            files.entry(id).or_insert(blank).lines.extend(lines);
        }
        files
    }
}
