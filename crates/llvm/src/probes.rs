//! The build with probes, and their findings: see `runtime/probes.c`.

use std::collections::BTreeMap;

use laneway_optimize::code::{Findings, Value};
use laneway_optimize::passes::probes::Site;
use llvm_sys::prelude::*;

use crate::function::block_instructions;
use crate::shim::{laneway_add_probe, laneway_read_findings, laneway_write_findings};
use crate::{Function, Module, Slice};

impl Module {
    /// Returns the length of the array that they count in. The sites must be of this state of the
    /// module, or of one that this is a duplicate of.
    pub fn add_probes(&mut self, sites: &[Site]) -> usize {
        let (counters, length) = self.define_site_counters(sites.len(), Findings::WORDS);
        self.probe(sites, counters);
        length
    }

    /// The same for the shard with this number.
    pub fn add_probes_in_slice(&mut self, sites: &[Site], number: u32) -> Slice {
        let (counters, slice) = self.declare_site_counters(sites.len(), Findings::WORDS, number);
        self.probe(sites, counters);
        slice
    }

    fn probe(&mut self, sites: &[Site], counters: Vec<LLVMValueRef>) {
        for (instruction, words) in self.values_at(sites.iter().copied()).into_iter().zip(counters)
        {
            // SAFETY: the instructions are live, and a probe erases none.
            unsafe { laneway_add_probe(instruction, words) }
        }
    }

    /// What was noted at each site, or at the instruction that it is a copy of.
    pub fn findings_at(&self, sites: &[Site]) -> Vec<Option<Findings>> {
        // SAFETY: the instructions are live.
        let read = |instruction| unsafe { findings_of(instruction) };
        self.values_at(sites.iter().copied()).into_iter().map(read).collect()
    }

    /// Later views have them, for as long as their instructions last.
    pub fn note_findings(&mut self, sites: &[Site], findings: &[Findings]) {
        self.revise();
        let instructions = self.values_at(sites.iter().copied());
        for (instruction, Findings(words)) in instructions.into_iter().zip(findings) {
            // SAFETY: the instruction is live, and LLVM copies the words.
            unsafe { laneway_write_findings(instruction, words.as_ptr(), words.len()) }
        }
    }
}

impl Function<'_> {
    pub(crate) fn findings(&self) -> BTreeMap<Value, Findings> {
        // SAFETY: the function is live.
        unsafe {
            let code = Vec::from(self.blocks()).into_iter().flat_map(|it| block_instructions(it));
            let read = |(number, it)| Some((Value::from_u32(number), findings_of(it)?));
            (0..).zip(code).filter_map(read).collect()
        }
    }
}

/// # Safety
/// The instruction must be live.
unsafe fn findings_of(instruction: LLVMValueRef) -> Option<Findings> {
    let mut words = [0; Findings::WORDS];
    // SAFETY: the caller's promise, and there is room for the words.
    unsafe { laneway_read_findings(instruction, words.as_mut_ptr(), words.len()) }
        .then_some(Findings(words))
}
