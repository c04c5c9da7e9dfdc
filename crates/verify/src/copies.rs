//! Proves that every copy of a block does what its original does.
//!
//! It walks the new function and the plan together, from their entries. A *node* is a new block in
//! its role: a copy, or *glue* that only leads on to one. A copy must run its original's *anchored*
//! instructions, in order. The others have no effect and may stand anywhere, so only their results
//! matter, and `uses` proves those.
//!
//! ```text
//!   original            new
//!   goto *p             if (p == &&add) goto add';     the copy
//!                       goto *p                        glue
//! ```

use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use laneway_flow::Block;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Fault;
use crate::ir::{Arithmetic, Comparison, Effect, Function, Id, Instruction, Kind, Operand};
use crate::uses::{self, Use};

/// What a plan says of one function, or of one clone.
pub struct Split {
    /// The first is the entry.
    pub copies: Vec<BlockCopy>,
    /// Whether it is a clone that returns a tag with its result.
    pub is_tagged: bool,
}

pub struct BlockCopy {
    pub block: Block,
    /// The original's successors that this copy may go to, each with the copy that it does go to.
    pub successors: FxHashMap<Block, usize>,
    /// The results and parameters that are known here.
    pub constants: Vec<(Operand, u64)>,
    /// The selects whose condition is known here.
    pub selects: Vec<(Id, bool)>,
    /// The indirect calls whose callee is known here, and the divisions whose divisor is.
    pub last_operands: Vec<(Id, Operand)>,
    pub call: Option<CloneCall>,
    pub tag: u32,
    /// Whether it calls the original function afresh, in place of running its block.
    pub starts_over: bool,
}

/// The clone that a block's last call goes to.
pub struct CloneCall {
    pub clone: u64,
    pub cloned_from: u64,
    /// The copy of the return site for each tag.
    pub returns: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct NodeId(u32);
entity_impl!(NodeId);

pub(crate) struct Node {
    pub block: Block,
    /// The original block that it is a copy of, or that glue comes after.
    pub original: Block,
    /// None for glue.
    pub copy: Option<usize>,
    pub predecessors: Vec<NodeId>,
}

/// The new function, laid over the original.
pub(crate) struct Overlay<'a> {
    pub before: &'a Function,
    pub after: &'a Function,
    pub split: &'a Split,
    pub nodes: PrimaryMap<NodeId, Node>,
    /// The original instruction whose result an anchored one gives.
    pub originals: FxHashMap<(NodeId, Id), Id>,
}

struct Walk<'a> {
    overlay: Overlay<'a>,
    known: FxHashMap<(Block, Block, Option<usize>), NodeId>,
    edges: FxHashSet<(NodeId, NodeId)>,
    unchecked: Vec<NodeId>,
    uses: Vec<Use>,
}

/// Proves that `after` does what `before` does, if what `split` says is known is true.
pub fn verify_copies(before: &Function, after: &Function, split: &Split) -> Result<(), Fault> {
    let (nodes, originals, known, edges, unchecked, uses) = Default::default();
    let overlay = Overlay { before, after, split, nodes, originals };
    let mut walk = Walk { overlay, known, edges, unchecked, uses };
    walk.node(after.entry(), before.entry(), Some(0));
    while let Some(node) = walk.unchecked.pop() {
        walk.check(node)?;
    }
    walk.overlay.check_restarts()?;
    uses::verify(&walk.overlay, walk.uses)
}

pub(crate) fn is_anchored(instruction: &Instruction) -> bool {
    instruction.effect != Effect::None && !instruction.is_phi()
}

/// Without the terminator, unless that is a call.
fn anchored(function: &Function, block: Block) -> Vec<Id> {
    let exit = function.terminator(block);
    let is_listed = |&id: &Id| match id == exit {
        true => function[id].kind == Kind::Call,
        false => is_anchored(&function[id]),
    };
    function.blocks[block].instructions.iter().copied().filter(is_listed).collect()
}

fn symbol(identity: u64) -> Operand {
    Operand::Constant { identity, bits: 64, offset: 0 }
}

impl<'a> Walk<'a> {
    fn node(&mut self, block: Block, original: Block, copy: Option<usize>) -> NodeId {
        *self.known.entry((block, original, copy)).or_insert_with(|| {
            let id = self.overlay.nodes.push(Node { block, original, copy, predecessors: vec![] });
            self.unchecked.extend(copy.map(|_| id));
            id
        })
    }

    fn link(&mut self, from: NodeId, to: NodeId) {
        if self.edges.insert((from, to)) {
            self.overlay.nodes[to].predecessors.push(from);
        }
    }

    fn enter_copy(&mut self, from: NodeId, block: Block, copy: usize) {
        let to = self.node(block, self.overlay.split.copies[copy].block, Some(copy));
        self.link(from, to);
    }

    fn enter_glue(&mut self, from: NodeId, block: Block) -> Result<NodeId, Fault> {
        if !anchored(self.overlay.after, block).is_empty() {
            return Err(Fault::Instructions(block));
        }
        let to = self.node(block, self.overlay.nodes[from].original, None);
        self.link(from, to);
        Ok(to)
    }

    fn require(&mut self, node: NodeId, user: Id, new: Operand, original: Operand) {
        self.uses.push(Use { node, user, new, original });
    }

    fn require_all(&mut self, node: NodeId, user: Id, new: &[Operand], original: &[Operand]) {
        new.iter().zip(original).for_each(|(&new, &it)| self.require(node, user, new, it));
    }

    fn check(&mut self, node: NodeId) -> Result<(), Fault> {
        let Overlay { before, after, .. } = self.overlay;
        let Node { block, original, .. } = self.overlay.nodes[node];
        let copy = self.overlay.copy(node).expect("only copies are checked");
        if copy.starts_over {
            return self.check_restart(node, copy);
        }
        let (new, old) = (anchored(after, block), anchored(before, original));
        if new.len() != old.len() {
            return Err(Fault::Instructions(block));
        }
        let mut pairs = new.into_iter().zip(old);
        let call = copy.call.as_ref().and_then(|call| Some((call, pairs.next_back()?)));
        pairs.try_for_each(|pair| self.check_instruction(node, pair))?;
        let tagged = call.map(|(call, pair)| self.check_call(node, call, pair)).transpose()?;

        let (exit, old_exit) = (after.terminator(block), before.terminator(original));
        match before[old_exit].kind {
            Kind::Return(_) if self.overlay.split.is_tagged => {
                self.check_return(node, copy, before[old_exit].operands.first().copied())
            }
            Kind::ComputedGoto => (copy.successors.iter())
                .try_for_each(|(&to, &next)| self.check_goto(node, copy, to, next)),
            Kind::Branch | Kind::Switch(_) if after[exit].kind == Kind::Jump => {
                self.check_decided(node, copy)
            }
            _ => {
                if before[old_exit].kind != Kind::Call {
                    self.check_instruction(node, (exit, old_exit))?;
                }
                self.check_successors(node, copy, tagged.flatten())
            }
        }
    }

    fn check_instruction(&mut self, node: NodeId, (new, old): (Id, Id)) -> Result<(), Fault> {
        let Overlay { before, after, .. } = self.overlay;
        if !after[new].does_the_same_as(&before[old]) {
            return Err(Fault::Instructions(after[new].block));
        }
        if after[new].promises_more_than(&before[old]) {
            return Err(Fault::Promises(new));
        }
        let mut known = self.overlay.copy(node).into_iter().flat_map(|copy| &copy.last_operands);
        let operands = &after[new].operands;
        let is_folded = known.any(|(id, it)| *id == old && operands.last() == Some(it));
        let unknown = &operands[..operands.len() - usize::from(is_folded)];
        self.require_all(node, new, unknown, &before[old].operands);
        self.overlay.originals.insert((node, new), old);
        Ok(())
    }

    /// Returns the pair if the new call gives a tag.
    fn check_call(
        &mut self,
        node: NodeId,
        call: &CloneCall,
        (new, old): (Id, Id),
    ) -> Result<Option<(Id, Id)>, Fault> {
        let Overlay { before, after, .. } = self.overlay;
        let arguments = |it: &'a Instruction, callee| {
            let (&last, arguments) = it.operands.split_last()?;
            (it.kind == Kind::Call && last == symbol(callee)).then_some(arguments)
        };
        let both =
            arguments(&after[new], call.clone).zip(arguments(&before[old], call.cloned_from));
        let (passed, expected) =
            both.filter(|(a, b)| a.len() == b.len()).ok_or(Fault::Callee(new))?;
        self.require_all(node, new, passed, expected);
        if call.returns.len() > 1 {
            return Ok(Some((new, old)));
        }
        self.overlay.originals.insert((node, new), old);
        Ok(None)
    }

    fn check_successors(
        &mut self,
        node: NodeId,
        copy: &BlockCopy,
        tagged: Option<(Id, Id)>,
    ) -> Result<(), Fault> {
        let Node { block, original, .. } = self.overlay.nodes[node];
        let new = &self.overlay.after.blocks[block].successors;
        let old = &self.overlay.before.blocks[original].successors;
        if new.len() != old.len() {
            return Err(Fault::Successors(block));
        }
        for (slot, (&target, original)) in new.iter().zip(old).enumerate() {
            match (tagged.zip(copy.call.as_ref()), copy.successors.get(original)) {
                (Some((pair, call)), _) if slot == 0 => {
                    self.check_return_sites(node, target, pair, &call.returns)?;
                }
                (_, Some(&next)) => self.enter_copy(node, target, next),
                (_, None) => {}
            }
        }
        Ok(())
    }

    fn check_decided(&mut self, node: NodeId, copy: &BlockCopy) -> Result<(), Fault> {
        let block = self.overlay.nodes[node].block;
        let &[&next] = &Vec::from_iter(copy.successors.values())[..] else {
            return Err(Fault::Successors(block));
        };
        self.enter_copy(node, self.overlay.after.blocks[block].successors[0], next);
        Ok(())
    }

    /// A tagged call returns to glue that takes its result apart, and switches on the tag.
    fn check_return_sites(
        &mut self,
        from: NodeId,
        block: Block,
        (call, original): (Id, Id),
        returns: &[usize],
    ) -> Result<(), Fault> {
        let (after, glue) = (self.overlay.after, self.enter_glue(from, block)?);
        let field = |index| {
            let is_it = |&id: &Id| {
                after[id].kind == Kind::Extract(index)
                    && after[id].operands == [Operand::Result(call)]
            };
            after.blocks[block].instructions.iter().copied().find(is_it)
        };
        self.overlay.originals.extend(field(0).map(|result| ((glue, result), original)));
        // Without a result, the tag is all that the call gives.
        let tag = if after[call].bits.is_some() { Some(call) } else { field(1) };
        let exit = &after[after.terminator(block)];
        let cases = match (&exit.kind, tag) {
            (Kind::Switch(cases), Some(tag)) if exit.operands == [Operand::Result(tag)] => cases,
            _ => return Err(Fault::Successors(block)),
        };
        for (tag, &site) in (0..).zip(returns) {
            let slot = cases.iter().position(|&case| case == tag).map_or(0, |index| index + 1);
            self.enter_copy(glue, after.blocks[block].successors[slot], site);
        }
        Ok(())
    }

    /// Follows the new code with the address of `target`, which must lead to the copy `next`.
    fn check_goto(
        &mut self,
        mut node: NodeId,
        copy: &BlockCopy,
        target: Block,
        next: usize,
    ) -> Result<(), Fault> {
        let Overlay { before, after, .. } = self.overlay;
        let address = before[before.terminator(copy.block)].operands[0];
        let label = before.blocks[target].identity;
        let is_goto = |block| after[after.terminator(block)].kind == Kind::ComputedGoto;
        for _ in after.blocks.keys() {
            let block = self.overlay.nodes[node].block;
            let (exit, successors) = (after.terminator(block), &after.blocks[block].successors);
            let wrong = Fault::Successors(block);
            let (block, has_arrived) = match after[exit].kind {
                Kind::Jump if is_goto(successors[0]) => (successors[0], false),
                Kind::Jump => return self.check_decided(node, copy),
                Kind::ComputedGoto => {
                    self.require(node, exit, after[exit].operands[0], address);
                    let found = successors.iter().find(|&&it| after.blocks[it].identity == label);
                    (*found.ok_or(wrong)?, true)
                }
                Kind::Branch => {
                    let (tested, other) = label_test(after, exit).ok_or(wrong)?;
                    self.require(node, exit, tested, address);
                    (successors[usize::from(other != label)], other == label)
                }
                _ => return Err(wrong),
            };
            if has_arrived {
                self.enter_copy(node, block, next);
                return Ok(());
            }
            node = self.enter_glue(node, block)?;
        }
        Err(Fault::Successors(self.overlay.nodes[node].block))
    }

    /// Returns the clone's result without its tag, if it has a result.
    fn returned(&self, node: NodeId, copy: &BlockCopy) -> Result<Option<Operand>, Fault> {
        let after = self.overlay.after;
        let block = self.overlay.nodes[node].block;
        let exit = after.terminator(block);
        let Kind::Return(fields) = after[exit].kind else { return Err(Fault::Successors(block)) };
        let whole = after[exit].operands.first().copied();
        if !self.overlay.split.is_tagged {
            return Ok(whole);
        }
        let (result, tag) = fields.map_or((None, whole), |[result, tag]| (Some(result), Some(tag)));
        let is_right = tag == Some(Operand::Integer { bits: 32, value: copy.tag.into() });
        is_right.then_some(result).ok_or(Fault::Tag(exit))
    }

    fn check_return(
        &mut self,
        node: NodeId,
        copy: &BlockCopy,
        original: Option<Operand>,
    ) -> Result<(), Fault> {
        let exit = self.overlay.after.terminator(self.overlay.nodes[node].block);
        match (self.returned(node, copy)?, original) {
            (Some(new), Some(original)) => self.require(node, exit, new, original),
            (None, None) => {}
            _ => return Err(Fault::Operand(exit)),
        }
        Ok(())
    }

    fn check_restart(&mut self, node: NodeId, copy: &BlockCopy) -> Result<(), Fault> {
        let Overlay { before, after, .. } = self.overlay;
        let block = self.overlay.nodes[node].block;
        let &[call] = &anchored(after, block)[..] else { return Err(Fault::Instructions(block)) };
        let parameters = (0..before.parameter_count).map(Operand::Parameter);
        let expected = Vec::from_iter(parameters.chain([symbol(before.identity)]));
        if after[call].kind != Kind::Call || after[call].operands.len() != expected.len() {
            return Err(Fault::Instructions(block));
        }
        self.require_all(node, call, &after[call].operands, &expected);
        match self.returned(node, copy)? {
            Some(result) if result != Operand::Result(call) => {
                Err(Fault::Operand(after.terminator(block)))
            }
            _ => Ok(()),
        }
    }
}

/// The address and the label, if the branch tests whether they are equal.
fn label_test(function: &Function, branch: Id) -> Option<(Operand, u64)> {
    let test = function.definition(function[branch].operands[0])?;
    let &[address, Operand::Label(label)] = &test.operands[..] else { return None };
    let is_equality = test.kind == Kind::Arithmetic(Arithmetic::Compare(Comparison::EQUAL));
    is_equality.then_some((address, label))
}

impl<'a> Overlay<'a> {
    pub fn copy(&self, node: NodeId) -> Option<&'a BlockCopy> {
        Some(&self.split.copies[self.nodes[node].copy?])
    }

    /// Whatever ran before a copy that starts over will run again.
    fn check_restarts(&self) -> Result<(), Fault> {
        let mut is_repeated: SecondaryMap<NodeId, bool> = SecondaryMap::new();
        for restart in self.nodes.keys() {
            let mut pending = match self.copy(restart) {
                Some(copy) if copy.starts_over => self.nodes[restart].predecessors.clone(),
                _ => continue,
            };
            while let Some(node) = pending.pop() {
                if !std::mem::replace(&mut is_repeated[node], true) {
                    let code = &self.before.blocks[self.nodes[node].original].instructions;
                    if code.iter().any(|&id| self.before[id].is_observable) {
                        return Err(Fault::Restart(self.nodes[restart].block));
                    }
                    pending.extend(&self.nodes[node].predecessors);
                }
            }
        }
        Ok(())
    }
}
