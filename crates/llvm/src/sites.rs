//! The places at which a build counts, each in words of its own.

use cranelift_entity::PrimaryMap;
use laneway_optimize::code::{FunctionId, Value};
use llvm_sys::core::*;
use llvm_sys::prelude::*;
use rustc_hash::FxHashMap;

use crate::shim::{laneway_declare_slice, laneway_define_counts};
use crate::{Module, Slice};

impl Module {
    pub(crate) fn values_at(
        &self,
        places: impl Iterator<Item = (FunctionId, Value)>,
    ) -> Vec<LLVMValueRef> {
        let functions = self.functions_by_id();
        let mut values: FxHashMap<_, PrimaryMap<_, _>> = FxHashMap::default();
        let find = |(function, value)| {
            values.entry(function).or_insert_with(|| functions[&function].values())[value]
        };
        places.map(find).collect()
    }

    /// Returns the address of each site's words, and the length of the array that holds them all.
    pub(crate) fn define_site_counters(
        &mut self,
        sites: usize,
        words_per_site: usize,
    ) -> (Vec<LLVMValueRef>, usize) {
        let mut length = 0;
        // SAFETY: the module is live.
        let array =
            unsafe { laneway_define_counts(self.raw_mut(), sites * words_per_site, &mut length) };
        (self.site_addresses(array, sites, words_per_site), length)
    }

    /// The same for the shard with this number.
    pub(crate) fn declare_site_counters(
        &mut self,
        sites: usize,
        words_per_site: usize,
        number: u32,
    ) -> (Vec<LLVMValueRef>, Slice) {
        let slice = Slice::new(number, sites * words_per_site);
        // SAFETY: the module is live, and the name outlives the call.
        let array = unsafe { laneway_declare_slice(self.raw_mut(), slice.name()) };
        (self.site_addresses(array, sites, words_per_site), slice)
    }

    fn site_addresses(
        &self,
        array: LLVMValueRef,
        sites: usize,
        words_per_site: usize,
    ) -> Vec<LLVMValueRef> {
        // SAFETY: the module is live, and each index is within the array.
        unsafe {
            let word = LLVMInt64TypeInContext(LLVMGetModuleContext(self.raw()));
            let address = |site| {
                let mut index = LLVMConstInt(word, (site * words_per_site) as u64, 0);
                LLVMConstGEP2(word, array, &mut index, 1)
            };
            (0..sites).map(address).collect()
        }
    }
}
