//! Hands down the paths that cross calls and back edges, where all their blocks are still there.

use laneway_flow::{Block, Edge};
use rustc_hash::FxHashMap;

use super::Ancestry;
use super::descendant::{Descendant, Place};
use crate::code::FunctionId;
use crate::profile::{Flow, Move, ProfileStore, Trail};
use crate::runs::Runs;

pub fn hand_down(ancestry: &Ancestry, functions: &[(Descendant, Flow)], store: &mut ProfileStore) {
    let heirs = Heirs::new(ancestry, functions);
    let at_most = |store: &ProfileStore, count: Runs, edges: &[(FunctionId, Edge)]| {
        let runs = edges.iter().map(|&(id, edge)| store.of(id).flow.edges[edge]);
        count * (runs.fold(count.total, f64::min) / count.total.max(1.0))
    };
    for (function, _) in functions {
        let Some(ancestor) = function.ancestor.filter(|_| store.of(function.id).loops.is_empty())
        else {
            continue;
        };
        let translate = |(edges, count): &(Vec<Edge>, Runs)| {
            let edges: Vec<_> =
                edges.iter().map(|&it| heirs.edge(ancestor, it)).collect::<Option<_>>()?;
            Some((edges.iter().map(|it| it.1).collect(), at_most(store, *count, &edges)))
        };
        let loops = ancestry.profile.of(ancestor).loops.iter().filter_map(translate).collect();
        store.entry(function.id).loops = loops;
    }
    let translate = |trail: &Trail| {
        let moves = heirs.moves(&trail.moves)?;
        let edge = |it: &Move| if let Move::Edge(id, edge) = *it { Some((id, edge)) } else { None };
        let count = at_most(store, trail.count, &Vec::from_iter(moves.iter().filter_map(edge)));
        Some(Trail { moves, count })
    };
    store.trails = ancestry.profile.trails.iter().filter_map(translate).collect();
    store.has_contexts = ancestry.profile.has_contexts;
}

/// The one block that ends as each profiled block did, in the function that has its role.
struct Heirs<'a> {
    ancestry: &'a Ancestry,
    blocks: FxHashMap<Place, Option<(&'a Descendant, Block)>>,
}

impl<'a> Heirs<'a> {
    fn new(ancestry: &'a Ancestry, functions: &'a [(Descendant, Flow)]) -> Self {
        let mut blocks = FxHashMap::default();
        for (function, flow) in functions {
            let Some(ancestor) = function.ancestor else { continue };
            let is_unchanged = ancestry.unchanged(function, flow).is_some();
            for block in function.graph.blocks() {
                let place =
                    if is_unchanged { Some((ancestor, block)) } else { function.ending(block) };
                if let Some(place) = place.filter(|it| it.0 == ancestor) {
                    blocks
                        .entry(place)
                        .and_modify(|it| *it = None)
                        .or_insert(Some((function, block)));
                }
            }
        }
        Self { ancestry, blocks }
    }

    fn block(&self, place: Place) -> Option<Place> {
        (*self.blocks.get(&place)?).map(|(function, block)| (function.id, block))
    }

    fn edge(&self, function: FunctionId, edge: Edge) -> Option<(FunctionId, Edge)> {
        let old = self.ancestry.graphs.get(&function)?;
        let (heir, source) = (*self.blocks.get(&(function, old.source(edge)))?)?;
        let target = self.block((function, old.target(edge))).filter(|it| it.0 == heir.id)?;
        Some((heir.id, heir.graph.edge_between(source, target.1)?))
    }

    fn moves(&self, moves: &[Move]) -> Option<Vec<Move>> {
        // It is not known for a callee of one block.
        let mut current = None;
        let translate = |&step: &Move| match step {
            Move::Edge(function, edge) => {
                current = Some(function);
                self.edge(function, edge).map(|it| Move::Edge(it.0, it.1))
            }
            Move::Call(function, block) => {
                current = None;
                self.block((function, block)).map(|it| Move::Call(it.0, it.1))
            }
            Move::Return { from, to } => {
                let callee = current.replace(to.0);
                let from = callee.map_or(Some(from), |it| Some(self.block((it, from))?.1))?;
                Some(Move::Return { from, to: self.block(to)? })
            }
        };
        moves.iter().map(translate).collect()
    }
}
