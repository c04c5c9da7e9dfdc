use std::cell::OnceCell;

use cranelift_entity::{PrimaryMap, SecondaryMap};
use laneway_flow::{Block, Edge};

use super::{Analyzer, Facts, Finding, Solution};
use crate::code::{Body, Code, Exit, Op};
use crate::plan::Plan;
use crate::profile::Flow;

/// What a decided switch saves: a range check, a table load and an indirect jump.
const SWITCH_INSTRUCTIONS: f64 = 4.0;

/// What a division takes beyond the multiplication and the shifts for a constant divisor.
pub const DIVISION_INSTRUCTIONS: f64 = 8.0;

/// Loading the target, and the jump to it. A direct call can be inlined too.
const INDIRECT_CALL_INSTRUCTIONS: f64 = 4.0;

/// A phi of a constant takes a move, which a copy saves if its uses take the constant directly.
const CONSTANT_PHI_INSTRUCTIONS: f64 = 0.5;

/// What is known of some code before anything is copied, which no plan gets the credit for.
pub struct Baseline<'a> {
    pub analyzer: Analyzer<'a>,
    pub body: &'a Body,
    pub flow: Flow,
    entry_facts: SecondaryMap<Block, Option<Facts>>,
    findings: SecondaryMap<Block, Vec<Finding>>,
    exit_facts: PrimaryMap<Block, OnceCell<Option<Facts>>>,
    edge_facts: PrimaryMap<Edge, OnceCell<Option<Facts>>>,
}

impl<'a> Baseline<'a> {
    pub fn new(code: &'a dyn Code, flow: Flow) -> Self {
        let (analyzer, body) = (Analyzer::new(code), code.body());
        let plan = Plan::unsplit(&body.graph);
        let mut solution = Solution::new(&analyzer, &plan);
        let (mut entry_facts, mut findings) = (SecondaryMap::new(), SecondaryMap::new());
        for copy in plan.copies() {
            entry_facts[plan.block(copy)] = solution.facts[copy].take();
            findings[plan.block(copy)] = std::mem::take(&mut solution.findings[copy]);
        }
        let exit_facts = body.graph.blocks().map(|_| OnceCell::new()).collect();
        let edge_facts = body.graph.edges().map(|_| OnceCell::new()).collect();
        Self { analyzer, body, flow, entry_facts, findings, exit_facts, edge_facts }
    }

    /// None in dead code.
    pub fn entry_facts(&self, block: Block) -> Option<&Facts> {
        self.entry_facts[block].as_ref()
    }

    /// None in dead code.
    pub fn exit_facts(&self, block: Block) -> Option<&Facts> {
        let compute = || {
            let mut facts = self.entry_facts[block].clone()?;
            self.analyzer.run_block(block, &mut facts);
            Some(facts)
        };
        self.exit_facts[block].get_or_init(compute).as_ref()
    }

    /// The facts at the end of the edge's source, given that the edge is taken.
    pub fn edge_facts(&self, edge: Edge) -> Option<&Facts> {
        let compute = || {
            let mut facts = self.exit_facts(self.body.graph.source(edge))?.clone();
            self.analyzer.assume_edge(edge, &mut facts).map(|()| facts)
        };
        self.edge_facts[edge].get_or_init(compute).as_ref()
    }

    pub fn findings(&self, block: Block) -> &[Finding] {
        &self.findings[block]
    }

    /// Those of `findings` that the block does not have anyway.
    pub fn gained(&self, block: Block, findings: &[Finding]) -> impl Iterator<Item = Finding> {
        let known = &self.findings[block];
        findings.iter().copied().filter(|finding| known.binary_search(finding).is_err())
    }

    /// The executed instructions that a finding in `block` saves.
    pub fn saving(&self, block: Block, finding: Finding) -> f64 {
        match finding {
            Finding::Decided(_) => match self.body.blocks[block].exit {
                Exit::Branch { .. } => 1.0,
                _ => SWITCH_INSTRUCTIONS,
            },
            Finding::Constant(value, _) if matches!(self.body.values[value].op, Op::Phi(_)) => {
                CONSTANT_PHI_INSTRUCTIONS
            }
            Finding::Reduced(..) => DIVISION_INSTRUCTIONS,
            Finding::Called(..) => INDIRECT_CALL_INSTRUCTIONS,
            Finding::Constant(value, _)
            | Finding::Selected(value, _)
            | Finding::Repeated(value) => self.body.values[value].size.into(),
        }
    }
}
