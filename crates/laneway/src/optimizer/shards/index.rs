//! The summaries of all files: where each symbol is defined, and whether anything needs it.

use std::collections::{HashMap, HashSet};

use laneway_llvm::shards::{Heat, Summary, Symbol};

/// One of a file's summaries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub file: usize,
    index: usize,
}

pub struct Index {
    files: Vec<Vec<Summary>>,
    internal: HashSet<Symbol>,
    homes: HashMap<Symbol, Place>,
    copies: HashMap<(usize, Symbol), Place>,
    /// By file and number. Those of one member are left out.
    groups: HashMap<(usize, u32), Vec<Place>>,
    live: HashSet<Place>,
    heats: HashMap<Place, Heat>,
}

impl Index {
    /// `internal` has the symbols that were global in their files, and that only the bitcode sees.
    pub fn new(files: Vec<Vec<Summary>>, internal: HashSet<Symbol>) -> Self {
        let (homes, copies, groups, live, heats) = Default::default();
        let mut index = Self { files, internal, homes, copies, groups, live, heats };
        for place in Vec::from_iter(index.places()) {
            let Summary { symbol, is_copy, group, .. } = index.files[place.file][place.index];
            index.groups.entry((place.file, group)).or_default().push(place);
            match symbol {
                Some(symbol) if is_copy => index.copies.insert((place.file, symbol), place),
                Some(symbol) => index.homes.insert(symbol, place),
                None => None,
            };
        }
        index.groups.retain(|_, members| members.len() > 1);
        index.live = index.reachable();
        index
    }

    /// Adds how the functions of a file ran.
    pub fn note_heats(&mut self, file: usize, heats: Vec<Heat>) {
        for heat in heats {
            if let Some(place) = self.in_file(file, heat.symbol) {
                self.heats.insert(place, heat);
            }
        }
    }

    pub fn file_count(&self) -> usize {
        self.files.len()
    }

    pub fn at(&self, place: Place) -> &Summary {
        &self.files[place.file][place.index]
    }

    /// None if it did not run.
    pub fn heat(&self, place: Place) -> Option<&Heat> {
        self.heats.get(&place)
    }

    /// Where it is defined, unless that is outside the bitcode.
    pub fn home(&self, symbol: Symbol) -> Option<Place> {
        self.homes.get(&symbol).copied()
    }

    /// The file's own definition or copy.
    pub fn in_file(&self, file: usize, symbol: Symbol) -> Option<Place> {
        self.copies.get(&(file, symbol)).copied().or(self.home(symbol).filter(|it| it.file == file))
    }

    /// Whether nothing outside the bitcode sees it.
    pub fn is_internal(&self, place: Place) -> bool {
        let summary = self.at(place);
        summary.symbol.is_some_and(|it| summary.was_local || self.internal.contains(&it))
    }

    pub fn is_live(&self, place: Place) -> bool {
        self.live.contains(&place)
    }

    /// The definitions and copies of a file that something needs.
    pub fn live_in(&self, file: usize) -> impl Iterator<Item = Place> {
        self.places_in(file).filter(|&it| self.is_live(it))
    }

    /// The live definitions of functions.
    pub fn functions(&self) -> impl Iterator<Item = Place> {
        self.places()
            .filter(|&it| self.at(it).is_function && !self.at(it).is_copy && self.is_live(it))
    }

    /// All that must share an object with it, itself included.
    pub fn group(&self, place: Place) -> Vec<Place> {
        self.groups.get(&(place.file, self.at(place).group)).cloned().unwrap_or_else(|| vec![place])
    }

    /// Those of a group of functions. Variables take no time to optimize.
    pub fn instructions(&self, places: &[Place]) -> u64 {
        places.iter().map(|&it| self.at(it)).filter(|it| it.is_function).map(|it| it.size).sum()
    }

    fn places_in(&self, file: usize) -> impl Iterator<Item = Place> + use<> {
        (0..self.files[file].len()).map(move |index| Place { file, index })
    }

    fn places(&self) -> impl Iterator<Item = Place> {
        (0..self.files.len()).flat_map(|file| self.places_in(file))
    }

    /// A file may inline its own copy of a function, and then needs what that copy mentions.
    fn reachable(&self) -> HashSet<Place> {
        let is_root = |&it: &Place| !self.at(it).is_copy && !self.is_internal(it);
        let (mut pending, mut live) =
            (Vec::from_iter(self.places().filter(is_root)), HashSet::new());
        while let Some(next) = pending.pop() {
            if live.contains(&next) {
                continue;
            }
            for place in self.group(next) {
                live.insert(place);
                for &symbol in &self.at(place).mentions {
                    pending.extend(
                        self.home(symbol).into_iter().chain(self.in_file(place.file, symbol)),
                    );
                }
            }
        }
        live
    }
}
