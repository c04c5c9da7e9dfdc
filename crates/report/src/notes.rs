//! What a reader must know before trusting a report.

use std::collections::{BTreeMap, BTreeSet};

use laneway_paths::program::FileId;
use laneway_paths::{Cut, FunctionId};

use crate::Report;
use crate::source::{Freshness, printable};
use crate::text::counted;

/// A note names this many things, and counts the rest.
const NAMED: usize = 8;

impl Report<'_> {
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
