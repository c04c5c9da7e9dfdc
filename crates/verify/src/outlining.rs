//! Proves that a function's head and its rest together do what the whole did.
//!
//! Blocks and instructions keep their identities as they move. So each is compared with its original,
//! a parameter of the rest is read as the value that the head passes for it, and each edge between
//! the two is followed through the call and the switch on its number.

use laneway_flow::{Block, Dominators};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Fault;
use crate::ir::{Function, Id, Kind, Operand};

struct Parts<'a> {
    whole: &'a Function,
    head: &'a Function,
    rest: &'a Function,
    /// The phis of the block that calls the rest, one for each argument.
    arguments: Vec<Id>,
    /// The whole's instructions and blocks, by identity.
    results: FxHashMap<u64, Id>,
    blocks: FxHashMap<u64, Block>,
    dominators: Dominators<Block>,
}

/// A fault names a block of the head.
pub fn verify_outlining(whole: &Function, head: &Function, rest: &Function) -> Result<(), Fault> {
    let parts = Parts {
        whole,
        head,
        rest,
        arguments: arguments(head, rest).ok_or(Fault::Successors(head.entry()))?,
        results: whole.instructions.iter().map(|(id, it)| (it.identity, id)).collect(),
        blocks: whole.blocks.iter().map(|(block, it)| (it.identity, block)).collect(),
        dominators: Dominators::new(&whole.graph()),
    };
    let is_entry_kept = head.blocks[head.entry()].identity == whole.blocks[whole.entry()].identity;
    for (block, code) in &head.blocks {
        let is_right = |&old| is_entry_kept && parts.check_block(head, block, old).is_some();
        if !parts.blocks.get(&code.identity).is_none_or(is_right) {
            return Err(Fault::Instructions(block));
        }
    }
    let moved = rest
        .blocks
        .iter()
        .filter_map(|(block, it)| Some((block, *parts.blocks.get(&it.identity)?)));
    let mut checks = moved.map(|(block, old)| parts.check_block(rest, block, old));
    match checks.all(|it| it.is_some()) && parts.keeps_markers_together() {
        true => Ok(()),
        false => Err(Fault::Instructions(head[parts.arguments[0]].block)),
    }
}

/// The head's last block must only pass its phis to the rest, and return the result.
fn arguments(head: &Function, rest: &Function) -> Option<Vec<Id>> {
    let (block, code) = head.blocks.iter().next_back()?;
    let phis = Vec::from_iter(head.phis(block));
    let &[call, exit] = &code.instructions[phis.len()..] else { return None };
    let callee = Operand::Constant { identity: rest.identity, bits: 64, offset: 0 };
    let passed = phis.iter().map(|&phi| Operand::Result(phi)).chain([callee]);
    let is_right = !phis.is_empty()
        && head[call].kind == Kind::Call
        && head[call].operands.iter().copied().eq(passed)
        && matches!(head[exit].kind, Kind::Return(_))
        && head[exit].operands.iter().all(|&it| it == Operand::Result(call));
    is_right.then_some(phis)
}

/// Each method returns None where the code differs.
impl Parts<'_> {
    fn is_rest(&self, part: &Function) -> bool {
        part.identity == self.rest.identity
    }

    /// What an operand of either part is in the whole.
    fn original(&self, part: &Function, operand: Operand) -> Option<Operand> {
        match operand {
            Operand::Result(id) => {
                self.results.get(&part[id].identity).copied().map(Operand::Result)
            }
            Operand::Parameter(place) if self.is_rest(part) => {
                let inputs = &self.head[*self.arguments.get(place as usize)?].operands;
                let is_own =
                    |it: &&Operand| matches!(it, Operand::Result(_) | Operand::Parameter(_));
                self.original(self.head, *inputs.iter().find(is_own)?)
            }
            _ => Some(operand),
        }
    }

    fn check_block(&self, part: &Function, block: Block, old: Block) -> Option<()> {
        // A slot is the same in either entry, and may lose the markers of its life.
        let code = |function: &'_ Function, block| {
            let all = function.blocks[block].instructions.iter().copied();
            Vec::from_iter(
                all.filter(|&id| !matches!(function[id].kind, Kind::Slot | Kind::Marker)),
            )
        };
        let (new, before) = (code(part, block), code(self.whole, old));
        (new.len() == before.len()).then_some(())?;
        for (new, old) in new.into_iter().zip(before).map(|(a, b)| (&part[a], &self.whole[b])) {
            let mut operands = new.operands.iter().zip(&old.operands);
            let is_same = new.identity == old.identity
                && new.does_the_same_as(old)
                && !new.promises_more_than(old)
                && (new.is_phi() || operands.all(|(&a, &b)| self.original(part, a) == Some(b)));
            is_same.then_some(())?;
        }
        let (new, before) = (&part.blocks[block].successors, &self.whole.blocks[old].successors);
        (new.len() == before.len()).then_some(())?;
        new.iter().zip(before).try_for_each(|(&to, &target)| {
            let (part, from, to) = match self.blocks.contains_key(&part.blocks[to].identity) {
                true => (part, block, to),
                false => self.follow_exit(to, old).filter(|_| !self.is_rest(part))?,
            };
            (part.blocks[to].identity == self.whole.blocks[target].identity).then_some(())?;
            part.phis(to).try_for_each(|phi| {
                let expected = self.whole[*self.results.get(&part[phi].identity)?].input(old)?;
                (self.original(part, part[phi].input(from)?)? == expected).then_some(())
            })
        })
    }

    /// The edge of the rest that the head's new block `way`, which follows `source`, leads to.
    fn follow_exit(&self, way: Block, source: Block) -> Option<(&Function, Block, Block)> {
        let Self { head, rest, .. } = *self;
        let (&number, values) = self.arguments.split_last()?;
        (only_jump(head, way)? == head[number].block).then_some(())?;
        for (place, &phi) in (0..).zip(values) {
            let value = self.original(rest, Operand::Parameter(place))?;
            let home = self.whole.definition(value).map(|it| it.block);
            let is_needed = home.is_none_or(|home| self.dominators.dominates(home, source));
            (!is_needed || self.original(head, head[phi].input(way)?)? == value).then_some(())?;
        }
        let (&exit, slots) = rest.blocks[rest.entry()].instructions.split_last()?;
        let (Operand::Integer { value, .. }, Kind::Switch(cases)) =
            (head[number].input(way)?, &rest[exit].kind)
        else {
            return None;
        };
        let is_dispatch = rest[exit].operands == [Operand::Parameter(values.len() as u32)]
            && slots.iter().all(|&id| rest[id].kind == Kind::Slot);
        let slot = cases.iter().position(|&case| case == value).map_or(0, |index| index + 1);
        let way = rest.blocks[rest.entry()].successors[slot];
        Some((rest, way, only_jump(rest, way).filter(|_| is_dispatch)?))
    }

    /// A slot has all its markers, or none.
    fn keeps_markers_together(&self) -> bool {
        let all = [self.head, self.rest].into_iter().flat_map(|it| it.instructions.values());
        let kept = FxHashSet::from_iter(all.map(|it| it.identity));
        let mut fates = FxHashMap::default();
        let mut markers = self.whole.instructions.values().filter(|it| it.kind == Kind::Marker);
        markers.all(|it| {
            let is_kept = kept.contains(&it.identity);
            *fates.entry(it.operands[0]).or_insert(is_kept) == is_kept
        })
    }
}

/// The target, if the block does nothing but jump.
fn only_jump(function: &Function, block: Block) -> Option<Block> {
    let code = &function.blocks[block];
    matches!(code.instructions[..], [only] if function[only].kind == Kind::Jump)
        .then(|| code.successors[0])
}
