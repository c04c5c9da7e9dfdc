//! Proves that the value carried to a load or a computation equals its result.
//!
//! The claim is taken backwards along every path, as a weakest precondition, until its two sides
//! are the same term. A claim that comes round a loop again needs no new proof.
//!
//! ```text
//!   t = phi [x, a], [y, b]        claim: t = a[i]
//!   u = a[i]                      at the end of a: x = a[i];  at the end of b: y = a[i]
//! ```
//!
//! A store to the same address gives its value, and one that overlaps it or anything that
//! synchronizes ends the proof. Of other writes, alias analysis is trusted to have been right. The
//! result of a pure call counts as a load.

use laneway_flow::{Block, Graph, Order};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Fault;
use crate::ir::{Access, Arithmetic, Comparison, Effect, Function, Id, Kind, Operand};
use crate::numbering::Numbering;
use crate::terms::{Contents, Term, TermId, Terms};

/// A true claim takes a few hundred at most. A false one may change on every turn of a loop.
const MOST_STEPS: usize = 100_000;

/// Before so many instructions of `block` have run, `carrier` must equal `wanted`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Claim {
    block: Block,
    index: usize,
    carrier: Carrier,
    wanted: TermId,
    /// The test that has found that the store before it did not reach `wanted`.
    guard: Option<Operand>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Carrier {
    /// Its definition is still to come.
    Value(Operand),
    Term(TermId),
}

struct Prover<'a> {
    function: &'a Function,
    /// The instructions from before the change, by identity.
    old: FxHashSet<u64>,
    graph: Graph,
    order: Order<Block>,
    numbering: Numbering<'a>,
    assumed: FxHashSet<Claim>,
    pending: Vec<Claim>,
}

/// `after` is `before` with the carriers added. Each of `reused` is one of its instructions, and
/// the value that is to replace that.
pub fn verify_reuse(
    before: &Function,
    after: &Function,
    reused: &[(Id, Operand)],
) -> Result<(), Fault> {
    let graph = after.graph();
    let order = Order::new(&graph);
    let numbering = Numbering::new(after, &order);
    let old = before.instructions.values().map(|it| it.identity).collect();
    let (assumed, pending) = Default::default();
    let mut prover = Prover { function: after, old, graph, order, numbering, assumed, pending };
    reused.iter().try_for_each(|&(user, it)| prover.prove(user, it).ok_or(Fault::Reuse(user)))
}

fn overlap(distance: u64, first: Access, second: Access) -> bool {
    distance < first.bytes || distance.wrapping_neg() < second.bytes
}

/// Each method returns None if its claim is false.
impl Prover<'_> {
    fn prove(&mut self, user: Id, carrier: Operand) -> Option<()> {
        let block = self.function[user].block;
        let index = self.function.blocks[block].instructions.binary_search(&user).ok()?;
        let (carrier, wanted) = (Carrier::Value(carrier), self.numbering.meaning(user)?);
        self.pending.push(Claim { block, index, carrier, wanted, guard: None });
        for _ in 0..MOST_STEPS {
            let Some(claim) = self.pending.pop() else { return Some(()) };
            if self.order.is_reachable(claim.block) && self.assumed.insert(claim) {
                self.follow(claim)?;
            }
        }
        None
    }

    fn term(&mut self, carrier: Carrier) -> TermId {
        match carrier {
            Carrier::Value(operand) => self.numbering.term(operand),
            Carrier::Term(term) => term,
        }
    }

    /// Takes the claim to the start of its block, and on to the predecessors.
    fn follow(&mut self, mut claim: Claim) -> Option<()> {
        let function = self.function;
        loop {
            let (carried, terms) = (self.term(claim.carrier), &self.numbering.terms);
            if carried == claim.wanted || terms.may_contain(claim.wanted, Contents::UNDEFINED) {
                return Some(());
            }
            let [left, right] =
                [carried, claim.wanted].map(|it| terms.may_contain(it, Contents::UNKNOWN));
            if left != right {
                return None;
            }
            if let (Carrier::Term(_), &Term::Load(ours, a), &Term::Load(theirs, b)) =
                (claim.carrier, &terms[carried], &terms[claim.wanted])
                && ours == theirs
            {
                (claim.carrier, claim.wanted) = (Carrier::Term(a), b);
                continue;
            }
            let earlier = function.blocks[claim.block].instructions[..claim.index].last();
            let Some(&id) = earlier.filter(|&&id| !function[id].is_phi()) else {
                return self.leave_block(claim);
            };
            claim.index -= 1;
            if claim.carrier == Carrier::Value(Operand::Result(id)) {
                if function[id].kind == Kind::Arithmetic(Arithmetic::Select) {
                    self.part_at_select(claim, id);
                    return Some(());
                }
                claim.carrier = Carrier::Term(carried);
            }
            self.pass(&mut claim, id)?;
        }
    }

    /// Rewrites both sides. A carrier that is still a value is not affected by what comes after it.
    fn rewrite(
        &mut self,
        claim: &mut Claim,
        wanted: Contents,
        mut change: impl FnMut(&mut Terms, TermId) -> TermId,
    ) {
        let terms = &mut self.numbering.terms;
        claim.wanted = terms.rewrite(claim.wanted, wanted, &mut change);
        if let Carrier::Term(term) = &mut claim.carrier {
            *term = terms.rewrite(*term, wanted, &mut change);
        }
    }

    /// Takes the claim from after an instruction to before it.
    fn pass(&mut self, claim: &mut Claim, id: Id) -> Option<()> {
        let instruction = &self.function[id];
        match (instruction.effect, &instruction.kind) {
            (Effect::Synchronize, _) => self.change_loads(claim, |_, _, _| Some(None)),
            (_, &Kind::Store(written)) => {
                let [value, address] =
                    [0, 1].map(|it| self.numbering.term(instruction.operands[it]));
                if let Some(guard) = claim.guard.take() {
                    self.check_guard(guard, (written, address), claim.wanted)?;
                }
                self.change_loads(claim, |terms, read, from| {
                    match terms.distance(address, from)? {
                        0 if read == written => Some(Some(value)),
                        distance => overlap(distance, written, read).then_some(None),
                    }
                });
            }
            _ => {}
        }
        let result = Operand::Result(id);
        let (leaf, contents) = (Term::Leaf(result), Contents::leaf(result));
        let sides = [claim.wanted, self.term(claim.carrier)];
        if sides.iter().any(|&side| self.numbering.terms.may_contain(side, contents)) {
            let meaning =
                self.numbering.meaning(id).unwrap_or_else(|| self.numbering.terms.unknown());
            self.rewrite(claim, contents, |terms, it| if terms[it] == leaf { meaning } else { it });
        }
        Some(())
    }

    /// `written` tells whether a load is affected, and then what it reads if that is known.
    fn change_loads(
        &mut self,
        claim: &mut Claim,
        written: impl Fn(&mut Terms, Access, TermId) -> Option<Option<TermId>>,
    ) {
        let mut unknowns = FxHashMap::default();
        self.rewrite(claim, Contents::LOAD, |terms, term| {
            let Term::Load(read, address) = terms[term] else { return term };
            match written(terms, read, address) {
                None => term,
                Some(Some(value)) => value,
                Some(None) => *unknowns.entry(term).or_insert_with(|| terms.unknown()),
            }
        });
    }

    fn part_at_select(&mut self, claim: Claim, select: Id) {
        let operands = &self.function[select].operands;
        let condition = self.numbering.term(operands[0]);
        for side in [1, 2] {
            let mut claim = Claim { carrier: Carrier::Value(operands[side]), ..claim };
            self.rewrite(&mut claim, Contents::ANY, |terms, term| match &terms[term] {
                Term::Apply(operation, parts)
                    if operation.arithmetic == Some(Arithmetic::Select)
                        && parts[0] == condition =>
                {
                    parts[side]
                }
                _ => term,
            });
            self.pending.push(claim);
        }
    }

    fn leave_block(&mut self, claim: Claim) -> Option<()> {
        let edges = self.graph.incoming(claim.block);
        let sources = Vec::from_iter(edges.iter().map(|&it| self.graph.source(it)));
        for &source in &sources {
            let earlier = self.cross_edge(claim, source)?;
            self.pending.push(earlier);
        }
        (!sources.is_empty()).then_some(())
    }

    /// Takes the claim from the start of its block to the end of `source`.
    fn cross_edge(&mut self, mut claim: Claim, source: Block) -> Option<Claim> {
        let (function, block) = (self.function, claim.block);
        let sides = [claim.wanted, self.term(claim.carrier)];
        let mut inputs = FxHashMap::default();
        for phi in function.phis(block) {
            let result = Operand::Result(phi);
            let terms = &self.numbering.terms;
            if sides.iter().any(|&side| terms.may_contain(side, Contents::leaf(result))) {
                inputs
                    .insert(Term::Leaf(result), self.numbering.term(function[phi].input(source)?));
            }
        }
        // Phis read all their inputs before any of them changes, so this is one step.
        self.rewrite(&mut claim, Contents::ANY, |terms, it| *inputs.get(&terms[it]).unwrap_or(&it));

        let exit = &function[function.terminator(source)];
        let outcome = match (&exit.kind, &function.blocks[source].successors[..]) {
            (Kind::Branch, &[if_true, if_false]) if if_true != if_false => Some(block == if_true),
            _ => None,
        };
        if let Carrier::Value(value) = claim.carrier
            && let Some(phi) = function.definition(value)
            && phi.is_phi()
            && phi.block == block
        {
            claim.carrier = Carrier::Value(phi.input(source)?);
            if let Some(overlaps) = outcome.filter(|_| !self.old.contains(&exit.identity)) {
                claim.guard = Some((!overlaps).then_some(exit.operands[0])?);
            }
        }
        // Only a constant can carry what a branch has shown.
        if let Some(outcome) = outcome
            && self.numbering.term(exit.operands[0]) == claim.wanted
            && let carried = self.term(claim.carrier)
            && self.numbering.terms.as_constant(carried).is_some()
        {
            claim.wanted = self.numbering.terms.constant(1, outcome.into());
        }
        Some(Claim { block: source, index: function.blocks[source].instructions.len(), ..claim })
    }

    /// The guard must be true whenever the store reaches a byte of `wanted`.
    fn check_guard(
        &mut self,
        guard: Operand,
        (written, address): (Access, TermId),
        wanted: TermId,
    ) -> Option<()> {
        let Term::Load(read, from) = self.numbering.terms[wanted] else { return None };
        // A test of constants has been folded, and `pass` compares those itself.
        if [address, from].iter().all(|&it| !self.numbering.terms.may_contain(it, Contents::ANY)) {
            return Some(());
        }
        let frozen = self.function.definition(guard).filter(|it| it.kind == Kind::Freeze)?;
        let test = self.function.definition(frozen.operands[0])?;
        let (Kind::Arithmetic(Arithmetic::Compare(Comparison::BELOW)), &[tested, reach]) =
            (&test.kind, &test.operands[..])
        else {
            return None;
        };
        let [tested, reach] = [tested, reach].map(|it| self.numbering.term(it));
        // They overlap if this is below `read.bytes + last`.
        let (terms, last) = (&mut self.numbering.terms, written.bytes.saturating_sub(1));
        let distance = terms.sum(64, last, &[(address, 1), (from, u64::MAX)]);
        let needed = terms.distance(distance, tested)?.checked_add(read.bytes + last)?;
        (needed <= terms.as_constant(reach)?.0).then_some(())
    }
}
