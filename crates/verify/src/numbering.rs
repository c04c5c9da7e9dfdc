//! Gives every value a term over the phis, loads, calls and selects that it is computed from.
//!
//! Phis of one block whose inputs differ by the same constant share a leaf, which shows that `i`
//! and `i + 1` stay one apart. That takes guessing that back edges agree, until nothing changes.

use cranelift_entity::SecondaryMap;
use laneway_flow::{Block, Order};
use rustc_hash::FxHashMap;

use crate::ir::{Access, Arithmetic, Effect, Function, Id, Kind, Operand, Scale};
use crate::terms::{Operation, Term, TermId, Terms};

/// The guesses settle in two passes more than loops nest. Past this, every phi is a leaf.
const MOST_PASSES: usize = 32;

/// A value with a deeper term or a longer sum is a leaf, which keeps long chains linear. Both are
/// well above the size of anything that is reused.
const DEEPEST_TERM: u32 = 64;
const LONGEST_SUM: usize = 64;

pub struct Numbering<'a> {
    function: &'a Function,
    pub terms: Terms,
    of_results: SecondaryMap<Id, Option<TermId>>,
}

impl<'a> Numbering<'a> {
    pub fn new(function: &'a Function, order: &Order<Block>) -> Self {
        let mut numbering =
            Self { function, terms: Terms::default(), of_results: SecondaryMap::new() };
        if (0..MOST_PASSES).all(|_| numbering.pass(order, true)) {
            numbering.pass(order, false);
        }
        numbering
    }

    pub fn term(&mut self, operand: Operand) -> TermId {
        match operand {
            Operand::Result(id) if let Some(term) = self.of_results[id] => term,
            Operand::Integer { bits, value } => self.terms.constant(bits, value),
            Operand::Constant { identity, bits, offset } => {
                let base =
                    self.terms.intern(Term::Leaf(Operand::Constant { identity, bits, offset: 0 }));
                self.terms.sum(bits, offset, &[(base, 1)])
            }
            _ => self.terms.intern(Term::Leaf(operand)),
        }
    }

    /// The result in terms of the operands and of memory, where the instruction stands. None if it
    /// depends on more.
    pub fn meaning(&mut self, id: Id) -> Option<TermId> {
        let instruction = &self.function[id];
        let is_load =
            matches!(instruction.kind, Kind::Load(_)) && instruction.effect == Effect::Read;
        let is_pure_call = instruction.kind == Kind::Call
            && instruction.effect == Effect::Read
            && !instruction.is_observable;
        if instruction.is_phi() || (instruction.effect > Effect::Trap && !is_load && !is_pure_call)
        {
            return None;
        }
        let operands = Vec::from_iter(instruction.operands.iter().map(|&it| self.term(it)));
        let arithmetic = match instruction.kind {
            Kind::Load(access) => return Some(self.terms.intern(Term::Load(access, operands[0]))),
            // As a load of no known bytes, from an address that only the same call has.
            Kind::Call if is_pure_call => {
                let operation = Operation { identity: 0, arithmetic: None, bits: instruction.bits };
                let call = self.terms.apply(operation, operands);
                return Some(
                    self.terms.intern(Term::Load(Access { type_identity: 0, bytes: 0 }, call)),
                );
            }
            Kind::Address { offset, ref scales } => {
                let arithmetic = Some(Arithmetic::SignExtend);
                let extension = Operation { identity: 0, arithmetic, bits: Some(64) };
                let multiple = |(index, scale): (TermId, &Scale)| match scale.is_narrow {
                    true => (self.terms.apply(extension, vec![index]), scale.bytes),
                    false => (index, scale.bytes),
                };
                let multiples = Vec::from_iter(operands.into_iter().zip(scales).map(multiple));
                return Some(self.terms.sum(64, offset, &multiples));
            }
            Kind::Arithmetic(arithmetic) => Some(arithmetic),
            _ => None,
        };
        let (identity, bits) = (instruction.operation, instruction.bits);
        Some(self.terms.apply(Operation { identity, arithmetic, bits }, operands))
    }

    /// Tells whether any term changed.
    fn pass(&mut self, order: &Order<Block>, merges_phis: bool) -> bool {
        let (function, mut changed) = (self.function, false);
        for &block in order.nodes() {
            let phis = if merges_phis { self.merge_phis(block, order) } else { Vec::new() };
            for (index, &id) in function.blocks[block].instructions.iter().enumerate() {
                let term = phis.get(index).copied().or_else(|| self.lasting_meaning(id));
                let term = term.unwrap_or_else(|| self.leaf(id));
                changed |= self.of_results[id].replace(term) != Some(term);
            }
        }
        changed
    }

    fn leaf(&mut self, id: Id) -> TermId {
        self.terms.intern(Term::Leaf(Operand::Result(id)))
    }

    /// Memory may change after a load. A select stays a leaf so that a proof can part there.
    fn lasting_meaning(&mut self, id: Id) -> Option<TermId> {
        let instruction = &self.function[id];
        if instruction.effect > Effect::Trap
            || instruction.kind == Kind::Arithmetic(Arithmetic::Select)
        {
            return None;
        }
        self.meaning(id).filter(|&term| match &self.terms[term] {
            Term::Sum { parts, .. } if parts.len() > LONGEST_SUM => false,
            // It may never be used, and so says nothing of a phi that takes it.
            Term::Undefined => false,
            _ => self.terms.depth(term) <= DEEPEST_TERM,
        })
    }

    fn merge_phis(&mut self, block: Block, order: &Order<Block>) -> Vec<TermId> {
        let function = self.function;
        let mut classes = FxHashMap::default();
        let number = |phi| {
            let inputs = self.inputs(phi, order);
            let Some(&(_, first)) = inputs.first() else { return self.leaf(phi) };
            if inputs.iter().all(|input| input.1 == first) {
                return first;
            }
            let bits = function[phi].bits.unwrap_or(64);
            let offset =
                if let Term::Sum { constant, .. } = self.terms[first] { constant } else { 0 };
            let shift = |&(source, term): &(Block, TermId)| {
                (source, self.terms.sum(bits, offset.wrapping_neg(), &[(term, 1)]))
            };
            let class = (function[phi].operation, Vec::from_iter(inputs.iter().map(shift)));
            let &mut (leader, own_offset) = classes.entry(class).or_insert((phi, offset));
            let leader = self.leaf(leader);
            self.terms.sum(bits, offset.wrapping_sub(own_offset), &[(leader, 1)])
        };
        function.phis(block).map(number).collect()
    }

    /// Those that have a term by now, by their block.
    fn inputs(&mut self, phi: Id, order: &Order<Block>) -> Vec<(Block, TermId)> {
        let phi = &self.function[phi];
        let Kind::Phi(sources) = &phi.kind else { return Vec::new() };
        let mut inputs = Vec::new();
        for (&source, &operand) in sources.iter().zip(&phi.operands) {
            let is_ahead = matches!(operand, Operand::Result(id) if self.of_results[id].is_none());
            if order.is_reachable(source) && !is_ahead {
                inputs.push((source, self.term(operand)));
            }
        }
        inputs.sort_unstable();
        inputs
    }
}
