//! Proves that a store can give way to its copies further on.
//!
//! From the store, every path must reach a copy or a store that covers it, and pass nothing that ends
//! the function, may stop it, synchronizes, or touches the same bytes by the same base. No other path
//! may lead to a copy. Of other accesses, alias analysis is trusted to have been right.

use laneway_flow::{Block, Graph, Order};
use rustc_hash::FxHashSet;

use crate::ir::{Access, Effect, Function, Id, Kind};
use crate::numbering::Numbering;
use crate::{Fault, verify_additions};

/// `after` is `before` with copies of some stores added. Each of `sunk` is one of its stores, with
/// those copies.
pub fn verify_sinking(
    before: &Function,
    after: &Function,
    sunk: &[(Id, Vec<Id>)],
) -> Result<(), Fault> {
    let mut rest = after.clone();
    for &copy in sunk.iter().flat_map(|it| &it.1) {
        (rest.instructions[copy].effect, rest.instructions[copy].is_observable) =
            (Effect::None, false);
    }
    verify_additions(before, &rest, &[])?;
    let graph = after.graph();
    let numbering = Numbering::new(after, &Order::new(&graph));
    let mut prover = Prover { function: after, graph, numbering };
    sunk.iter()
        .try_for_each(|(store, copies)| prover.prove(*store, copies).ok_or(Fault::Sunk(*store)))
}

struct Prover<'a> {
    function: &'a Function,
    graph: Graph,
    numbering: Numbering<'a>,
}

/// Each method returns None if the store is needed where it was.
impl Prover<'_> {
    fn prove(&mut self, store: Id, copies: &[Id]) -> Option<()> {
        let (function, home) = (self.function, self.function[store].block);
        let is_same = |&it: &Id| {
            function[it].does_the_same_as(&function[store])
                && function[it].operands == function[store].operands
        };
        copies.iter().all(is_same).then_some(())?;
        let (mut entered, mut passed, mut pending) =
            (FxHashSet::default(), FxHashSet::default(), vec![home]);
        while let Some(block) = pending.pop() {
            if self.passes(store, copies, block)? {
                passed.insert(block);
                pending.extend(
                    function.blocks[block].successors.iter().filter(|&&it| entered.insert(it)),
                );
                (!entered.contains(&home)).then_some(())?;
            }
        }
        let mut edges = entered.iter().flat_map(|&block| self.graph.incoming(block));
        let is_closed = edges.all(|&edge| passed.contains(&self.graph.source(edge)));
        (is_closed && copies.iter().all(|&it| entered.contains(&function[it].block))).then_some(())
    }

    /// Whether the store is still to be made at the end of the block.
    fn passes(&mut self, store: Id, copies: &[Id], block: Block) -> Option<bool> {
        let function = self.function;
        let Kind::Store(ours) = function[store].kind else { return None };
        let address = self.numbering.term(function[store].operands[1]);
        let code = function.blocks[block].instructions.iter().copied();
        for id in code.filter(|&id| block != function[store].block || id > store) {
            let instruction = &function[id];
            let (theirs, place): (Access, _) = match instruction.kind {
                _ if copies.contains(&id) => return Some(false),
                _ if instruction.effect == Effect::Synchronize || instruction.may_stop => {
                    return None;
                }
                Kind::Marker => return None,
                Kind::Load(access) => (access, instruction.operands[0]),
                Kind::Store(access) => (access, instruction.operands[1]),
                _ => continue,
            };
            let place = self.numbering.term(place);
            match self.numbering.terms.distance(address, place) {
                Some(0) if instruction.effect == Effect::Write && theirs.bytes >= ours.bytes => {
                    return Some(false);
                }
                Some(distance)
                    if distance < ours.bytes || distance.wrapping_neg() < theirs.bytes =>
                {
                    return None;
                }
                _ => {}
            }
        }
        let exit = &function[function.terminator(block)].kind;
        matches!(exit, Kind::Jump | Kind::Branch | Kind::Switch(_)).then_some(true)
    }
}
