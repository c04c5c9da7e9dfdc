//! The report for other programs, as docs/report.md describes it.

use std::io::{self, Write};

use laneway_paths::bounds::Bounds;
use laneway_paths::program::FileId;
use laneway_paths::{Kind, Losses, Role};
use serde::{Serialize, Serializer};

use crate::Report;
use crate::branch::Branch;
use crate::coverage::Milestone;
use crate::functions::place_of;
use crate::reach::declaration;
use crate::report;
use crate::source::Freshness;
use crate::time::Cost;
use crate::trail::{Arrival, Stop, StopId};

/// Raised when a field goes or changes its meaning, but not when one is added.
const VERSION: u32 = 1;

#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    program: &'a str,
    kind: &'static str,
    degree: Option<u32>,
    instructions: u128,
    coverage: [Milestone; 3],
    ranked_by: &'static str,
    time: Option<Time>,
    changes: Option<Changes<'a>>,
    functions: Vec<Function<'a>>,
    paths: Vec<CountedPath<'a>>,
    bounds: Vec<Flow<'a>>,
    unreached: Vec<Place<'a>>,
    skipped: Vec<Skipped<'a>>,
    cuts: Vec<Place<'a>>,
    #[serde(flatten)]
    losses: Losses,
    files: Vec<File<'a>>,
}

#[derive(Serialize)]
struct Time {
    samples: u64,
    seconds: f64,
    estimated_seconds: f64,
    seconds_elsewhere: f64,
    coverage: [Milestone; 3],
}

#[derive(Serialize)]
struct TimeShare {
    time_share: f64,
    libraries: Vec<LibraryCall>,
}

#[derive(Serialize)]
struct LibraryCall {
    function: String,
    time_share: f64,
}

#[derive(Serialize)]
struct Changes<'a> {
    output: &'a str,
    written: bool,
    listed: usize,
    omitted: usize,
    foreign: usize,
    on_paths: usize,
    paths: usize,
    share: f64,
}

#[derive(Serialize)]
struct Change<'a> {
    action: &'a str,
    pass: &'a str,
    in_copy: bool,
    on_every_run: bool,
    called_from: Vec<Line<'a>>,
}

#[derive(Serialize)]
struct Line<'a> {
    file: &'a str,
    line: u32,
}

#[derive(Serialize)]
struct Function<'a> {
    #[serde(flatten)]
    place: Place<'a>,
    symbol: &'a str,
    instructions: u128,
    share: f64,
    #[serde(flatten)]
    time: Option<TimeShare>,
    paths: usize,
}

#[derive(Serialize)]
struct CountedPath<'a> {
    role: &'static str,
    count: u64,
    share: f64,
    #[serde(flatten)]
    time: Option<TimeShare>,
    #[serde(flatten)]
    path: Path<'a>,
}

#[derive(Serialize)]
struct Flow<'a> {
    role: &'static str,
    real_flow: u128,
    definite_flow: u128,
    potential_flow: u128,
    paths: Vec<BoundedPath<'a>>,
}

#[derive(Serialize)]
struct BoundedPath<'a> {
    #[serde(flatten)]
    bounds: Bounds,
    #[serde(flatten)]
    path: Path<'a>,
}

#[derive(Serialize)]
struct Path<'a> {
    function: &'a str,
    symbol: &'a str,
    instructions: u64,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    changed: bool,
    steps: Steps<'a>,
}

/// Steps are shared between paths until they are written.
struct Steps<'a> {
    all: &'a [Step<'a>],
    chosen: &'a [StopId],
}

impl Serialize for Steps<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.chosen.iter().map(|stop| &self.all[stop.index()]))
    }
}

#[derive(Serialize)]
struct Step<'a> {
    #[serde(flatten)]
    place: Place<'a>,
    depth: i32,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    inlined: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    context: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    arrival: Option<Arrival>,
    #[serde(skip_serializing_if = "Option::is_none")]
    branch: Option<Branch>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    changes: Vec<Change<'a>>,
}

#[derive(Serialize)]
struct Place<'a> {
    function: &'a str,
    file: &'a str,
    line: u32,
}

#[derive(Serialize)]
struct Skipped<'a> {
    function: &'a str,
    reason: String,
}

#[derive(Serialize)]
struct File<'a> {
    file: &'a str,
    folder: &'a str,
    status: Freshness,
}

impl Report<'_> {
    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let program = self.program();
        let steps: Vec<Step> = self.stops.all().map(|stop| self.step(stop)).collect();
        let unreached = |&owner| self.place(self.names.of(owner), declaration(program, owner));
        let cut = |(function, line)| self.place(&self.names.functions[function], line);
        let functions = self.functions.iter().map(|&(id, ref work)| Function {
            place: self.place(&self.names.functions[id], place_of(program, id)),
            symbol: &program.functions[id].name,
            instructions: work.instructions,
            share: self.coverage.share(work.instructions),
            time: self.time_share(&work.time, 1),
            paths: work.paths,
        });
        let files = self.sources.iter().map(|(&id, source)| {
            let file = &program.sources.files[id];
            File { file: &file.name, folder: &file.folder, status: source.freshness }
        });
        let document = Document {
            version: VERSION,
            program: &program.name,
            kind: self.profile.kind().name(),
            degree: if let Kind::Overlap { degree } = self.profile.kind() { degree } else { None },
            instructions: self.coverage.total(),
            coverage: self.coverage.milestones(),
            ranked_by: self.measure(),
            time: self.time(),
            changes: self.changes(),
            functions: functions.collect(),
            paths: self.listings.iter().flat_map(|listing| self.paths(listing, &steps)).collect(),
            bounds: self.flows.iter().map(|flow| self.flow(flow, &steps)).collect(),
            unreached: self.unreached.iter().map(unreached).collect(),
            skipped: self
                .skipped()
                .map(|(function, reason)| Skipped { function, reason })
                .collect(),
            cuts: self.cuts().into_iter().map(cut).collect(),
            losses: self.profile.losses(),
            files: files.collect(),
        };
        serde_json::to_writer(&mut *out, &document)?;
        writeln!(out)
    }

    fn time(&self) -> Option<Time> {
        let (timing, coverage) = self.timing.as_ref()?;
        let [seconds, estimated_seconds, seconds_elsewhere] =
            [timing.total, timing.estimated, timing.elsewhere].map(|time| time / 1e9);
        let (samples, coverage) = (timing.samples, coverage.milestones());
        Some(Time { samples, seconds, estimated_seconds, seconds_elsewhere, coverage })
    }

    fn time_share(&self, each: &Cost, runs: u64) -> Option<TimeShare> {
        let timing = self.timing()?;
        let share = |time| timing.share(time * runs as f64);
        let call = |(function, time)| LibraryCall { function, time_share: share(time) };
        let libraries = each.library_calls().into_iter().map(call).collect();
        Some(TimeShare { time_share: share(each.all), libraries })
    }

    fn changes(&self) -> Option<Changes<'_>> {
        self.changes.as_ref().map(|changes| Changes {
            output: &changes.summary.output,
            written: changes.summary.written_instead().is_none(),
            listed: changes.count(),
            omitted: changes.summary.log().omitted,
            foreign: changes.foreign_files().count(),
            on_paths: self.changes_found,
            paths: self.changed.all,
            share: self.changed_share,
        })
    }

    fn paths<'a>(
        &'a self,
        listing: &'a report::Listing,
        steps: &'a [Step<'a>],
    ) -> impl Iterator<Item = CountedPath<'a>> {
        listing.hottest.iter().map(|hot| CountedPath {
            role: role_name(listing.role),
            count: hot.count,
            share: self.coverage.share(hot.work()),
            time: self.time_share(&hot.path.time, hot.count),
            path: self.json_path(&hot.path, steps),
        })
    }

    fn flow<'a>(&'a self, flow: &'a report::Flow, steps: &'a [Step<'a>]) -> Flow<'a> {
        let paths = flow.hottest.iter().map(|(path, bounds)| BoundedPath {
            bounds: *bounds,
            path: self.json_path(path, steps),
        });
        Flow {
            role: role_name(flow.totals.role),
            real_flow: flow.totals.real,
            definite_flow: flow.totals.definite,
            potential_flow: flow.totals.potential,
            paths: paths.collect(),
        }
    }

    fn json_path<'a>(&'a self, path: &'a report::Path, steps: &'a [Step<'a>]) -> Path<'a> {
        Path {
            function: &self.names.functions[path.function],
            symbol: &self.program().functions[path.function].name,
            instructions: path.instructions,
            changed: path.stops.iter().any(|&stop| !self.stops[stop].marks.is_empty()),
            steps: Steps { all: steps, chosen: &path.stops },
        }
    }

    fn step(&self, stop: &Stop) -> Step<'_> {
        let line = |&(file, line): &(FileId, u32)| Line {
            file: &self.program().sources.files[file].name,
            line,
        };
        let changes = self.marks(stop).iter().map(|mark| Change {
            action: mark.action,
            pass: mark.pass,
            in_copy: mark.in_copy,
            on_every_run: mark.on_every_run,
            called_from: mark.called_from.iter().map(line).collect(),
        });
        Step {
            place: self.place(self.function_name(stop), stop.line(self.program())),
            depth: stop.depth,
            inlined: stop.is_inlined(self.program()),
            context: stop.in_context,
            arrival: stop.arrival,
            branch: self.branch(stop),
            changes: changes.collect(),
        }
    }

    fn place<'a>(&'a self, function: &'a str, line: Option<(FileId, u32)>) -> Place<'a> {
        let files = &self.program().sources.files;
        let (file, line) = line.map_or(("", 0), |(file, line)| (&files[file].name, line));
        Place { function, file, line }
    }
}

fn role_name(role: Role) -> &'static str {
    match role {
        Role::Whole => "whole",
        Role::Loop => "loop",
        Role::Call => "call",
        Role::Return => "return",
    }
}
