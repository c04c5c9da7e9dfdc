//! Where in the source the passes made their changes, for `laneway report --changes`.

mod deeds;
mod routes;

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use laneway_flow::Edge;
use laneway_llvm::{Excerpt, Located, Module};
use laneway_optimize::edit::Edit;
use laneway_paths::program::{LocationId, Sources};
use laneway_report::Way;
use laneway_report::change_log::{Change, ChangeLog, File, Place, Route, Turn, Unseen};
use serde::Serialize;

use self::deeds::{Deed, branch_line};

/// Each time that a pass runs, this many of its hottest changes are listed.
const MOST_CHANGES: usize = 300;

#[derive(Clone, Default, Serialize)]
pub struct ChangedLines {
    #[serde(flatten)]
    pub(super) log: ChangeLog,
    /// The indices of the log's places.
    #[serde(skip)]
    places: HashMap<Place, usize>,
}

impl ChangedLines {
    /// `module` is as the pass found it.
    pub(super) fn note(&mut self, pass: &'static str, module: &Module, edits: &[Edit]) {
        let edits = Vec::from_iter(edits.iter().filter(|edit| edit.changes_code()));
        let rewrites =
            edits.iter().filter_map(|it| it.change().splitting()).flat_map(|it| it.rewrites());
        let edited = edits.iter().map(|edit| edit.function());
        let functions = BTreeSet::from_iter(edited.chain(rewrites.map(|it| it.function)));
        let excerpt = &module.excerpt(|id| functions.contains(&id));

        let mut deeds = Vec::from_iter(edits.iter().flat_map(|edit| deeds::of(edit, excerpt)));
        deeds.sort_by_key(|deed| Reverse(deed.runs));
        self.log.omitted += deeds.len().saturating_sub(MOST_CHANGES);
        let earlier = self.log.changes.len();
        for deed in deeds.iter().take(MOST_CHANGES) {
            let change = self.describe(pass, deed, excerpt);
            if !self.log.changes[earlier..].contains(&change) {
                self.log.changes.push(change);
            }
        }
    }

    /// Adds the changes in another shard.
    pub(super) fn append(&mut self, ChangeLog { files, places, changes, omitted }: ChangeLog) {
        let mut moved: Vec<usize> = Vec::new();
        for place in places {
            let (file, called_at) =
                (self.file(files[place.file].clone()), place.called_at.map(|it| moved[it]));
            moved.push(self.index_of(Place { file, called_at, ..place }));
        }
        for mut change in changes {
            let turns =
                change.routes.iter_mut().flat_map(|it| &mut it.turns).map(|it| &mut it.place);
            turns.chain([&mut change.place]).for_each(|place| *place = moved[*place]);
            self.log.changes.push(change);
        }
        self.log.omitted += omitted;
    }

    fn describe(
        &mut self,
        pass: &str,
        deed: &Deed<'_>,
        Excerpt { sources, .. }: &Excerpt,
    ) -> Change {
        let call = deed.call.map(|call| self.place(sources, call, None));
        let mut routes = Vec::new();
        for route in deed.copies.iter().flat_map(|(graph, chosen)| graph.routes_to(chosen)) {
            let turns =
                route.edges.iter().filter_map(|&it| self.turn(sources, deed.function, it, call));
            let turns = Vec::from_iter(turns);
            let lacks_lines = turns.len() < route.edges.len();
            let depends_on = route.depends_on.or(lacks_lines.then_some(Unseen::Other));
            routes.push(Route { turns, depends_on });
        }
        if routes.contains(&Route::default()) {
            routes.clear();
        }
        let is_copied =
            deed.copies.as_ref().is_some_and(|(graph, chosen)| graph.is_copied(chosen[0]));
        Change {
            pass: pass.to_owned(),
            action: deed.action.to_owned(),
            place: self.place(sources, deed.line, call),
            in_copy: call.is_some() || is_copied,
            routes,
        }
    }

    fn turn(
        &mut self,
        sources: &Sources,
        function: &Located,
        edge: Edge,
        call: Option<usize>,
    ) -> Option<Turn> {
        let line = branch_line(function, function.described.graph.source(edge))?;
        Some(Turn {
            place: self.place(sources, line, call),
            way: Way::new(sources, &function.described, edge),
        })
    }

    /// `call` is the place that leads to the function as it is compiled.
    fn place(&mut self, sources: &Sources, location: LocationId, call: Option<usize>) -> usize {
        let location = &sources.locations[location];
        let called_at = location.inlined_at.map(|it| self.place(sources, it, call)).or(call);
        let source = &sources.files[location.file];
        let file = self.file(File { name: source.name.clone(), md5: source.md5.clone() });
        let function = sources.routines[location.routine].name.clone();
        self.index_of(Place { function, file, line: location.line, called_at })
    }

    fn file(&mut self, wanted: File) -> usize {
        let files = &mut self.log.files;
        files.iter().position(|it| *it == wanted).unwrap_or_else(|| {
            files.push(wanted);
            files.len() - 1
        })
    }

    fn index_of(&mut self, place: Place) -> usize {
        *self.places.entry(place).or_insert_with_key(|place| {
            self.log.places.push(place.clone());
            self.log.places.len() - 1
        })
    }
}
