//! Pairs the functions of two builds.

use std::cmp::Ordering;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::features::{Described, Features, hash};
use crate::FunctionId;

/// A renamed function has at least this share of its instructions in blocks that kept their form.
const LEAST_RESEMBLANCE: f64 = 0.5;

/// This much will do for one of about the same size that follows the same function in its file.
const LEAST_RESEMBLANCE_IN_PLACE: f64 = 0.15;
const LEAST_SIZE_RATIO: f64 = 0.7;

/// Smaller functions resemble each other by chance, and must be wholly alike.
const LEAST_TELLING_SIZE: u64 = 20;

/// For each new function, its counterpart among the old ones that `ran`.
pub fn pair(
    new: &Described<'_>,
    old: &Described<'_>,
    ran: &[FunctionId],
) -> SecondaryMap<FunctionId, Option<FunctionId>> {
    let (new_forms, old_forms) = (forms(new), forms(old));
    let (new_places, old_places) = (places(new), places(old));
    let mut named: FxHashMap<u64, Vec<FunctionId>> = FxHashMap::default();
    new.names.iter().for_each(|(id, &name)| named.entry(name).or_default().push(id));
    let old_names = FxHashSet::from_iter(old.names.values());
    let novel = Vec::from_iter(new.names.keys().filter(|&id| !old_names.contains(&new.names[id])));
    let ran = FxHashSet::from_iter(ran);

    // Those that did not run take part where they share a name, or a hot one could take their place.
    let mut offers = Vec::new();
    for (theirs, name) in &old.names {
        let resemblance = |ours: FunctionId| new_forms[ours].resemblance(&old_forms[theirs]);
        let symbol = &old.program.functions[theirs].name;
        let mut offer = |ours: FunctionId, resemblance: f64| {
            let is_near =
                new.declaration(ours).map(|it| it.0) == old.declaration(theirs).map(|it| it.0);
            let has_symbol = new.program.functions[ours].name == *symbol;
            offers.push(((is_near, resemblance, has_symbol), ours, theirs));
        };
        match named.get(name) {
            Some(namesakes) => namesakes.iter().for_each(|&it| offer(it, resemblance(it))),
            None if ran.contains(&theirs) => {
                let is_telling = old_forms[theirs].size >= LEAST_TELLING_SIZE;
                let is_in_place = |ours: FunctionId| {
                    let [a, b] = [new_forms[ours].size, old_forms[theirs].size];
                    old_places[theirs].is_some_and(|it| Some(it) == new_places[ours])
                        && a.min(b) as f64 >= LEAST_SIZE_RATIO * a.max(b) as f64
                };
                let least = |ours| match is_telling {
                    true if is_in_place(ours) => LEAST_RESEMBLANCE_IN_PLACE,
                    true => LEAST_RESEMBLANCE,
                    false => 1.0,
                };
                let candidates = novel.iter().map(|&it| (it, resemblance(it)));
                candidates.filter(|it| it.1 >= least(it.0)).for_each(|it| offer(it.0, it.1));
            }
            None => {}
        }
    }
    offers.sort_by(|a, b| b.0.partial_cmp(&a.0).unwrap_or(Ordering::Equal));
    let mut counterparts: SecondaryMap<_, Option<_>> = SecondaryMap::new();
    let mut taken = FxHashSet::default();
    for (_, ours, theirs) in offers {
        if counterparts[ours].is_none() && taken.insert(theirs) {
            counterparts[ours] = Some(theirs);
        }
    }
    counterparts.values_mut().for_each(|it| *it = it.filter(|it| ran.contains(it)));
    counterparts
}

/// For each function, its file and the name of the one before it there.
fn places(program: &Described<'_>) -> SecondaryMap<FunctionId, Option<u64>> {
    let declared = program.names.keys().filter_map(|id| Some((program.declaration(id)?, id)));
    let mut declared = Vec::from_iter(declared);
    declared.sort_unstable();
    let mut places = SecondaryMap::new();
    for of_file in declared.chunk_by(|a, b| a.0.0 == b.0.0) {
        let mut before = None;
        for &((file, _), id) in of_file {
            places[id] = Some(hash((file, before.replace(program.names[id]))));
        }
    }
    places
}

/// The form and size of each block of a function, sorted.
#[derive(Clone, Default)]
struct Forms {
    blocks: Vec<(u64, u32)>,
    size: u64,
}

fn forms(program: &Described<'_>) -> SecondaryMap<FunctionId, Forms> {
    let of_function = |id| {
        let form = |it: &Features| (it.form(), it.size);
        let mut blocks = Vec::from_iter(program.all_in(id).values().map(form));
        blocks.sort_unstable();
        (id, Forms { size: blocks.iter().map(|it| u64::from(it.1)).sum(), blocks })
    };
    program.names.keys().map(of_function).collect()
}

impl Forms {
    /// The share of their instructions that is in blocks which both have.
    fn resemblance(&self, other: &Self) -> f64 {
        let (mut theirs, mut shared) = (other.blocks.iter().peekable(), 0);
        for ours in &self.blocks {
            while theirs.next_if(|&it| it < ours).is_some() {}
            shared += theirs.next_if_eq(&ours).map_or(0, |it| u64::from(it.1));
        }
        2.0 * shared as f64 / (self.size + other.size).max(1) as f64
    }
}
