//! The build that counts which value each of some sites usually has: see `runtime/edges.c`.

use cranelift_entity::PrimaryMap;
use laneway_optimize::passes::value_guards::Site;
use laneway_optimize::profile::Observation;
use llvm_sys::core::*;
use rustc_hash::FxHashMap;

use crate::Module;
use crate::edit::{Builder, NO_NAME};
use crate::shim::laneway_define_counts;

/// A site's candidate, the votes for it, its hits, and the site's runs.
const WORDS_PER_SITE: usize = 4;

impl Module {
    /// Returns the length of the array that it counts in. The sites must be of this state of the
    /// module, or of one that this is a duplicate of.
    pub fn count_values(&mut self, sites: &[Site]) -> usize {
        self.revise();
        let (functions, builder, mut length) = (self.functions_by_id(), Builder::new(self), 0);
        let mut values: FxHashMap<_, PrimaryMap<_, _>> = FxHashMap::default();
        for site in sites {
            values.entry(site.function).or_insert_with(|| functions[&site.function].values());
        }
        // SAFETY: each site is an integer that is at hand before a live instruction.
        unsafe {
            let words =
                laneway_define_counts(self.raw(), sites.len() * WORDS_PER_SITE, &mut length);
            let context = LLVMGetModuleContext(self.raw());
            let word = LLVMInt64TypeInContext(context);
            let mut parameters = [LLVMTypeOf(words), word];
            let signature =
                LLVMFunctionType(LLVMVoidTypeInContext(context), parameters.as_mut_ptr(), 2, 0);
            let count = LLVMAddFunction(self.raw(), c"__laneway_count_value".as_ptr(), signature);
            for (number, Site { function, value, before }) in sites.iter().enumerate() {
                LLVMPositionBuilderBefore(builder.0, values[function][*before]);
                let mut index = LLVMConstInt(word, (number * WORDS_PER_SITE) as u64, 0);
                let mut arguments = [
                    LLVMConstGEP2(word, words, &mut index, 1),
                    LLVMBuildZExtOrBitCast(builder.0, values[function][*value], word, NO_NAME),
                ];
                LLVMBuildCall2(builder.0, signature, count, arguments.as_mut_ptr(), 2, NO_NAME);
            }
        }
        length
    }
}

/// Adds what one process left in its array to what others saw at the same sites.
pub fn add_observations(all: &mut [Observation], words: &[u64]) {
    for (known, &[usual, _, hits, runs]) in
        all.iter_mut().zip(words.as_chunks::<WORDS_PER_SITE>().0)
    {
        known.add(Observation { usual, hits, runs });
    }
}
