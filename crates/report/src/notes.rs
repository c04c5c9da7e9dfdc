//! What a reader must know before trusting a report.

use std::collections::{BTreeMap, BTreeSet};

use laneway_paths::program::FileId;
use laneway_paths::{Cut, FunctionId};

use crate::Report;
use crate::changes::Mark;
use crate::source::{Freshness, printable};
use crate::text::{counted, percent};

/// A note names this many things, and counts the rest.
const NAMED: usize = 8;

/// Less of the time than this is not worth a note.
const NOTABLE_SHARE: f64 = 0.05;

impl Report<'_> {
    pub(crate) fn about_ranking(&self) -> String {
        match self.timing() {
            Some(timing) => {
                let seconds = (timing.total - timing.estimated) / 1e9;
                let samples = counted(timing.samples, "sample");
                format!(
                    "Ranked by time, library calls included: {samples} in {seconds:.2} s of CPU time."
                )
            }
            None if self.profile.times().is_some() => "Ranked by IR instructions.".into(),
            None => "Ranked by IR instructions, since the profile has no samples of time.".into(),
        }
    }

    pub(crate) fn about_changes(&self) -> Option<String> {
        let changes = self.changes.as_ref()?;
        let (output, all) = (printable(&changes.summary.output), changes.count());
        if all == 0 {
            return Some(format!("Changes: laneway's passes changed no line for {output}."));
        }
        let verb = if changes.summary.written_instead().is_some() { "tried" } else { "made" };
        Some(format!(
            "Changes: {} of the {} {verb} for {output} are on {}, with {} of the {}.",
            self.changes_found,
            counted(all as u64, "change"),
            counted(self.changed.all as u64, "path"),
            percent(self.changed_share),
            self.measure(),
        ))
    }

    /// Such as `branch decided in a copy, on some runs (tail-duplication)`.
    pub(crate) fn describe_mark(&self, mark: &Mark) -> String {
        let copy = if mark.in_copy { " in a copy" } else { "" };
        let runs = if mark.on_every_run { "" } else { ", on some runs" };
        let callers = listing(mark.called_from.iter().map(|&line| self.short_place(line)));
        let callers = callers.map(|it| format!(", where called from {it}")).unwrap_or_default();
        printable(&format!("{}{copy}{runs}{callers} ({})", mark.action, mark.pass))
    }

    fn notes_on_time(&self) -> Option<[Option<String>; 2]> {
        let timing = self.timing()?;
        let (estimated, elsewhere) = (timing.share(timing.estimated), timing.share_elsewhere());
        Some([
            (estimated > 0.0).then(|| {
                let share = percent(estimated);
                format!("{share} of the time is estimated, for merged runs that were counted but not sampled.")
            }),
            (elsewhere >= NOTABLE_SHARE).then(|| {
                format!(
                    "The shares leave out {} of the sampled time, which is on no path: in starting up, \
                     or in code that no counted path called.",
                    percent(elsewhere)
                )
            }),
        ])
    }

    fn notes_on_changes(&self) -> Option<[Option<String>; 3]> {
        let changes = self.changes.as_ref().filter(|it| it.count() > 0)?;
        let (output, omitted) = (printable(&changes.summary.output), changes.summary.log().omitted);
        let foreign = BTreeSet::from_iter(changes.foreign_files().map(|it| printable(&it.name)));
        Some([
            (changes.summary.written_instead())
                .map(|it| format!("{output} does not have these changes: optimize wrote {it} instead.")),
            listing(foreign.into_iter()).map(|files| {
                format!("The summary is of another program or version, so changes to these files are left out: {files}.")
            }),
            (omitted > 0).then(|| format!("The summary leaves out {}.", counted(omitted as u64, "colder change"))),
        ])
    }

    /// Each is a sentence or two.
    pub(crate) fn notes(&self) -> Vec<String> {
        let losses = self.profile.losses();
        let dropped = counted(losses.dropped, "run");
        let uncounted = counted(losses.uncounted_threads, "thread");
        let skipped = self.skipped().map(|(name, reason)| format!("{name} ({reason})"));
        let met =
            self.cuts().into_iter().filter(|(function, _)| !self.reached[*function].is_empty());
        let one_in_each: BTreeMap<_, _> = met.rev().collect();
        let cuts = one_in_each.into_iter().map(|(function, line)| {
            let name = &self.names.functions[function];
            line.map_or(name.clone(), |line| format!("{name} ({})", self.short_place(line)))
        });
        [
            (losses.dropped > 0).then(|| {
                format!(
                    "A full table dropped {dropped} of paths: counts and bounds may be too low."
                )
            }),
            (losses.uncounted_threads > 0)
                .then(|| format!("{uncounted} could not write a profile, and went uncounted.")),
            self.profile.selection().map(|_| {
                "Overlapping paths cover only the loops and calls that were chosen as hot.".into()
            }),
            listing(self.files_that_are(Freshness::Changed)).map(|files| {
                format!("Source changed since the build, so its text may not match: {files}.")
            }),
            listing(self.files_that_are(Freshness::Missing)).map(|files| {
                format!("Source not found (--source-root says where it is): {files}.")
            }),
            listing(skipped).map(|functions| format!("Not profiled: {functions}.")),
            listing(cuts)
                .map(|places| format!("Too many paths to number, so cut short in {places}.")),
        ]
        .into_iter()
        .chain(self.notes_on_time().into_iter().flatten())
        .chain(self.notes_on_changes().into_iter().flatten())
        .flatten()
        .collect()
    }

    /// The functions without probes, each with the reason.
    pub(crate) fn skipped(&self) -> impl Iterator<Item = (&str, String)> {
        self.program().functions.iter().filter_map(|(id, function)| {
            Some((self.names.functions[id].as_str(), printable(function.skipped.as_ref()?)))
        })
    }

    /// Where paths are cut short, because their numbers would overflow.
    pub(crate) fn cuts(&self) -> BTreeSet<(FunctionId, Option<(FileId, u32)>)> {
        let program = self.program();
        let place = |cut| {
            let (Cut::Edge(id, _) | Cut::Call(id, _)) = cut;
            let function = &program.functions[id];
            let location = match cut {
                Cut::Edge(_, edge) => function.blocks[function.graph.source(edge)].branch,
                Cut::Call(_, site) => {
                    function.blocks[site.block].parts[site.call].locations.last().copied()
                }
            };
            let location = location.map(|location| &program.sources.locations[location]);
            (id, location.map(|location| (location.file, location.line)))
        };
        self.profile.cuts().into_iter().map(place).collect()
    }

    fn files_that_are(&self, freshness: Freshness) -> impl Iterator<Item = String> {
        let files = self.sources.iter().filter(move |(_, source)| source.freshness == freshness);
        files.map(|(&file, _)| printable(&self.program().sources.files[file].name))
    }
}

fn listing(items: impl Iterator<Item = String>) -> Option<String> {
    let items: Vec<String> = items.collect();
    match items.len() {
        0 => None,
        1..=NAMED => Some(items.join(", ")),
        all => Some(format!("{} and {} more", items[..NAMED].join(", "), all - NAMED)),
    }
}
