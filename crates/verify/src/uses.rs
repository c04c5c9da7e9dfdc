//! Proves that each use in the copies gets the value that the original would have had there.
//!
//! As in regalloc2's checker, values are symbols, and the proof covers every path. It runs
//! backwards, so its cost is that of the live ranges: a use asks that a new operand hold an
//! original one, and hands the question to its predecessors, through the phis of either function,
//! until both are defined by the same step. A question that comes round again needs no new answer.

use rustc_hash::FxHashSet;

use crate::Fault;
use crate::copies::{NodeId, Overlay, is_anchored};
use crate::ir::{Function, Id, Kind, Operand};

/// At the end of `node`, `new` must hold what `original` does in the original function.
#[derive(Clone, Copy)]
pub struct Use {
    pub node: NodeId,
    /// The instruction to blame.
    pub user: Id,
    pub new: Operand,
    pub original: Operand,
}

struct Prover<'a> {
    overlay: &'a Overlay<'a>,
    /// The original's labels that are gone. Their addresses are no longer what they were.
    deleted: FxHashSet<u64>,
    pending: Vec<Use>,
}

pub fn verify(overlay: &Overlay<'_>, uses: Vec<Use>) -> Result<(), Fault> {
    let labels = |function: &Function| -> FxHashSet<_> {
        function.blocks.values().filter(|it| it.is_label).map(|it| it.identity).collect()
    };
    let deleted = &labels(overlay.before) - &labels(overlay.after);
    let mut prover = Prover { overlay, deleted, pending: uses };
    let mut asked = FxHashSet::default();
    while let Some(Use { node, user, new, original }) = prover.pending.pop() {
        let (new, original) = (unhidden(overlay.after, new), unhidden(overlay.before, original));
        if !prover.is_evident(new, original) && asked.insert((node, new, original)) {
            prover.ask(Use { node, user, new, original }).ok_or(Fault::Operand(user))?;
        }
    }
    Ok(())
}

fn unhidden(function: &Function, mut operand: Operand) -> Operand {
    while let Some(hide) = function.definition(operand).filter(|it| it.kind == Kind::Hide) {
        operand = hide.operands[0];
    }
    operand
}

fn is_integer(operand: Operand, number: u64) -> bool {
    matches!(operand, Operand::Integer { value, .. } if value == number)
}

impl Prover<'_> {
    /// Whether the two are the same wherever they are asked for.
    fn is_evident(&self, new: Operand, original: Operand) -> bool {
        let entry = NodeId::from_u32(0);
        let is_constant = !matches!(new, Operand::Result(_) | Operand::Parameter(_));
        match (new, original) {
            // The entry runs once.
            (Operand::Result(new), Operand::Result(original)) => {
                self.overlay.originals.get(&(entry, new)) == Some(&original)
            }
            _ if new == original => true,
            (_, Operand::Parameter(_)) => self.is_known(entry, new, original),
            (_, Operand::Label(label)) => is_constant && self.deleted.contains(&label),
            (_, Operand::FromLabels(_)) => is_constant && !self.deleted.is_empty(),
            _ => false,
        }
    }

    /// Whether the plan says that `original` is the constant `new` in this node.
    fn is_known(&self, node: NodeId, new: Operand, original: Operand) -> bool {
        let mut constants = self.overlay.copy(node).into_iter().flat_map(|copy| &copy.constants);
        constants.any(|&(known, number)| known == original && is_integer(new, number))
    }

    /// Answers the question, or puts others in its place. None if the answer is no.
    fn ask(&mut self, question: Use) -> Option<()> {
        let Overlay { before, after, nodes, originals, .. } = self.overlay;
        let Use { node: id, new, original, .. } = question;
        let node = &nodes[id];
        let defined = after.definition(new).filter(|it| it.block == node.block);
        let old_defined = before
            .definition(original)
            .filter(|it| node.copy.is_some() && it.block == node.original);
        if old_defined.is_some() && self.is_known(id, new, original) {
            return Some(());
        }
        if let (Operand::Result(new), Operand::Result(original)) = (new, original)
            && let Some(defined) = defined.filter(|it| !it.is_phi())
        {
            return match originals.get(&(id, new)) {
                Some(&given) => (given == original).then_some(()),
                None if is_anchored(defined) => None,
                None => self.ask_of_operands(question, new, original),
            };
        }
        if defined.into_iter().chain(old_defined).any(|it| !it.is_phi())
            || node.predecessors.is_empty()
        {
            return None;
        }
        for &earlier in &node.predecessors {
            let from = &nodes[earlier];
            let new = defined.map_or(Some(new), |phi| phi.input(from.block))?;
            let original = old_defined.map_or(Some(original), |phi| phi.input(from.original))?;
            self.pending.push(Use { node: earlier, new, original, ..question });
        }
        Some(())
    }

    /// An instruction without effects may be computed again in a later block: while its result is
    /// live, none of its operands can have changed.
    fn ask_of_operands(&mut self, question: Use, new: Id, original: Id) -> Option<()> {
        let (defined, old) = (&self.overlay.after[new], &self.overlay.before[original]);
        if !defined.does_the_same_as(old) || defined.promises_more_than(old) {
            return None;
        }
        let mut selects = self.overlay.copy(question.node).into_iter().flat_map(|it| &it.selects);
        let is_decided = selects
            .any(|&(it, side)| it == original && is_integer(defined.operands[0], side.into()));
        let operands = defined.operands.iter().zip(&old.operands).skip(is_decided.into());
        self.pending.extend(operands.map(|(&new, &original)| Use { new, original, ..question }));
        Some(())
    }
}
