//! The report for a terminal.

use std::io::{self, Write};

use indexmap::IndexSet;
use laneway_paths::Role;
use unicode_width::UnicodeWidthStr;

use crate::Report;
use crate::functions::place_of;
use crate::reach::declaration;
use crate::report::{CountedPath, Flow, Listing, Path, title};
use crate::source::{Freshness, printable};
use crate::time::Timing;
use crate::trail::{Arrival, Stop};

/// Longer source lines are cut, to keep the branches beside them in sight.
const SOURCE_WIDTH: usize = 72;
/// Code in deeper calls is indented no further.
const DEEPEST_INDENT: usize = 8;
/// For each sort of longer path.
const BOUNDED_PATHS_SHOWN: usize = 3;
const UNREACHED_SHOWN: usize = 40;
const FUNCTIONS_SHOWN: usize = 15;
/// For each path.
pub const LIBRARY_CALLS_SHOWN: usize = 3;
/// An overview draws as many of the hottest paths as have this many lines of source together.
const OVERVIEW_SOURCE_LINES: usize = 50;

impl Report<'_> {
    pub fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        self.write_summary(out)?;
        self.write_functions(out)?;
        self.write_changed(out)?;
        for listing in &self.listings {
            self.write_listing(out, title(listing.role), listing, &listing.hottest)?;
        }
        self.write_flows(out)?;
        self.write_bounded_paths(out)?;
        self.write_unreached(out)
    }

    /// The start of [`Self::write_text`], which stays short however large the program is.
    pub fn write_overview(&self, out: &mut impl Write) -> io::Result<()> {
        self.write_summary(out)?;
        self.write_functions(out)?;
        self.write_changed(out)?;
        let changed = (self.changed.all > 0).then_some(("changed paths", &self.changed));
        if let Some((title, listing)) =
            changed.or(self.listings.first().map(|it| (title(it.role), it)))
        {
            let mut lines = 0;
            let fits = |hot: &&CountedPath| {
                lines += hot.path.stops.len();
                lines <= OVERVIEW_SOURCE_LINES
            };
            let fitting = listing.hottest.iter().take_while(fits).count();
            if fitting > 0 {
                self.write_listing(out, title, listing, &listing.hottest[..fitting])?;
            }
        }
        writeln!(
            out,
            "\nNext: add --function NAME for the paths through a function, --top 10 for"
        )?;
        writeln!(out, "more paths, bounds and functions never reached, or --html FILE for a page.")
    }

    fn write_summary(&self, out: &mut impl Write) -> io::Result<()> {
        let (name, kind) = (printable(&self.program().name), self.profile.kind());
        let paths = counted(self.coverage.paths() as u64, "path");
        let instructions = counted(self.coverage.total(), "instruction");
        writeln!(out, "{name} ({kind}): {paths} executed {instructions}.")?;
        if self.coverage.paths() > 0 {
            writeln!(out, "{}", self.about_ranking())?;
            let milestones = self.ranking().milestones().map(|milestone| {
                format!("{}% by {}", milestone.percent, counted(milestone.paths as u64, "path"))
            });
            writeln!(out, "Coverage: {}.", milestones.join(", "))?;
        }
        self.about_changes().iter().try_for_each(|line| writeln!(out, "{line}"))?;
        self.notes().iter().try_for_each(|note| writeln!(out, "Note: {note}"))
    }

    fn write_functions(&self, out: &mut impl Write) -> io::Result<()> {
        let hottest = &self.functions[..self.functions.len().min(FUNCTIONS_SHOWN)];
        if hottest.is_empty() {
            return Ok(());
        }
        let all = grouped(self.functions.len() as u64);
        writeln!(out, "\nHottest functions ({} of {all})\n", hottest.len())?;
        let shares =
            if self.timing().is_some() { &["time", "in libraries"][..] } else { &["share"] };
        let headings = shares.iter().chain(&["instructions", "paths", "place", "function"]);
        let figures = hottest.iter().map(|(id, work)| {
            let shares = match self.timing() {
                Some(timing) => {
                    [work.time.all, work.time.in_libraries()].map(|it| timing.share(it)).into()
                }
                None => vec![self.coverage.share(work.instructions)],
            };
            let place = place_of(self.program(), *id).map(|line| self.short_place(line));
            let rest = [
                grouped(work.instructions),
                grouped(work.paths as u64),
                place.unwrap_or_default(),
                self.names.functions[*id].clone(),
            ];
            shares.into_iter().map(percent).chain(rest).collect()
        });
        let rows: Vec<Vec<String>> =
            [headings.map(|&it| it.into()).collect()].into_iter().chain(figures).collect();
        let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
        for row in &rows {
            let place = row.len() - 2;
            write!(out, "{:>9}", row[0])?;
            (1..place)
                .try_for_each(|column| write!(out, "  {:>1$}", row[column], width(column)))?;
            writeln!(out, "  {}  {}", padded(&row[place], width(place)), row[place + 1])?;
        }
        Ok(())
    }

    /// A line for each path, with what was done on it.
    fn write_changed(&self, out: &mut impl Write) -> io::Result<()> {
        let Listing { all, hottest, .. } = &self.changed;
        if hottest.is_empty() {
            return Ok(());
        }
        writeln!(out, "\nChanged paths ({} of {})\n", hottest.len(), grouped(*all as u64))?;
        for hot in hottest {
            let marks = hot.path.stops.iter().flat_map(|&stop| self.marks(&self.stops[stop]));
            let actions = IndexSet::<_>::from_iter(marks.map(|mark| printable(mark.action)));
            let share =
                self.timing().map_or(self.coverage.share(hot.work()), |it| it.share(hot.time()));
            let (rank, name) =
                (format!("#{}", hot.rank), &self.names.functions[hot.path.active_function]);
            let actions = Vec::from_iter(actions).join(", ");
            writeln!(out, "{rank:>9}  {:>6}  {name}: {actions}", percent(share))?;
        }
        Ok(())
    }

    fn write_listing(
        &self,
        out: &mut impl Write,
        title: &str,
        listing: &Listing,
        hottest: &[CountedPath],
    ) -> io::Result<()> {
        let (shown, all) = (hottest.len(), grouped(listing.all as u64));
        writeln!(out, "\nHottest {title} ({shown} of {all})")?;
        for hot in hottest {
            writeln!(
                out,
                "\n#{}  {}  {}{} of instructions, {} of {}",
                hot.rank,
                self.names.functions[hot.path.active_function],
                self.timing().map(|timing| describe_time(timing, hot)).unwrap_or_default(),
                percent(self.coverage.share(hot.work())),
                counted(hot.count, "run"),
                counted(hot.path.instructions, "instruction"),
            )?;
            self.write_path(out, &hot.path)?;
        }
        Ok(())
    }

    fn write_path(&self, out: &mut impl Write, path: &Path) -> io::Result<()> {
        let stops = || path.stops.iter().map(|&stop| &self.stops[stop]);
        let columns: Vec<[String; 2]> = stops().map(|stop| self.place_and_source(stop)).collect();
        let [place_width, source_width] =
            [0, 1].map(|column| columns.iter().map(|row| row[column].width()).max().unwrap_or(0));
        let mut previous = None;
        for (stop, [place, source]) in stops().zip(&columns) {
            if let Some(heading) = self.heading(stop, previous, path) {
                writeln!(out, "    {:place_width$}  {}[{heading}]", "", indent(stop))?;
            }
            let branch = self.branch(stop).map_or(String::new(), |branch| {
                format!("-> {} ({})", branch.label, percent(branch.share))
            });
            let (place, source) = (padded(place, place_width), padded(source, source_width));
            let row = format!("    {place}  {source}  {branch}");
            writeln!(out, "{}", row.trim_end())?;
            for mark in self.marks(stop) {
                writeln!(
                    out,
                    "    {:place_width$}  {}^ {}",
                    "",
                    indent(stop),
                    self.describe_mark(mark)
                )?;
            }
            previous = Some(stop);
        }
        Ok(())
    }

    fn place_and_source(&self, stop: &Stop) -> [String; 2] {
        let Some((file, line)) = stop.line(self.program()) else {
            return ["(no line)".to_owned(), String::new()];
        };
        let source = &self.sources[&file];
        let flag = if source.freshness == Freshness::Changed { " (changed)" } else { "" };
        let mut text = source.line(line).unwrap_or_default().trim().replace('\t', " ");
        if text.chars().count() > SOURCE_WIDTH {
            text = text.chars().take(SOURCE_WIDTH - 3).chain("...".chars()).collect();
        }
        [self.short_place((file, line)) + flag, indent(stop) + &text]
    }

    /// What to say before `stop`, if the path does more than go on to it.
    fn heading(&self, stop: &Stop, previous: Option<&Stop>, path: &Path) -> Option<String> {
        let name = self.function_name(stop);
        let before = previous
            .map_or(&self.names.functions[path.function][..], |stop| self.function_name(stop));
        let depth_before = previous.map_or(stop.depth, |stop| stop.depth);
        match stop.arrival {
            Some(Arrival::Call) => Some(format!("calls {name}")),
            Some(Arrival::Return) => Some(format!("returns to {name}")),
            Some(Arrival::NextIteration) => Some("next iteration".to_owned()),
            Some(Arrival::Later) => Some(format!("later in {name}")),
            None if previous.is_none() && stop.in_context => Some(format!("context, from {name}")),
            None if stop.depth > depth_before => Some(format!("{name}, inlined")),
            None if stop.depth == depth_before && name != before => Some(format!("in {name}")),
            None => None,
        }
    }

    fn flows_that_ran(&self) -> impl Iterator<Item = &Flow<'_>> {
        self.flows.iter().filter(|flow| flow.totals.real > 0)
    }

    fn write_flows(&self, out: &mut impl Write) -> io::Result<()> {
        if self.flows_that_ran().next().is_none() {
            return Ok(());
        }
        writeln!(out, "\nBounds on longer paths, summed over the program\n")?;
        writeln!(
            out,
            "{:18}{:>16}{:>28}{:>28}",
            "", "real flow", "definite flow", "potential flow"
        )?;
        let mut all = [0; 3];
        for flow in self.flows_that_ran().map(|flow| &flow.totals) {
            let sums = [flow.real, flow.definite, flow.potential];
            write_flow(out, longer_path(flow.role), sums)?;
            all = std::array::from_fn(|column| all[column] + sums[column]);
        }
        write_flow(out, "All", all)
    }

    fn write_bounded_paths(&self, out: &mut impl Write) -> io::Result<()> {
        for flow in self.flows_that_ran() {
            for (path, bounds) in flow.hottest.iter().take(BOUNDED_PATHS_SHOWN) {
                let least = if bounds.lower == bounds.upper {
                    "exactly".to_owned()
                } else {
                    format!("{} to", grouped(bounds.lower))
                };
                let (sort, most) = (longer_path(flow.totals.role), counted(bounds.upper, "run"));
                writeln!(out, "\n{sort}  {}  {least} {most}", self.names.functions[path.function])?;
                self.write_path(out, path)?;
            }
        }
        Ok(())
    }

    fn write_unreached(&self, out: &mut impl Write) -> io::Result<()> {
        if self.unreached.is_empty() {
            return Ok(());
        }
        writeln!(out, "\nFunctions never reached ({})\n", grouped(self.unreached.len() as u64))?;
        for &owner in self.unreached.iter().take(UNREACHED_SHOWN) {
            let place = declaration(self.program(), owner).map(|line| self.short_place(line));
            writeln!(out, "    {:24}  {}", place.unwrap_or_default(), self.names.of(owner))?;
        }
        match self.unreached.len().saturating_sub(UNREACHED_SHOWN) {
            0 => Ok(()),
            more => writeln!(out, "    and {more} more, which --json and --html list"),
        }
    }
}

/// Such as `61.2% of time (memcpy 58.0%), `.
fn describe_time(timing: &Timing, hot: &CountedPath) -> String {
    let share = |time| percent(timing.share(time * hot.count as f64));
    let calls = hot.path.time.library_calls().into_iter().take(LIBRARY_CALLS_SHOWN);
    let calls = Vec::from_iter(calls.map(|(name, time)| format!("{name} {}", share(time))));
    let calls = if calls.is_empty() { String::new() } else { format!(" ({})", calls.join(", ")) };
    format!("{} of time{calls}, ", share(hot.path.time.all))
}

fn write_flow(
    out: &mut impl Write,
    sort: &str,
    [real, definite, potential]: [u128; 3],
) -> io::Result<()> {
    let [definite, potential] = [definite, potential].map(|estimate| {
        let error = 100.0 * (estimate as f64 / real as f64 - 1.0);
        format!("{} ({error:+.1}%)", grouped(estimate))
    });
    writeln!(out, "{sort:18}{:>16} {definite:>27} {potential:>27}", grouped(real))
}

pub fn longer_path(role: Role) -> &'static str {
    match role {
        Role::Whole | Role::Loop => "Two iterations",
        Role::Call => "Into a call",
        Role::Return => "Out of a call",
    }
}

/// By the columns that `text` takes in a terminal, which are not its characters.
fn padded(text: &str, width: usize) -> String {
    text.to_owned() + &" ".repeat(width - text.width())
}

fn indent(stop: &Stop) -> String {
    "  ".repeat((stop.depth as usize).min(DEEPEST_INDENT))
}

/// Never rounds something to nothing, or nearly all to all.
pub fn percent(share: f64) -> String {
    match share {
        0.0 | 1.0 => format!("{:.0}%", share * 100.0),
        ..0.001 => "<0.1%".to_owned(),
        0.999..1.0 => ">99.9%".to_owned(),
        _ => format!("{:.1}%", share * 100.0),
    }
}

/// Such as `1 path` or `1,024 paths`.
pub fn counted(number: impl Into<u128>, noun: &str) -> String {
    let number = number.into();
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

fn grouped(number: impl Into<u128>) -> String {
    match number.into() {
        small @ ..1000 => small.to_string(),
        large => format!("{},{:03}", grouped(large / 1000), large % 1000),
    }
}
