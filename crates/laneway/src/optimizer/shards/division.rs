//! Decides what each shard owns, what it imports, and which of its symbols no other needs.

use std::collections::{BTreeMap, BinaryHeap, HashMap, HashSet};

use laneway_llvm::shards::{Selection, Symbol};

use super::grouping::is_movable;
use super::index::{Index, Place};

/// The largest callees that LLVM would inline, in instructions, at a call that is hot, ran, or did not.
const HOT_CALLEE: u64 = 1000;
const WARM_CALLEE: u64 = 100;
const COLD_CALLEE: u64 = 20;

/// The largest constant whose content is worth knowing, in bytes.
const LARGEST_CONSTANT: u64 = 4096;

pub struct Division {
    pub hot: Vec<Shard>,
    /// What each file keeps.
    pub rest: Vec<Shard>,
}

#[derive(Default)]
pub struct Shard {
    /// By their files.
    pub pieces: BTreeMap<usize, Selection>,
    /// Its own symbols that nothing else uses, sorted.
    pub internal: Vec<Symbol>,
    /// Those of the functions that it owns.
    pub instructions: u64,
}

#[derive(Default)]
struct Contents {
    owned: Vec<Place>,
    imported: Vec<Place>,
    declared: Vec<Place>,
}

/// How much a shard wants a callee or a constant.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Wish {
    calls: u64,
    symbol: Symbol,
    is_indirect: bool,
    /// That of its user.
    file: usize,
}

/// `members` may be those of an earlier build. `hot_count` is the least count of a hot call.
pub fn divide(index: &Index, members: &[Vec<Symbol>], hot_count: u64, shard_size: u64) -> Division {
    let mut moved = HashSet::new();
    let mut all = Vec::new();
    for members in members {
        let mut owned = Vec::new();
        for member in members.iter().filter_map(|&it| index.home(it)) {
            if !moved.contains(&member) && is_movable(index, member) {
                owned.extend(index.group(member).into_iter().filter(|&it| moved.insert(it)));
            }
        }
        let source = |it: &Wish| index.home(it.symbol).or(index.in_file(it.file, it.symbol));
        all.push(with_imports(index, owned, hot_count, shard_size, source));
    }
    for file in 0..index.file_count() {
        let owned = index.live_in(file).filter(|it| !index.at(*it).is_copy && !moved.contains(it));
        // An edit elsewhere then leaves the file's job as it was.
        let source = |it: &Wish| index.in_file(file, it.symbol);
        all.push(with_imports(index, owned.collect(), u64::MAX, u64::MAX, source));
    }

    let shared = shared_symbols(index, &all);
    let mut shards = all.iter().map(|it| it.as_shard(index, &shared));
    Division { hot: shards.by_ref().take(members.len()).collect(), rest: shards.collect() }
}

/// Takes the callees that are called most, until they have `room` instructions.
fn with_imports(
    index: &Index,
    owned: Vec<Place>,
    hot_count: u64,
    mut room: u64,
    source: impl Fn(&Wish) -> Option<Place>,
) -> Contents {
    let mut settled =
        HashSet::<Symbol>::from_iter(owned.iter().filter_map(|&it| index.at(it).symbol));
    let mut wishes = BinaryHeap::from_iter(owned.iter().flat_map(|&it| wishes_of(index, it, 1.0)));
    let mut contents = Contents { owned, ..Contents::default() };
    while let Some(wish) = wishes.pop() {
        let is_usable = |&it: &Place| index.is_live(it) && index.at(it).is_importable;
        let Some(place) =
            source(&wish).filter(is_usable).filter(|_| !settled.contains(&wish.symbol))
        else {
            continue;
        };
        let summary = index.at(place);
        let largest = match wish.calls {
            _ if !summary.is_function => LARGEST_CONSTANT,
            0 => COLD_CALLEE.min(room),
            calls if calls < hot_count => WARM_CALLEE.min(room),
            _ => HOT_CALLEE.min(room),
        };
        if summary.size <= largest {
            contents.imported.push(place);
            room -= index.instructions(&[place]);
            let share = index.heat(place).map_or(0.0, |it| wish.calls as f64 / it.entries as f64);
            wishes.extend(wishes_of(index, place, share.min(1.0)));
        } else if wish.is_indirect && wish.calls >= hot_count {
            contents.declared.push(place);
        } else {
            continue;
        }
        settled.insert(wish.symbol);
    }
    contents
}

/// Those of a function, a `share` of whose runs are the shard's. A table would bring in all that it lists.
fn wishes_of(index: &Index, place: Place, share: f64) -> Vec<Wish> {
    let (summary, file) = (index.at(place), place.file);
    let mentions = summary.mentions.iter().filter(|_| summary.is_function);
    let calls = index.heat(place).into_iter().flat_map(|it| &it.calls).map(|it| Wish {
        calls: (it.count as f64 * share).ceil() as u64,
        symbol: it.callee,
        is_indirect: it.is_indirect,
        file,
    });
    mentions
        .map(|&symbol| Wish { calls: 0, symbol, is_indirect: false, file })
        .chain(calls)
        .collect()
}

/// Those that a shard other than their owner may come to use.
fn shared_symbols(index: &Index, all: &[Contents]) -> HashSet<Symbol> {
    let mut owners = HashMap::new();
    for (shard, contents) in all.iter().enumerate() {
        owners.extend(contents.owned.iter().filter_map(|&it| Some((index.at(it).symbol?, shard))));
    }
    let mut shared = HashSet::new();
    for (shard, Contents { owned, imported, declared }) in all.iter().enumerate() {
        let named = imported.iter().chain(declared).filter_map(|&it| index.at(it).symbol);
        let mentioned =
            owned.iter().chain(imported).flat_map(|&it| &index.at(it).mentions).copied();
        shared.extend(named.chain(mentioned).filter(|it| owners.get(it) != Some(&shard)));
    }
    shared
}

impl Contents {
    fn as_shard(&self, index: &Index, shared: &HashSet<Symbol>) -> Shard {
        let sorted = |places: &[Place]| {
            let mut named =
                Vec::from_iter(places.iter().filter_map(|&it| Some((index.at(it).symbol?, it))));
            named.sort_unstable();
            named
        };
        let mut shard = Shard { instructions: index.instructions(&self.owned), ..Shard::default() };
        for (symbol, place) in sorted(&self.owned) {
            shard.pieces.entry(place.file).or_default().owned.push(symbol);
            if index.is_internal(place) && !shared.contains(&symbol) {
                shard.internal.push(symbol);
            }
        }
        for (symbol, place) in sorted(&self.imported) {
            shard.pieces.entry(place.file).or_default().imported.push(symbol);
        }
        for (symbol, place) in sorted(&self.declared) {
            shard.pieces.entry(place.file).or_default().declared.push(symbol);
        }
        shard
    }
}

#[cfg(test)]
mod tests {
    use laneway_llvm::shards::{Call, Heat, Summary};

    use super::super::grouping::hot_shards;
    use super::*;

    const HOT: u64 = 1000;

    /// A name, a size, and the callees with their counts.
    type Function<'a> = (&'a str, u64, &'a [(&'a str, u64)]);

    /// Each function has a file of its own, and runs as often as it is called. The first is the root.
    fn index(functions: &[Function<'_>]) -> Index {
        let summary = |(place, &(name, size, callees)): (usize, &Function<'_>)| {
            vec![Summary {
                symbol: Some(Symbol::named(name)),
                size,
                is_function: true,
                was_local: place > 0,
                is_importable: true,
                mentions: callees.iter().map(|it| Symbol::named(it.0)).collect(),
                ..Summary::default()
            }]
        };
        let mut index =
            Index::new(functions.iter().enumerate().map(summary).collect(), HashSet::new());
        for (file, &(name, size, callees)) in functions.iter().enumerate() {
            let called = functions.iter().flat_map(|it| it.2).filter(|it| it.0 == name);
            let entries = called.map(|it| it.1).sum::<u64>() + u64::from(file == 0);
            let call =
                |&(name, count)| Call { callee: Symbol::named(name), count, is_indirect: false };
            let (symbol, calls) = (Symbol::named(name), callees.iter().map(call).collect());
            let heat = Heat {
                symbol,
                entries,
                work: (entries * size) as f64,
                blocks: 1,
                blocks_reached: 1,
                calls,
            };
            index.note_heats(file, Vec::from_iter((entries > 0).then_some(heat)));
        }
        index
    }

    fn symbols(names: &str) -> Vec<Symbol> {
        let mut symbols = Vec::from_iter(names.split_whitespace().map(Symbol::named));
        symbols.sort();
        symbols
    }

    #[test]
    fn the_most_frequent_calls_stay_within_a_shard_and_cold_functions_stay_home() {
        let index = index(&[
            ("main", 10, &[("parse", HOT), ("run", HOT), ("usage", 0)]),
            ("parse", 500, &[("scan", 9 * HOT), ("step", HOT)]),
            ("scan", 400, &[]),
            ("run", 500, &[("step", 9 * HOT)]),
            ("step", 300, &[]),
            ("usage", 50, &[]),
        ]);
        let mut shards = hot_shards(&index, 1000);
        shards.iter_mut().for_each(|it| it.sort());
        assert_eq!(shards, [symbols("parse scan"), symbols("run step")]);
    }

    #[test]
    fn a_shard_imports_what_it_may_inline_and_what_that_uses_stays_visible() {
        let index = index(&[
            ("main", 10, &[("one", 1), ("other", 1)]),
            ("one", 5000, &[("hot", HOT), ("rare", 1)]),
            ("other", 5000, &[("hot", HOT), ("rare", 1), ("own", HOT)]),
            ("hot", 500, &[("huge", HOT)]),
            ("rare", 500, &[]),
            ("huge", 5000, &[]),
            ("own", 500, &[]),
            ("dead", 5, &[("own", 0)]),
        ]);
        let members = [symbols("one gone"), symbols("other hot rare huge own")];
        let Division { hot, rest } = divide(&index, &members, HOT, 40_000);
        assert_eq!(
            Vec::from_iter(hot[0].pieces.values().flat_map(|it| it.imported.clone())),
            symbols("hot")
        );
        assert_eq!(hot[1].internal, symbols("own"));
        assert!(rest[0].instructions == 10 && rest[1..].iter().all(|it| it.pieces.is_empty()));
    }
}
