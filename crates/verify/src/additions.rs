//! Proves that a change only added code without effects, and replaced the operands that it may.

use laneway_flow::Block;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Fault;
use crate::ir::{Effect, Function, Id, Kind, Operand};

struct Comparison<'a> {
    before: &'a Function,
    after: &'a Function,
    /// Where each instruction of `before` is now, by identity.
    places: FxHashMap<u64, Id>,
    old_blocks: FxHashSet<u64>,
    replacements: FxHashMap<Id, Operand>,
}

/// Proves that `after` runs the instructions of `before` in their order, and on their operands but
/// for `replacements`, which are in terms of `before`.
pub fn verify_additions(
    before: &Function,
    after: &Function,
    replacements: &[(Id, Operand)],
) -> Result<(), Fault> {
    let old = FxHashSet::from_iter(before.instructions.values().map(|it| it.identity));
    let mut places = FxHashMap::default();
    for (id, instruction) in &after.instructions {
        if old.contains(&instruction.identity) {
            places.insert(instruction.identity, id);
        } else if instruction.effect > Effect::Read || instruction.is_observable {
            return Err(Fault::Effect(id));
        }
    }
    let old_blocks = before.blocks.values().map(|it| it.identity).collect();
    let replacements = replacements.iter().copied().collect();
    let comparison = Comparison { before, after, places, old_blocks, replacements };
    let starts = FxHashMap::from_iter(after.blocks.iter().map(|(id, it)| (it.identity, id)));
    if after.blocks[after.entry()].identity != before.blocks[before.entry()].identity {
        return Err(Fault::Instructions(after.entry()));
    }
    before.blocks.iter().try_for_each(|(block, it)| {
        let start = starts.get(&it.identity).ok_or(Fault::Instructions(block))?;
        comparison.check_block(block, *start)
    })
}

impl Comparison<'_> {
    fn is_old(&self, id: Id) -> bool {
        self.places.contains_key(&self.after[id].identity)
    }

    fn check_block(&self, original: Block, start: Block) -> Result<(), Fault> {
        let Self { before, after, .. } = *self;
        let (mut block, mut index) = (start, 0);
        for &old in &before.blocks[original].instructions {
            let new = self.places.get(&before[old].identity).copied();
            let next = self.next_old(block, index).filter(|&(next, _)| Some(next) == new);
            let (new, place) = next.ok_or(Fault::Instructions(block))?;
            (block, index) = (after[new].block, place + 1);
            if !after[new].does_the_same_as(&before[old]) {
                return Err(Fault::Instructions(block));
            }
            if after[new].promises_more_than(&before[old]) {
                return Err(Fault::Promises(new));
            }
            let mut operands = after[new].operands.iter().zip(&before[old].operands);
            if !before[old].is_phi() && !operands.all(|(&new, &old)| self.stands_for(new, old)) {
                return Err(Fault::Operand(new));
            }
        }
        let (new, old) = (&after.blocks[block].successors, &before.blocks[original].successors);
        if new.len() != old.len() {
            return Err(Fault::Successors(block));
        }
        new.iter()
            .zip(old)
            .try_for_each(|(&to, &old)| self.check_edge([block, to], [original, old]))
    }

    /// The old instruction that every way from a place in a block reaches first, and its place.
    fn next_old(&self, block: Block, index: usize) -> Option<(Id, usize)> {
        let (mut pending, mut seen, mut found) = (vec![(block, index)], Vec::new(), None);
        while let Some((block, index)) = pending.pop() {
            let code = &self.after.blocks[block];
            let mut rest = code.instructions.iter().copied().zip(0..).skip(index);
            if let Some(next) = rest.find(|&(id, _)| self.is_old(id)) {
                (*found.get_or_insert(next) == next).then_some(())?;
                continue;
            }
            matches!(self.after[self.after.terminator(block)].kind, Kind::Jump | Kind::Branch)
                .then_some(())?;
            for &next in &code.successors {
                if !seen.contains(&next) {
                    seen.push(next);
                    pending.push((next, 0));
                }
            }
        }
        found
    }

    fn check_edge(&self, [mut from, mut to]: [Block; 2], old: [Block; 2]) -> Result<(), Fault> {
        let Self { before, after, .. } = *self;
        let is_new = |block| !self.old_blocks.contains(&after.blocks[block].identity);
        let only_jumps = |block| {
            after[after.terminator(block)].kind == Kind::Jump
                && !after.blocks[block].instructions.iter().any(|&id| self.is_old(id))
        };
        if is_new(to) && only_jumps(to) {
            (from, to) = (to, after.blocks[to].successors[0]);
        }
        if after.blocks[to].identity != before.blocks[old[1]].identity {
            return Err(Fault::Successors(from));
        }
        for phi in before.phis(old[1]) {
            let new = *self.places.get(&before[phi].identity).ok_or(Fault::Instructions(to))?;
            let inputs = after[new].input(from).zip(before[phi].input(old[0]));
            if !inputs.is_some_and(|(new, old)| self.stands_for(new, old)) {
                return Err(Fault::Operand(new));
            }
        }
        Ok(())
    }

    /// A replacement may have been replaced in its turn.
    fn stands_for(&self, new: Operand, old: Operand) -> bool {
        let replace = |operand: &Operand| match operand {
            Operand::Result(id) => self.replacements.get(id).copied(),
            _ => None,
        };
        let is_new = |old| match (new, old) {
            (Operand::Result(new), Operand::Result(old)) => {
                self.after[new].identity == self.before[old].identity
            }
            _ => new == old,
        };
        std::iter::successors(Some(old), replace).take(1 + self.replacements.len()).any(is_new)
    }
}
