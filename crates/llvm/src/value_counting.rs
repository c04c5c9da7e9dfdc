//! The build that counts which value each of some sites usually has: see `runtime/edges.c`.

use laneway_optimize::passes::value_guards::Site;
use laneway_optimize::profile::Observation;
use llvm_sys::core::*;

use crate::Module;
use crate::edit::{Builder, NO_NAME};

/// A site's candidate, the votes for it, its hits, and the site's runs.
const WORDS_PER_SITE: usize = 4;

impl Module {
    /// Returns the length of the array that it counts in. The sites must be of this state of the
    /// module, or of one that this is a duplicate of.
    pub fn count_values(&mut self, sites: &[Site]) -> usize {
        let values = self.values_at(sites.iter().map(|it| (it.function, it.value)));
        let places = self.values_at(sites.iter().map(|it| (it.function, it.before)));
        let (counters, length) = self.define_site_counters(sites.len(), WORDS_PER_SITE);
        let builder = Builder::new(self);
        // SAFETY: each site is an integer that is at hand before a live instruction.
        unsafe {
            let context = LLVMGetModuleContext(self.raw());
            let word = LLVMInt64TypeInContext(context);
            let mut parameters = [LLVMPointerTypeInContext(context, 0), word];
            let signature =
                LLVMFunctionType(LLVMVoidTypeInContext(context), parameters.as_mut_ptr(), 2, 0);
            let count = LLVMAddFunction(self.raw(), c"__laneway_count_value".as_ptr(), signature);
            for ((value, place), words) in values.into_iter().zip(places).zip(counters) {
                LLVMPositionBuilderBefore(builder.0, place);
                let mut arguments =
                    [words, LLVMBuildZExtOrBitCast(builder.0, value, word, NO_NAME)];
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
