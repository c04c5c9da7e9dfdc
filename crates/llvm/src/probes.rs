//! The build with probes, and their findings: see `runtime/probes.c`.

use std::collections::BTreeMap;

use cranelift_entity::PrimaryMap;
use laneway_optimize::code::{Findings, Value};
use laneway_optimize::passes::probes::Site;
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use crate::function::block_instructions;
use crate::shim::{
    laneway_add_probe, laneway_define_counts, laneway_read_findings, laneway_write_findings,
};
use crate::{Function, Module};

impl Module {
    /// Returns the length of the array that they count in. The sites must be of this state of the
    /// module, or of one that this is a duplicate of.
    pub fn add_probes(&mut self, sites: &[Site]) -> usize {
        let (instructions, mut length) = (self.instructions_at(sites), 0);
        // SAFETY: the instructions are live, and a probe erases none.
        unsafe {
            let words =
                laneway_define_counts(self.raw_mut(), sites.len() * Findings::WORDS, &mut length);
            let word = LLVMInt64TypeInContext(LLVMGetModuleContext(self.raw()));
            for (number, instruction) in instructions.into_iter().enumerate() {
                let mut index = LLVMConstInt(word, (number * Findings::WORDS) as u64, 0);
                laneway_add_probe(instruction, LLVMConstGEP2(word, words, &mut index, 1));
            }
        }
        length
    }

    /// Later views have them, for as long as their instructions last.
    pub fn note_findings(&mut self, sites: &[Site], findings: &[Findings]) {
        self.revise();
        for (instruction, Findings(words)) in self.instructions_at(sites).into_iter().zip(findings)
        {
            // SAFETY: the instruction is live, and LLVM copies the words.
            unsafe { laneway_write_findings(instruction, words.as_ptr(), words.len()) }
        }
    }

    fn instructions_at(&self, sites: &[Site]) -> Vec<LLVMValueRef> {
        let functions = self.functions_by_id();
        let mut values: FxHashMap<_, PrimaryMap<_, _>> = FxHashMap::default();
        let find = |&(function, value): &Site| {
            values.entry(function).or_insert_with(|| functions[&function].values())[value]
        };
        sites.iter().map(find).collect()
    }
}

impl Function<'_> {
    pub(crate) fn findings(&self) -> BTreeMap<Value, Findings> {
        // SAFETY: the function is live, and there is room for the words.
        unsafe {
            let code = Vec::from(self.blocks()).into_iter().flat_map(|it| block_instructions(it));
            let read = |(number, instruction): (u32, LLVMValueRef)| {
                let mut words = [0; Findings::WORDS];
                laneway_read_findings(instruction, words.as_mut_ptr(), words.len())
                    .then_some((Value::from_u32(number), Findings(words)))
            };
            (0..).zip(code).filter_map(read).collect()
        }
    }
}
