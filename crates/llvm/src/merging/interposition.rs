//! Keeps a shared library's definitions replaceable by another file's.
//!
//! Within one module, LLVM takes a definition for the one that will run, and merging puts every
//! caller in that module. So such definitions are weak until code is generated.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_void;

use llvm_sys::LLVMLinkage::{LLVMExternalLinkage, LLVMWeakAnyLinkage};
use llvm_sys::LLVMValue;
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use crate::Module;
use crate::module::linked_list;
use crate::shim::{laneway_allow_interposition, laneway_bind_locally, laneway_count_weak_calls};

/// Named metadata, with a node for the name of each definition that was made weak.
const WEAKENED: &std::ffi::CStr = c"laneway.weakened";

impl Module {
    /// Stops every pass from relying on the definitions of these symbols.
    pub fn keep_interposable(&mut self, symbols: &BTreeSet<String>) {
        self.revise();
        // SAFETY: the module and its values are live, and LLVM copies the name.
        unsafe {
            let context = LLVMGetModuleContext(self.raw());
            let aliases = linked_list(LLVMGetFirstGlobalAlias(self.raw()), LLVMGetNextGlobalAlias);
            let aliased: Vec<_> = aliases.map(|alias| LLVMAliasGetAliasee(alias)).collect();
            for (global, name) in self.globals_with(LLVMExternalLinkage) {
                // An alias may not lead to a weak alias.
                let is_link = !LLVMIsAGlobalAlias(global).is_null() && aliased.contains(&global);
                if symbols.contains(&name) && !is_link {
                    laneway_allow_interposition(global);
                    let mut text =
                        LLVMMDStringInContext2(context, name.as_ptr().cast(), name.len());
                    let node =
                        LLVMMetadataAsValue(context, LLVMMDNodeInContext2(context, &mut text, 1));
                    LLVMAddNamedMetadataOperand(self.raw(), WEAKENED.as_ptr(), node);
                }
            }
        }
    }

    /// Makes one file's own uses of a function that it defines bypass the symbol.
    pub fn bind_locally(&mut self, name: &str) {
        // SAFETY: the module is live, and the name outlives the call.
        unsafe { laneway_bind_locally(self.raw_mut(), name.as_ptr().cast(), name.len(), false) }
    }

    /// The same, if the file was compiled to, as by `-fno-semantic-interposition`.
    pub fn bind_locally_if_assumed(&mut self, name: &str) {
        // SAFETY: the module is live, and the name outlives the call.
        unsafe { laneway_bind_locally(self.raw_mut(), name.as_ptr().cast(), name.len(), true) }
    }

    /// The interposable functions that a prepared module calls often, the most called first.
    pub fn interposable_functions_called(&self, least: u64) -> Vec<String> {
        type Counts = BTreeMap<String, u64>;
        extern "C" fn report(counts: *mut c_void, callee: *const LLVMValue, count: u64) {
            // SAFETY: `counts` is the map below, and the callee is live.
            let (counts, name) =
                unsafe { (&mut *counts.cast::<Counts>(), symbol_of(callee.cast_mut())) };
            let sum = counts.entry(name).or_default();
            *sum = sum.saturating_add(count);
        }
        let mut counts = Counts::new();
        // SAFETY: the module is live, and the map outlives the call.
        unsafe { laneway_count_weak_calls(self.raw(), (&raw mut counts).cast(), Some(report)) };
        let weakened = self.weakened();
        counts.retain(|name, count| *count >= least && weakened.contains(name));
        let mut names: Vec<_> = counts.keys().cloned().collect();
        names.sort_by_key(|name| Reverse(counts[name]));
        names
    }

    pub(super) fn restore_interposable(&mut self) {
        self.revise();
        let weakened = self.weakened();
        for (global, name) in self.globals_with(LLVMWeakAnyLinkage) {
            if weakened.contains(&name) {
                // SAFETY: the value is live.
                unsafe { LLVMSetLinkage(global, LLVMExternalLinkage) };
            }
        }
    }

    fn weakened(&self) -> BTreeSet<String> {
        // SAFETY: the list has room for every node, and each node is one string.
        unsafe {
            let count = LLVMGetNamedMetadataNumOperands(self.raw(), WEAKENED.as_ptr());
            let mut nodes = vec![std::ptr::null_mut(); count as usize];
            LLVMGetNamedMetadataOperands(self.raw(), WEAKENED.as_ptr(), nodes.as_mut_ptr());
            let name_in = |node| {
                let mut length = 0;
                let start = LLVMGetMDString(LLVMGetOperand(node, 0), &mut length);
                String::from_utf8_lossy(std::slice::from_raw_parts(start.cast(), length as usize))
            };
            nodes.into_iter().map(|node| name_in(node).into_owned()).collect()
        }
    }

    /// The defined functions, variables and aliases of one linkage, with their symbols' names.
    fn globals_with(&self, linkage: llvm_sys::LLVMLinkage) -> Vec<(LLVMValueRef, String)> {
        // SAFETY: the module is live, and no list changes during its walk.
        unsafe {
            linked_list(LLVMGetFirstFunction(self.raw()), LLVMGetNextFunction)
                .chain(linked_list(LLVMGetFirstGlobal(self.raw()), LLVMGetNextGlobal))
                .chain(linked_list(LLVMGetFirstGlobalAlias(self.raw()), LLVMGetNextGlobalAlias))
                .filter(|&it| LLVMIsDeclaration(it) == 0 && LLVMGetLinkage(it) == linkage)
                .map(|global| (global, symbol_of(global)))
                .collect()
        }
    }
}

/// # Safety
/// `global` must be live.
unsafe fn symbol_of(global: LLVMValueRef) -> String {
    let mut length = 0;
    // SAFETY: the caller's promise.
    let name = unsafe {
        let start = LLVMGetValueName2(global, &mut length);
        String::from_utf8_lossy(std::slice::from_raw_parts(start.cast(), length))
    };
    name.trim_start_matches('\u{1}').to_owned()
}
